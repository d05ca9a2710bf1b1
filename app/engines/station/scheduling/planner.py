"""From a planning case to a checked schedule."""

from dataclasses import replace

import numpy as np

from app.engines.solver.highs import Outcome
from app.engines.solver.progress import Report, unreported
from app.engines.station.case import PlanCase
from app.engines.station.orders.clamps import LEAST_ROOM
from app.engines.station.schedule import Schedule
from app.engines.station.scheduling.checker import check_schedule
from app.engines.station.scheduling.description import describe
from app.engines.station.scheduling.droop import DroopRange
from app.engines.station.scheduling.exposure import adaptive_margins
from app.engines.station.scheduling.holding import steer_soc
from app.engines.station.scheduling.horizon import Horizon
from app.engines.station.scheduling.model import Numbers
from app.engines.station.scheduling.optimiser import Decision, optimise
from app.engines.station.scheduling.paper import paper_margins
from app.schema import Notice


def make_schedule(case: PlanCase, report: Report = unreported) -> Schedule:
    schedule = _plan(_with_lasting_droop(case))
    return schedule.model_copy(update={"violations": check_schedule(case, schedule)})


def _with_lasting_droop(case: PlanCase) -> PlanCase:
    """Choose the droop as if passing limits were over. The setpoint cuts it for as long as they stand."""
    if case.lasting_power_mw is None or case.droop_coefficient is not None:
        return case
    lifted = {
        "available_power_mw": case.lasting_power_mw,
        "charge_limit_mw": None,
        "discharge_limit_mw": None,
    }
    sized = _plan(case.model_copy(update=lifted))
    detail = (
        "A trip or a recent derating is not expected to last, so the day's droop coefficient was chosen "
        "without it. The setpoint cuts the gain for as long as it stands."
    )
    chosen = {
        "droop_coefficient": sized.droop_coefficient,
        "droop_limited_by": sized.droop_limited_by,
        "warnings": [*case.warnings, Notice(code="limit_may_pass", detail=detail)],
    }
    return case.model_copy(update=chosen)


def _plan(case: PlanCase) -> Schedule:
    droop = DroopRange.of(case)
    horizon = Horizon(_with_response_that_fits(case, droop))
    if case.station.strategy == "adaptive":
        margins, highest = adaptive_margins(horizon, droop)
        choice = replace(droop, highest=highest)
    else:
        margins, choice = paper_margins(case), droop
    if case.kind == "holding":
        power = steer_soc(horizon, case.station.gain(droop.lowest))
        decision = Decision(
            droop.lowest, power, horizon.kept_mw, Outcome("feasible", 0.0, 0.0, 0.0), case.initial.soc
        )
    else:
        fitted = margins.fitted(case, droop.lowest)
        if not np.array_equal(fitted.above, margins.above):
            choice = replace(droop, highest=droop.lowest)
        decision = optimise(Numbers(horizon, choice, fitted))
    return describe(horizon, droop, margins, decision)


def _with_response_that_fits(case: PlanCase, droop: DroopRange) -> PlanCase:
    """A droop that is obliged may want the whole converter. `adaptive` then promises a smaller deviation."""
    station, gain = case.station, case.station.gain(droop.lowest)
    most_mw = (1 - LEAST_ROOM) * station.battery.power_mw
    is_estimate = station.strategy == "adaptive" and station.regulation.max_deviation_hz is None
    pfr, needed_mw = station.regulation, gain * case.frequency.max_response_hz
    # Any other coefficient that does not fit is cut by the setpoint, as after a change of ratings.
    must_stand = (
        droop.lowest in (pfr.droop_min, pfr.fallback_droop) or needed_mw <= 1.001 * station.battery.power_mw
    )
    if not is_estimate or not must_stand or needed_mw <= most_mw:
        return case
    return case.model_copy(
        update={"frequency": case.frequency.model_copy(update={"max_response_hz": most_mw / gain})}
    )
