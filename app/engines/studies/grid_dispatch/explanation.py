"""Why a case has no schedule: the requirements that the nearest schedule misses, and by how much."""

from contextlib import suppress

from app.engines.solver.budget import Deadline
from app.engines.solver.highs import Infeasible
from app.engines.studies.grid_dispatch.case import GridCase
from app.engines.studies.grid_dispatch.compiled import Compiled
from app.engines.studies.grid_dispatch.requirements import Shortfall
from app.errors import SolverFailure

_ROUNDS = 4
_LONGEST_SOLVE_S = 60.0
_IN_THE_SENTENCE, _IN_THE_LIST = 3, 200


def explain(case: GridCase, deadline: Deadline) -> Infeasible:
    shortfalls = _least_shortfalls(case, deadline)
    if not shortfalls:
        when = " within time_limit_s" if deadline.has_passed else ""
        return Infeasible("infeasible", f"No schedule meets every requirement. No cause was found{when}.")
    worst = sorted(shortfalls, key=lambda shortfall: -shortfall.requirement.weight * shortfall.mw)
    detail = "; ".join(str(shortfall) for shortfall in worst[:_IN_THE_SENTENCE])
    if (more := len(worst) - _IN_THE_SENTENCE) > 0:
        detail += f"; and {more} more, between steps {shortfalls[0].step} and {shortfalls[-1].step}"
    listed = [
        {
            "requirement": each.requirement.code,
            "step": each.step,
            "short_mw": round(each.mw, 3),
            "detail": str(each),
        }
        for each in worst[:_IN_THE_LIST]
    ]
    return Infeasible(
        "infeasible", f"No schedule meets every requirement. At best, {detail}.", {"shortfalls": listed}
    )


def _least_shortfalls(case: GridCase, deadline: Deadline) -> list[Shortfall]:
    compiled, found = Compiled(case, elastic=True, one_way=True), []
    with suppress(SolverFailure):
        for _ in range(_ROUNDS):
            outcome = compiled.problem.solve(
                {"mip_rel_gap": 0.01}, deadline=deadline.within(_LONGEST_SOLVE_S)
            )
            shortfall = compiled.dispatch_commitment(compiled.problem.integer_values())
            found = compiled.model.requirements.shortfalls()
            if shortfall is None or shortfall <= 1.01 * outcome.objective + 1e-6:
                break
    return found
