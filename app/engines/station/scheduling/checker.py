"""Re-test a schedule against its case with plain arithmetic. It shares no code with the models."""

from collections.abc import Iterator
from datetime import timedelta

from app.engines.station.case import PlanCase
from app.engines.station.schedule import Schedule, Step
from app.schema import Notice

_RELATIVE = 1e-5

_Findings = Iterator[tuple[str, str]]


def check_schedule(case: PlanCase, schedule: Schedule) -> list[Notice]:
    found = list(_timing(case, schedule))
    if not found:
        for rule in (_droop, _power, _response, _offers, _ramp, _energy, _soc_limits, _money):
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
    to_export = case.export_limit_mw[k] - (station.plant_mw if output is None else output)
    return -min(charge, max(to_import, 0.0)), min(discharge, max(to_export, 0.0))


def _timing(case: PlanCase, schedule: Schedule) -> _Findings:
    step = timedelta(seconds=case.station.step_seconds)
    if [s.start for s in schedule.steps] != [case.start + k * step for k in range(len(case.price))]:
        yield "steps", f"The steps are not the {len(case.price)} that follow {case.start.isoformat()}."


def _droop(case: PlanCase, schedule: Schedule) -> _Findings:
    pfr, coefficient, gain = case.station.regulation, schedule.droop_coefficient, schedule.gain_mw_per_hz
    base_mw = case.station.plant_mw or case.station.battery.power_mw
    if _differ(gain, coefficient * base_mw / pfr.nominal_hz, 1e-9):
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


def _delivered(case: PlanCase, step: Step, k: int) -> dict[str, float]:
    """The MW sold, cut alike in a direction in which the converter or the connection has too little."""
    mw = dict(step.reserves)
    for way, room in zip(("full_up", "full_down"), _room_for_reserves(case, k), strict=True) if mw else ():
        acting = {p.name: getattr(p, way) for p in case.station.reserves if getattr(p, way)}
        needed = sum(mw[name] * full for name, full in acting.items())
        if needed > room + 1e-9:
            mw |= {name: mw[name] * room / needed for name in acting}
    return mw


def _room_for_reserves(case: PlanCase, k: int) -> tuple[float, float]:
    station, output, available = case.station, case.renewable_mw[k], case.available_power_mw
    in_the_way = 0.0 if station.is_curtailable else station.plant_mw if output is None else output
    from_grid = case.import_limit_mw[k] if case.import_limit_mw else station.import_limit_mw
    up = min((case.discharge_limit_mw or available)[k], case.export_limit_mw[k] - in_the_way)
    return max(up, 0.0), max(min((case.charge_limit_mw or available)[k], from_grid + (output or 0.0)), 0.0)


def _room_beside_response(case: PlanCase, schedule: Schedule, k: int) -> tuple[float, float]:
    """The charge and discharge that leave the promised response room. The paper's plans leave none."""
    if case.station.strategy != "adaptive":
        return float("inf"), float("inf")
    down, up = (
        (limit or case.available_power_mw)[k] for limit in (case.charge_limit_mw, case.discharge_limit_mw)
    )
    joint_up = joint_down = float("inf")
    if case.reserves:
        (joint_up, joint_down), mw = _room_for_reserves(case, k), _delivered(case, schedule.steps[k], k)
        for product in case.station.reserves:
            up, joint_up = (room - mw[product.name] * product.full_up for room in (up, joint_up))
            down, joint_down = (room - mw[product.name] * product.full_down for room in (down, joint_down))
    droop = schedule.gain_mw_per_hz * schedule.max_response_hz * (case.available_power_mw[k] > 0)
    if droop > (free := min(up, down)) + 1e-9:
        # The setpoint cuts a gain that does not fit, and keeps a twentieth for economic power.
        droop = 0.95 * free
    return min(down - droop, joint_down), min(up - droop, joint_up)


def _response(case: PlanCase, schedule: Schedule) -> _Findings:
    battery = case.station.battery
    if not case.station.answers_frequency:
        return
    slack, starts_inside = (
        _RELATIVE * battery.power_mw,
        battery.soc_min <= case.initial.soc <= battery.soc_max,
    )
    for k, step in enumerate(schedule.steps):
        down, up = _room_beside_response(case, schedule, k)
        is_returning = not starts_inside and (step.power_mw < 0) == (case.initial.soc < battery.soc_min)
        if not -down - slack <= step.power_mw <= up + slack and not is_returning:
            yield (
                "response",
                f"{case.show(k)}: {step.power_mw:g} MW leaves no room for the promised response.",
            )


def _offers(case: PlanCase, schedule: Schedule) -> _Findings:
    """Offers are whole lots that fit, for the open blocks alone. Elsewhere a step has what was sold."""
    battery, length = case.station.battery, timedelta(seconds=case.station.step_seconds)
    for product in case.station.reserves:
        given = case.reserves[product.name]
        offers = [offer for offer in schedule.offers if offer.product == product.name]
        if [(o.start, o.end) for o in offers] != [(b.start, b.end) for b in given.open_blocks]:
            yield "offers", f"{product.name}: the offers are not for the open blocks."
        expected = given.sold_mw[: len(schedule.steps)]
        for offer in offers:
            lots = offer.mw / product.lot_mw
            if abs(lots - round(lots)) > _RELATIVE or offer.mw > (product.max_mw or offer.mw) + _RELATIVE:
                yield (
                    "lots",
                    f"{product.name}: {offer.mw:g} MW at {offer.start.isoformat()} cannot be offered.",
                )
            for k in range(
                max((offer.start - case.start) // length, 0),
                min((offer.end - case.start) // length, len(expected)),
            ):
                expected[k], step = offer.mw, schedule.steps[k]
                if offer.mw and not _fits_as_offered(case, step, k, _RELATIVE * battery.energy_mwh):
                    yield "reserve", f"{product.name}: {offer.mw:g} MW does not fit at {case.show(k)}."
        if any(
            _differ(step.reserves.get(product.name), mw, 1e-9)
            for step, mw in zip(schedule.steps, expected, strict=True)
        ):
            yield "commitment", f"{product.name}: the steps do not carry what is sold and offered."


def _fits_as_offered(case: PlanCase, step: Step, k: int, slack: float) -> bool:
    battery, (up, down) = case.station.battery, _room_for_reserves(case, k)
    stored = (min(step.soc_start, step.soc_end) - battery.soc_min) * battery.energy_mwh
    room = (battery.soc_max - max(step.soc_start, step.soc_end)) * battery.energy_mwh
    for product in case.station.reserves:
        mw = step.reserves[product.name]
        up, down = up - mw * product.power_up_per_mw, down - mw * product.power_down_per_mw
        stored -= mw * product.endurance_up_minutes / 60 / battery.discharge_efficiency
        room -= mw * product.endurance_down_minutes / 60 * battery.charge_efficiency
    offered = [p for p in case.station.reserves if step.reserves[p.name] > case.reserves[p.name].sold_mw[k]]
    needs = (
        (up - max(step.power_mw, 0.0), any(p.power_up_per_mw for p in offered)),
        (down + min(step.power_mw, 0.0), any(p.power_down_per_mw for p in offered)),
        (stored, any(p.endurance_up_minutes for p in offered)),
        (room, any(p.endurance_down_minutes for p in offered)),
    )
    return all(left >= -slack for left, is_needed in needs if is_needed)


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
    if case.lead_in:
        soc = min(max(schedule.initial_soc, case.lead_in.lowest_soc), case.lead_in.highest_soc)
    for k, step in enumerate(schedule.steps):
        gain = schedule.gain_mw_per_hz if case.available_power_mw[k] > 0 else 0.0
        for mwh_in in (-step.power_mw * hours, gain * case.frequency.integral_hz_s[k] / 3600):
            stored = (
                mwh_in * battery.charge_efficiency if mwh_in > 0 else mwh_in / battery.discharge_efficiency
            )
            soc += stored / battery.energy_mwh
        for name, mw in _delivered(case, step, k).items():
            mean = case.reserves[name].activation
            stored = mean.mean_down * battery.charge_efficiency - mean.mean_up / battery.discharge_efficiency
            soc += mw * hours * stored / battery.energy_mwh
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
        if battery.soc_min - _RELATIVE <= step.soc_end <= battery.soc_max + _RELATIVE:
            continue
        (lowest, highest), (down, up) = _power_range(case, k), _room_beside_response(case, schedule, k)
        lowest, highest = max(lowest, -max(down, 0.0)), min(highest, max(up, 0.0))
        neighbours = [power for power in (powers[k], powers[k + 2]) if power is not None]
        if step.soc_end < battery.soc_min - _RELATIVE:
            idle = step.power_mw > max([lowest, *(power - ramp for power in neighbours)]) + slack
            recovering = step.power_mw < 0
        else:
            idle = step.power_mw < min([highest, *(power + ramp for power in neighbours)]) - slack
            recovering = step.power_mw > 0
        # A holding plan returns gently, by design.
        if idle and not (case.kind == "holding" and recovering):
            limits = f"{battery.soc_min:g} to {battery.soc_max:g}"
            yield "soc", f"{case.show(k)}: SOC ends at {step.soc_end:.6f}, outside {limits}."


def _money(case: PlanCase, schedule: Schedule) -> _Findings:
    station, hours = case.station, case.station.step_seconds / 3600
    serving = sum(power > 0 for power in case.available_power_mw)
    pfr = station.regulation.revenue_per_droop_day * schedule.droop_coefficient * serving / case.day.count
    wear = station.battery.wear_cost_per_mwh * hours * sum(abs(step.power_mw) for step in schedule.steps)
    energy: float | None = 0.0
    for price, step in zip(case.price, schedule.steps, strict=True):
        energy = None if price is None or energy is None else energy + price * step.power_mw * hours
    fees = sum(step.import_fee for step in schedule.steps)
    energy = None if energy is None else energy - fees
    reserve = sum(
        mw * (case.reserves[name].price[k] or 0.0) * hours
        for k, step in enumerate(schedule.steps if case.reserves else ())
        for name, mw in _delivered(case, step, k).items()
    )
    recomputed = {
        "reserve_revenue": reserve,
        "pfr_revenue": pfr,
        "energy_revenue": energy,
        "wear_cost": wear,
        "total_revenue": None if energy is None else pfr + reserve + energy - wear,
    }
    for name, amount in recomputed.items():
        if _differ(claimed := getattr(schedule.expected, name), amount, 0.01):
            yield "money", f"{name} is given as {claimed}, and is {amount}."
