"""What an operator should know about a plan that is as good as its circumstances allow."""

from collections.abc import Iterator, Sequence

import numpy as np

from app.engines.station.case import PlanCase
from app.engines.station.schedule import Step
from app.engines.station.scheduling.droop import DroopRange
from app.engines.station.scheduling.horizon import Horizon
from app.engines.station.scheduling.optimiser import Decision
from app.schema import Notice

_SOC_TOLERANCE = 1e-6
_MARGIN_TOLERANCE = 1e-3
# Estimates are renewed each hour while the droop stays, so a limit that it just met is often just passed.
_ESTIMATE_DRIFT = 0.05


def cautions(horizon: Horizon, steps: Sequence[Step], decision: Decision, droop: DroopRange) -> list[Notice]:
    case = horizon.case
    found = [*_holding(case), *_soc(case, steps), *_power(case, steps), *_cycles(case, steps)]
    found += [*_droop(case, decision.droop_coefficient, droop), *_reserves(horizon, steps, decision)]
    return [Notice(code=code, detail=detail) for code, detail in found]


def _holding(case: PlanCase) -> Iterator[tuple[str, str]]:
    if case.kind == "holding":
        yield (
            "holding_plan",
            "The day has no day-ahead plan. The battery regulates with the fallback droop, and uses "
            "power only to steer SOC.",
        )


def _soc(case: PlanCase, steps: Sequence[Step]) -> Iterator[tuple[str, str]]:
    lowest, highest = case.station.battery.soc_min, case.station.battery.soc_max
    limits = f"{lowest:g} to {highest:g}"
    socs = [steps[0].soc_start, *(step.soc_end for step in steps)]
    outside = [
        k for k, soc in enumerate(socs) if not lowest - _SOC_TOLERANCE <= soc <= highest + _SOC_TOLERANCE
    ]
    if outside:
        first, back = outside[0], outside[-1] + 1
        recovery = (
            f"It is back within them by {case.show(back)}."
            if back < len(socs)
            else "It cannot recover today."
        )
        yield (
            "soc_out_of_limits",
            f"SOC is {socs[first]:.3f} at {case.show(first)}, outside {limits}. {recovery}",
        )

    short = [
        k
        for k, step in enumerate(steps)
        if k + 1 not in outside
        and max(lowest - step.soc_low, step.soc_high - highest)
        > _MARGIN_TOLERANCE + _ESTIMATE_DRIFT * (step.soc_high - step.soc_low)
    ]
    if short:
        yield (
            "margin_short",
            f"The margin for regulation does not fit within {limits} in {len(short)} steps, "
            f"first at {case.show(short[0])}.",
        )

    target = case.station.end_of_day_soc
    if case.kind != "holding" and target is not None and socs[-1] < target - _MARGIN_TOLERANCE:
        yield "end_of_day_soc_unreachable", f"The day ends at SOC {socs[-1]:.3f}, short of {target:g}."


def _power(case: PlanCase, steps: Sequence[Step]) -> Iterator[tuple[str, str]]:
    ramp, previous = case.station.battery.ramp_mw_per_step, case.initial.previous_power_mw
    if ramp is not None and previous is not None and abs(steps[0].power_mw - previous) > ramp + 1e-6:
        yield (
            "ramp_exceeded",
            f"Power goes from {previous:g} to {steps[0].power_mw:g} MW at {case.show(0)}, faster than the "
            "ramp limit, because the running power cannot be kept.",
        )
    pairs = zip(case.renewable_mw, case.export_limit_mw, strict=True)
    over = [k for k, (output, limit) in enumerate(pairs) if output is not None and output > limit]
    if over and not case.station.is_curtailable:
        yield (
            "renewable_above_export_limit",
            f"The forecast is above the export limit in {len(over)} steps, first at {case.show(over[0])}. "
            "The battery does not discharge then, and the plant must curtail what is not stored.",
        )
    if out := [k for k, available in enumerate(case.available_power_mw) if available == 0]:
        yield (
            "battery_outage",
            f"The battery is out of service in {len(out)} steps, first at {case.show(out[0])}.",
        )


def _droop(case: PlanCase, coefficient: float, droop: DroopRange) -> Iterator[tuple[str, str]]:
    if case.droop_coefficient is None and droop.limited_by(case, coefficient) == "converter_power":
        weakest = min((power for power in case.available_power_mw if power > 0), default=0.0)
        if weakest < case.station.battery.power_mw:
            yield (
                "droop_derated",
                f"The day's droop coefficient is {coefficient:.2f}, because only {weakest:g} MW is available "
                "in some steps. It is not raised again once the day has begun.",
            )
    if case.in_service.any() and coefficient > droop.converter * (1 + _ESTIMATE_DRIFT):
        yield (
            "droop_exceeds_converter",
            f"At {case.frequency.max_response_hz:.3f} Hz past the deadband, the available power supports "
            f"a droop coefficient of {droop.converter:.2f}, and the day's is {coefficient:.2f}.",
        )


def _cycles(case: PlanCase, steps: Sequence[Step]) -> Iterator[tuple[str, str]]:
    battery = case.station.battery
    if battery.max_cycles_per_day is None:
        return
    drawn_mwh = (
        sum(max(step.power_mw, 0.0) for step in steps) * case.grid.step_hours / battery.discharge_efficiency
    )
    if (
        cycles := case.initial.cycles_used + drawn_mwh / battery.usable_mwh
    ) > battery.max_cycles_per_day + 1e-3:
        yield (
            "cycle_cap_exceeded",
            f"The day has {cycles:.2f} cycles, against a cap of {battery.max_cycles_per_day:g}.",
        )


def _reserves(horizon: Horizon, steps: Sequence[Step], decision: Decision) -> Iterator[tuple[str, str]]:
    case, battery, today = horizon.case, horizon.case.station.battery, slice(len(steps))
    if not case.reserves:
        return
    mw, end_mwh = decision.reserves_mw[today], np.array([step.soc_end for step in steps]) * battery.energy_mwh
    lacking_mwh = np.maximum(
        battery.min_mwh + mw @ horizon.needs.stored_mwh - end_mwh,
        end_mwh + mw @ horizon.needs.room_mwh - battery.max_mwh,
    )
    lacks_energy = (lacking_mwh > _MARGIN_TOLERANCE * battery.energy_mwh)[:, None] & (mw > 0)
    for lack, where in (("power", horizon.sold_mw[today] > mw + 1e-6), ("energy", lacks_energy)):
        if where.any():
            names = ", ".join(np.array(list(case.reserves))[where.any(axis=0)])
            short = np.flatnonzero(where.any(axis=1))
            detail = f"{names}: the battery lacks the {lack} for what is sold in {len(short)} steps"
            yield "reserve_short", f"{detail}, first at {case.show(int(short[0]))}."
            return
