"""Re-test a schedule against its case with plain arithmetic. It shares no code with the models."""

from collections.abc import Iterator
from datetime import timedelta

from app.engines.station.case import PlanCase
from app.engines.station.schedule import Schedule
from app.schema import Notice

_RELATIVE = 1e-5

_Findings = Iterator[tuple[str, str]]


def check_schedule(case: PlanCase, schedule: Schedule) -> list[Notice]:
    found = list(_timing(case, schedule))
    if not found:
        for rule in (_droop, _power, _ramp, _energy, _soc_limits, _money):
            found += rule(case, schedule)
    return [Notice(code=code, detail=detail) for code, detail in found]


def _differ(one: float | None, other: float | None, slack: float) -> bool:
    if one is None or other is None:
        return one is not other
    return not abs(one - other) <= slack + _RELATIVE * abs(other)


def _power_range(case: PlanCase, k: int) -> tuple[float, float]:
    station, output, available = case.station, case.renewable_mw[k], case.available_power_mw
    charge = (case.charge_limit_mw or available)[k] * case.trades
    discharge = (case.discharge_limit_mw or available)[k] * case.trades
    from_grid = case.import_limit_mw[k] if case.import_limit_mw else station.import_limit_mw
    to_import = from_grid + (0.0 if output is None else output)
    to_export = case.export_limit_mw[k] - (station.renewable.rated_power_mw if output is None else output)
    return -min(charge, max(to_import, 0.0)), min(discharge, max(to_export, 0.0))


def _timing(case: PlanCase, schedule: Schedule) -> _Findings:
    step = timedelta(seconds=case.station.step_seconds)
    if [s.start for s in schedule.steps] != [case.start + k * step for k in range(len(case.price))]:
        yield "steps", f"The steps are not the {len(case.price)} that follow {case.start.isoformat()}."


def _droop(case: PlanCase, schedule: Schedule) -> _Findings:
    pfr, coefficient, gain = case.station.pfr, schedule.droop_coefficient, schedule.gain_mw_per_hz
    if _differ(gain, coefficient * case.station.renewable.rated_power_mw / pfr.nominal_hz, 1e-9):
        yield "gain", f"The gain of {gain:g} MW/Hz does not follow from the coefficient {coefficient:g}."
    if case.droop_coefficient is not None:
        if coefficient != case.droop_coefficient:
            yield "droop_changed", f"The coefficient is {coefficient:g}, not {case.droop_coefficient:g}."
        return
    if not pfr.droop_min <= coefficient <= pfr.droop_max:
        yield (
            "droop_range",
            f"The coefficient {coefficient:g} is outside {pfr.droop_min:g} to {pfr.droop_max:g}.",
        )
    needed = gain * case.frequency.max_response_hz
    weakest = min(
        (power for power in case.lasting_power_mw or case.available_power_mw if power > 0), default=0.0
    )
    if coefficient > pfr.droop_min and needed > weakest * (1 + _RELATIVE):
        yield "droop_power", f"The largest deviation needs {needed:g} MW, and {weakest:g} MW is available."


def _power(case: PlanCase, schedule: Schedule) -> _Findings:
    slack = _RELATIVE * case.station.battery.power_mw
    for k, step in enumerate(schedule.steps):
        lowest, highest = _power_range(case, k)
        if not lowest - slack <= step.power_mw <= highest + slack:
            yield "power", f"{case.show(k)}: {step.power_mw:g} MW is outside {lowest:g} to {highest:g} MW."


def _ramp(case: PlanCase, schedule: Schedule) -> _Findings:
    battery, previous = case.station.battery, case.initial.previous_power_mw
    if battery.ramp_mw_per_step is None:
        return
    ramp = battery.ramp_mw_per_step + _RELATIVE * battery.power_mw
    for k, step in enumerate(schedule.steps):
        if previous is not None:
            # The first step may cut the running power at once.
            lowest, highest = (min(previous, 0), max(previous, 0)) if k == 0 else (previous, previous)
            if not lowest - ramp <= step.power_mw <= highest + ramp:
                yield "ramp", f"{case.show(k)}: power goes from {previous:g} to {step.power_mw:g} MW."
        previous = step.power_mw


def _energy(case: PlanCase, schedule: Schedule) -> _Findings:
    battery, hours = case.station.battery, case.station.step_seconds / 3600
    soc = case.initial.soc
    for k, step in enumerate(schedule.steps):
        gain = schedule.gain_mw_per_hz if case.available_power_mw[k] > 0 else 0.0
        for mwh_in in (-step.power_mw * hours, gain * case.frequency.integral_hz_s[k] / 3600):
            stored = (
                mwh_in * battery.charge_efficiency if mwh_in > 0 else mwh_in / battery.discharge_efficiency
            )
            soc += stored / battery.energy_mwh
        if _differ(step.soc_end, soc, _RELATIVE):
            yield "energy_balance", f"{case.show(k)}: SOC is given as {step.soc_end:.6f}, and is {soc:.6f}."
            return


def _soc_limits(case: PlanCase, schedule: Schedule) -> _Findings:
    """SOC may be outside its limits only while the battery is doing all it can to return."""
    battery, steps = case.station.battery, schedule.steps
    ramp = battery.ramp_mw_per_step or float("inf")
    slack = _RELATIVE * battery.power_mw
    powers = [case.initial.previous_power_mw, *(step.power_mw for step in steps), None]
    for k, step in enumerate(steps):
        lowest, highest = _power_range(case, k)
        neighbours = [power for power in (powers[k], powers[k + 2]) if power is not None]
        if step.soc_end < battery.soc_min - _RELATIVE:
            idle = step.power_mw > max([lowest, *(power - ramp for power in neighbours)]) + slack
            recovering = step.power_mw < 0
        elif step.soc_end > battery.soc_max + _RELATIVE:
            idle = step.power_mw < min([highest, *(power + ramp for power in neighbours)]) - slack
            recovering = step.power_mw > 0
        else:
            continue
        # A holding plan returns gently, by design.
        if idle and not (case.kind == "holding" and recovering):
            limits = f"{battery.soc_min:g} to {battery.soc_max:g}"
            yield "soc", f"{case.show(k)}: SOC ends at {step.soc_end:.6f}, outside {limits}."


def _money(case: PlanCase, schedule: Schedule) -> _Findings:
    station, hours = case.station, case.station.step_seconds / 3600
    serving = sum(power > 0 for power in case.available_power_mw)
    pfr = station.pfr.revenue_per_droop_day * schedule.droop_coefficient * serving / case.day.count
    wear = station.battery.wear_cost_per_mwh * hours * sum(abs(step.power_mw) for step in schedule.steps)
    energy: float | None = 0.0
    for price, step in zip(case.price, schedule.steps, strict=True):
        energy = None if price is None or energy is None else energy + price * step.power_mw * hours
    recomputed = {
        "pfr_revenue": pfr,
        "energy_revenue": energy,
        "wear_cost": wear,
        "total_revenue": None if energy is None else pfr + energy - wear,
    }
    for name, amount in recomputed.items():
        if _differ(claimed := getattr(schedule.expected, name), amount, 0.01):
            yield "money", f"{name} is given as {claimed}, and is {amount}."
