"""Re-test a result with plain arithmetic. It shares no code with the clearing or the bidders."""

from collections.abc import Iterator, Sequence

from app.engines.studies.market_bidding.case import MarketCase, Plant
from app.engines.studies.market_bidding.offers import Bid, Market, at
from app.engines.studies.market_bidding.result import Position, System
from app.schema import Notice

_MW, _MWH, _SOC, _PRICE = 1e-4, 1e-6, 1e-6, 0.005
_CLAIM_TOLERANCE = 0.005

_Findings = Iterator[tuple[str, str]]


def _notices(*findings: _Findings) -> list[Notice]:
    return [Notice(code=code, detail=detail) for found in findings for code, detail in found]


def check_delivery(plant: Plant, hours: float, position: Position) -> list[Notice]:
    """Whether the plant can deliver what it won, in every scenario."""
    return _notices(_headroom(plant, position), _stored_energy(plant, hours, position))


def check_result(
    case: MarketCase, bids: Sequence[Bid], position: Position, system: System | None
) -> list[Notice]:
    found = _notices(_awards(bids, position), _calls(position), _money(case, position))
    if case.plant:
        found += check_delivery(case.plant, case.hours, position)
    if case.market and system:
        found += _notices(_balances(case.market, position, system), _units(case.market, system))
    return found


def _awards(bids: Sequence[Bid], position: Position) -> _Findings:
    """A bid inside the price wins in full, and one outside it wins nothing."""
    prices = position.prices
    products = (
        ("charge", prices.energy_per_mwh, -1),
        ("discharge", prices.energy_per_mwh, 1),
        ("up", prices.up_per_mwh, 1),
        ("down", prices.down_per_mwh, 1),
    )
    for product, cleared_at, selling in products:
        for bid, price, won in zip(bids, cleared_at, getattr(position.awards, f"{product}_mw"), strict=True):
            offered, asked = getattr(bid, f"{product}_mw"), getattr(bid, f"{product}_price_per_mwh") or 0.0
            gain = selling * (price - asked)
            least, most = (offered if gain > _PRICE else 0.0), (0.0 if gain < -_PRICE else offered)
            if not least - _MW <= won <= most + _MW:
                yield (
                    "award",
                    f"Period {bid.period}: {offered:g} MW of {product} bid at {asked:g} "
                    f"cannot win {won:g} MW at a price of {price:g}.",
                )


def _calls(position: Position) -> _Findings:
    for name, scenario in position.scenarios.items():
        for t, call in enumerate(scenario.call_mw):
            if not -position.awards.down_mw[t] - _MW <= call <= position.awards.up_mw[t] + _MW:
                yield "call", f"Period {t + 1}, scenario {name}: the call of {call:g} MW was never awarded."


def _headroom(plant: Plant, position: Position) -> _Findings:
    won, rated = position.awards, plant.power_mw
    rows = zip(won.charge_mw, won.discharge_mw, won.up_mw, won.down_mw, strict=True)
    for t, (charge, discharge, up, down) in enumerate(rows):
        fits_charging = discharge <= _MW and up <= charge + _MW and charge + down <= rated + _MW
        fits_discharging = charge <= _MW and down <= discharge + _MW and discharge + up <= rated + _MW
        if plant.reserve_both_ways:
            net = discharge - charge
            if min(charge, discharge) > _MW or max(net + up, down - net) > rated + _MW:
                yield (
                    "headroom",
                    f"Period {t + 1}: {charge:g} MW of charge, {discharge:g} of discharge, {up:g} up and "
                    f"{down:g} down do not fit a {rated:g} MW plant.",
                )
        elif not fits_charging and not fits_discharging:
            yield (
                "headroom",
                f"Period {t + 1}: {charge:g} MW of charge, {discharge:g} of discharge, {up:g} up and "
                f"{down:g} down fit neither the charging nor the discharging state of a {rated:g} MW plant.",
            )


def _stored_energy(plant: Plant, hours: float, position: Position) -> _Findings:
    def after(soc: float, power: float) -> float:
        drawn = power / plant.discharge_efficiency if power > 0 else power * plant.charge_efficiency
        return soc - drawn * hours / plant.energy_mwh

    def allowed(soc: float) -> bool:
        return plant.soc_min - slack <= soc <= plant.soc_max + slack

    slack = _SOC + _MWH / plant.energy_mwh
    won, limits = position.awards, f"outside {plant.soc_min:g} to {plant.soc_max:g}"
    final = plant.initial_soc if plant.final_soc is None else plant.final_soc
    for name, scenario in position.scenarios.items():
        soc = plant.initial_soc
        for t, call in enumerate(scenario.call_mw):
            where, scheduled = f"Period {t + 1}, scenario {name}", won.discharge_mw[t] - won.charge_mw[t]
            in_full = after(soc, scheduled + won.up_mw[t]), after(soc, scheduled - won.down_mw[t])
            soc = after(soc, scheduled + call)
            if not allowed(soc):
                yield "soc_limit", f"{where}: SOC reaches {soc:.4f}, {limits}."
            elif beyond := [reached for reached in in_full if not allowed(reached)]:
                yield "reserve_energy", f"{where}: a full call would take SOC to {beyond[0]:.4f}, {limits}."
            if scenario.soc_end is None or abs(scenario.soc_end[t] - soc) > slack:
                yield "soc_balance", f"{where}: the reported SOC is not the {soc:.4f} that the power leaves."
        if soc < final - slack:
            yield "final_soc", f"Scenario {name}: SOC ends at {soc:.4f}, below {final:g}."


def _money(case: MarketCase, position: Position) -> _Findings:
    wear = case.plant.wear_cost_per_mwh if case.plant else 0.0
    fee = case.plant.charging_fee_per_mwh if case.plant else 0.0
    won, prices, total = position.awards, position.prices, 0.0
    for scenario in position.scenarios.values():
        for t, call in enumerate(scenario.call_mw):
            scheduled = won.discharge_mw[t] - won.charge_mw[t]
            per_hour = scheduled * prices.energy_per_mwh[t] + call * scenario.real_time_price_per_mwh[t]
            per_hour += won.up_mw[t] * prices.up_per_mwh[t] + won.down_mw[t] * prices.down_per_mwh[t]
            per_hour -= wear * abs(scheduled + call) + fee * max(-scheduled - call, 0.0)
            total += scenario.probability * case.hours * per_hour
    if abs(total - position.profit.total) > 0.01 + 1e-6 * abs(total):
        yield "profit", f"The profit is {total:,.2f}, not the reported {position.profit.total:,.2f}."


def check_claim(earned: float, claimed: float | None) -> list[Notice]:
    if claimed is None or abs(earned - claimed) <= 0.01 + _CLAIM_TOLERANCE * abs(earned):
        return []
    return [
        Notice(code="claimed_profit", detail=f"The bids earn {earned:,.2f}, not the claimed {claimed:,.2f}.")
    ]


def _balances(market: Market, position: Position, system: System) -> _Findings:
    won, units = position.awards, system.units.values()
    for t in range(market.periods):
        supply = sum(unit.power_mw[t] for unit in units) + won.discharge_mw[t] + at(market.wind_mw, t)
        demand = market.load_mw[t] + system.flexible_demand_mw[t] + won.charge_mw[t]
        up = sum(unit.up_mw[t] for unit in units) + won.up_mw[t] + system.up_short_mw[t]
        down = sum(unit.down_mw[t] for unit in units) + won.down_mw[t] + system.down_short_mw[t]
        errors = {
            "day-ahead energy": supply - system.curtailed_mw[t] - demand + system.shed_mw[t],
            "up reserve": up - sum(at(block.quantity_mw, t) for block in market.up_demand),
            "down reserve": down - sum(at(block.quantity_mw, t) for block in market.down_demand),
        }
        for scenario in market.scenarios:
            real = system.balancing[scenario.name]
            called = position.scenarios[scenario.name].call_mw[t]
            called += sum(calls[t] for calls in real.unit_call_mw.values())
            served = demand + at(scenario.deviation_mw, t) - real.shed_mw[t]
            errors[f"scenario {scenario.name}"] = supply + called - real.curtailed_mw[t] - served
        for what, error in errors.items():
            if abs(error) > _MW:
                yield "balance", f"Period {t + 1}: {what} is out of balance by {error:g} MW."


def _units(market: Market, system: System) -> _Findings:
    for unit in market.units:
        won = system.units[unit.name]
        for t, (power, up, down) in enumerate(zip(won.power_mw, won.up_mw, won.down_mw, strict=True)):
            least = at(unit.must_run_mw, t)
            most = least + sum(at(block.quantity_mw, t) for block in unit.energy)
            calls = [real.unit_call_mw[unit.name][t] for real in system.balancing.values()]
            excess = max(
                power + up - most,
                least - power + down,
                up - (at(unit.up.quantity_mw, t) if unit.up else 0.0),
                down - (at(unit.down.quantity_mw, t) if unit.down else 0.0),
                max(calls) - up,
                -min(calls) - down,
            )
            if excess > _MW:
                yield "unit_limit", f"Period {t + 1}: unit {unit.name} is {excess:g} MW beyond its offer."
