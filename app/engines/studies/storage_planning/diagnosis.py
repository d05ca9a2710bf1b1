"""Says why no plan exists. Each day is tried with the largest battery, since no smaller one does more."""

from collections.abc import Sequence

from pyomo.core import Block, ConcreteModel, Objective, quicksum

from app.engines.solver.budget import Deadline, Stopped, out_of_time
from app.engines.solver.highs import Infeasible, Outcome, solve
from app.engines.studies.storage_planning.case import TypicalDay
from app.engines.studies.storage_planning.day_model import DayModel, Rating
from app.engines.studies.storage_planning.evaluator import DayPlan
from app.engines.studies.storage_planning.sizing_model import Goal
from app.errors import SolverFailure

_TOLERANCE_MW = 1e-4
_IN_THE_SENTENCE, _IN_THE_LIST = 5, 200
# A shortfall of reserve weighs least, so that a lack of reserve is not reported as a lack of supply.
_SHORTFALLS = {
    "reserve": (1, "upward reserve is short by {mw} MW"),
    "supply": (10, "supply is short of the load by {mw} MW"),
    "surplus": (10, "the units' least output is {mw} MW more than can be used"),
}


def explain(goal: Goal, deadline: Deadline) -> Infeasible:
    """Name the smallest shortfalls with which each day would have a plan."""
    found, step_seconds = [], goal.system.case.step_seconds
    seconds = deadline.seconds_left / len(goal.system.days)
    for day in goal.system.days:
        if deadline.has_passed:
            break
        model, day_model = _day_model(goal, day, elastic=True)
        model.cost = Objective(
            expr=quicksum(_SHORTFALLS[of][0] * mw for (of, _), mw in day_model.shortfalls.items())
        )
        try:
            solve(model, {"mip_rel_gap": 0.01}, deadline.within(seconds))
        except SolverFailure:
            continue
        for (of, step), mw in sorted(day_model.shortfalls.items(), key=lambda item: item[0][1]):
            if mw.value > _TOLERANCE_MW:
                clock = "{:02}:{:02}".format(*divmod(step * step_seconds // 60, 60))
                fault = _SHORTFALLS[of][1].format(mw=f"{round(mw.value, 3):g}")
                detail = f"{day.name}, step {step} ({clock}): {fault}"
                found.append(
                    {
                        "day": day.name,
                        "requirement": of,
                        "step": step,
                        "short_mw": round(mw.value, 3),
                        "detail": detail,
                    }
                )
    named = "; ".join(str(each["detail"]) for each in found[:_IN_THE_SENTENCE])
    if (more := len(found) - _IN_THE_SENTENCE) > 0:
        named += f"; and {more} more"
    cause = named or "the time limit came before the cause was found"
    return Infeasible(
        "infeasible", f"No plan exists {_with_storage(goal)}: {cause}.", {"shortfalls": found[:_IN_THE_LIST]}
    )


def least_curtailment(goal: Goal, limit: float, deadline: Deadline) -> Sequence[DayPlan]:
    """Plans for the largest battery that meet the curtailment limit. The error says why there are none."""
    system, size = goal.system, goal.grid.size(goal.grid.box.high)
    seconds = deadline.seconds_left / len(system.days)

    def least(day: TypicalDay) -> tuple[DayPlan, Outcome]:
        model, day_model = _day_model(goal, day, elastic=False)
        model.cost = Objective(expr=day_model.curtailed_mwh)
        outcome = solve(model, {"mip_rel_gap": 1e-4}, deadline.within(seconds))
        return day_model.plan(size), outcome

    try:
        plans, outcomes = zip(*map(least, system.days), strict=True)
    except Stopped:
        raise out_of_time("plan") from None
    if (rate := system.curtailment_rate(plans)) <= limit + 1e-9:
        return plans
    if any(outcome.status != "optimal" for outcome in outcomes):
        raise out_of_time("plan")
    raise Infeasible(
        "infeasible",
        f"No plan exists {_with_storage(goal)}: at least {rate:.3%} of the wind is curtailed, "
        f"and max_curtailment_rate allows {limit:.3%}.",
    )


def _day_model(goal: Goal, day: TypicalDay, *, elastic: bool) -> tuple[ConcreteModel, DayModel]:
    size, model = goal.grid.size(goal.grid.box.high), ConcreteModel()
    model.day = Block()
    rating = Rating(size.power_mw, size.energy_mwh, size.power_mw)
    return model, DayModel(model.day, goal.system, day, rating, joint=goal.joint, elastic=elastic)


def _with_storage(goal: Goal) -> str:
    low, high = goal.grid.box
    size = goal.grid.size(high)
    if not (size.power_mw or size.energy_mwh):
        return "without storage"
    lead = "with" if low == high else "even with the largest battery,"
    return f"{lead} {size.power_mw:g} MW / {size.energy_mwh:g} MWh"
