"""Why a case has no schedule: the requirements that the nearest schedule misses, and by how much."""

from contextlib import suppress

from app.engines.solver.budget import Deadline
from app.engines.solver.highs import Infeasible
from app.engines.studies.grid_dispatch.case import GridCase
from app.engines.studies.grid_dispatch.compiled import Compiled
from app.engines.studies.grid_dispatch.requirements import SUPPLY, SURPLUS, Elastic, Shortfall
from app.errors import SolverFailure

_ROUNDS = 4
_LONGEST_SOLVE_S = 60.0
_IN_THE_SENTENCE, _IN_THE_LIST = 3, 200
_UNIT_LIMITS = ("ramp", "minimum_up_time", "minimum_down_time", "daily_energy")
_APPROXIMATE = (
    " This is proven for the tangent planes of the nadir limit only: a schedule that just passes may exist."
)


def explain(case: GridCase, deadline: Deadline, *, is_proven: bool) -> Infeasible:
    """`is_proven` is false if the verdict rests on nadir cuts."""
    shortfalls, otherwise = _least_shortfalls(case, "units", deadline), []
    if not shortfalls or any(each.requirement.code in _UNIT_LIMITS for each in shortfalls):
        # A unit's limit may stand against a reserve or a line, and then both are named.
        named = {each.requirement for each in shortfalls} | ({SUPPLY, SURPLUS} if shortfalls else set())
        otherwise = [
            each for each in _least_shortfalls(case, "system", deadline) if each.requirement not in named
        ]
    detail = "No schedule meets every requirement." if is_proven else "No secure schedule was found."
    if shortfalls:
        detail += f" At best, {_sentence(shortfalls)}."
    if otherwise:
        detail += f" With every unit within its limits, {_sentence(otherwise)}."
    if not shortfalls and not otherwise:
        detail += f" No cause was found{' within time_limit_s' if deadline.has_passed else ''}."
    listed = [
        {
            "requirement": each.requirement.code,
            "step": each.step,
            "short_mw": round(each.mw, 3),
            **each.names,
            "detail": str(each),
        }
        for each in (*shortfalls[:_IN_THE_LIST], *otherwise[:_IN_THE_LIST])
    ]
    context = {"shortfalls": listed, "proven": is_proven}
    return Infeasible("infeasible", detail if is_proven else detail + _APPROXIMATE, context)


def _sentence(shortfalls: list[Shortfall]) -> str:
    sentence = "; ".join(str(shortfall) for shortfall in shortfalls[:_IN_THE_SENTENCE])
    if (more := len(shortfalls) - _IN_THE_SENTENCE) > 0:
        steps = [shortfall.step for shortfall in shortfalls]
        sentence += f"; and {more} more, between steps {min(steps)} and {max(steps)}"
    return sentence


def _least_shortfalls(case: GridCase, elastic: Elastic, deadline: Deadline) -> list[Shortfall]:
    """The worst comes first."""
    found: list[Shortfall] = []
    if deadline.has_passed:
        return found
    deadline = deadline.within(_LONGEST_SOLVE_S)
    with suppress(SolverFailure):
        compiled = Compiled(case, elastic=elastic, one_way=True)
        for _ in range(_ROUNDS):
            outcome = compiled.problem.solve({"mip_rel_gap": 0.01}, deadline=deadline, needs_bound=False)
            shortfall = compiled.dispatch_commitment(compiled.problem.integer_values())
            found = compiled.shortfalls()
            if shortfall is None or shortfall <= 1.01 * outcome.objective + 1e-6:
                break
    return sorted(found, key=lambda each: (-round(each.requirement.weight * each.mw, 3), each.step))
