"""What each source of revenue earns, buys and cycles in a year, while the store is new."""

from dataclasses import dataclass

from app.engines.studies.economics.case import EconomicsCase
from app.engines.studies.economics.imported import FromBacktest, FromOperation


@dataclass(frozen=True)
class RevenueStream:
    by_energy: dict[str, float]
    """Revenue that falls as capacity fades. Charging and discharge fall with it."""
    by_power: dict[str, float]
    charging_cost: float = 0.0
    charged_mwh: float = 0.0
    discharged_mwh: float = 0.0
    cycles: float = 0.0
    life_used: float | None = None
    """By rainflow counting, where that was done."""
    penalty: float = 0.0
    years: int | None = None

    @property
    def margin(self) -> float:
        return sum(self.by_energy.values()) + sum(self.by_power.values()) - self.charging_cost


def revenue_streams(case: EconomicsCase) -> dict[str, RevenueStream]:
    revenue, efficiency, streams = case.revenue, case.round_trip_efficiency, {}

    def cycling(
        charged_mwh: float, price: float, by_energy: dict[str, float], by_power: dict[str, float]
    ) -> RevenueStream:
        cycles = charged_mwh / case.energy_mwh
        return RevenueStream(
            by_energy, by_power, charged_mwh * price, charged_mwh, charged_mwh * efficiency, cycles
        )

    if arbitrage := revenue.arbitrage:
        bought = arbitrage.cycles_per_year * case.energy_mwh
        sales = {"arbitrage": bought * efficiency * arbitrage.discharge_price_per_mwh}
        streams["arbitrage"] = cycling(
            bought, arbitrage.charge_price_per_mwh + arbitrage.charge_fees_per_mwh, sales, {}
        )
    if shaving := revenue.peak_shaving:
        absorbed = case.power_mw * shaving.hours_per_year
        paid = {"peak_shaving": absorbed * shaving.price_per_mwh}
        streams["peak_shaving"] = cycling(absorbed, (1 - efficiency) * shaving.loss_price_per_mwh, paid, {})
    if regulation := revenue.regulation:
        held = regulation.capacity_mw * regulation.hours_per_year
        mileage = held * regulation.mileage_per_mw_hour
        paid = {
            "regulation_capacity": held * regulation.capacity_price_per_mw_hour,
            "regulation_mileage": mileage * regulation.mileage_price_per_mw * regulation.performance_factor,
        }
        charged = regulation.cycles_per_year * case.energy_mwh
        streams["regulation"] = cycling(charged, (1 - efficiency) * regulation.loss_price_per_mwh, {}, paid)
    if leasing := revenue.leasing:
        streams["leasing"] = RevenueStream(
            {}, {"leasing": leasing.capacity_mw * leasing.price_per_mw_year}, years=leasing.years
        )
    if revenue.backtest:
        streams["backtest"] = _backtest(revenue.backtest)
    if revenue.operation:
        streams["operation"] = _operation(revenue.operation)
    return streams


def _backtest(source: FromBacktest) -> RevenueStream:
    totals, runs = source.result.strategies[source.chosen], source.days_per_year / source.result.days
    return RevenueStream(
        by_energy={"arbitrage": runs * totals.energy_revenue},
        by_power={"regulation_capacity": runs * totals.pfr_revenue},
        charged_mwh=runs * totals.charged_mwh,
        discharged_mwh=runs * totals.discharged_mwh,
        cycles=runs * totals.equivalent_cycles,
        penalty=runs * totals.penalty,
    )


def _operation(source: FromOperation) -> RevenueStream:
    run = source.result
    totals, runs = run.totals, source.days_per_year / run.days
    # A run with no prices has no energy revenue, and the result warns of that.
    net, charging = totals.energy_revenue or 0.0, totals.charging_cost or 0.0
    earned = {
        "arbitrage": net + charging,
        "peak_shaving": totals.demand_charge_saving,
        "heat": totals.heat_revenue,
    }
    return RevenueStream(
        by_energy={item: runs * amount for item, amount in earned.items()},
        by_power={},
        charging_cost=runs * charging,
        charged_mwh=runs * totals.charged_mwh,
        discharged_mwh=runs * totals.discharged_mwh,
        cycles=runs * totals.equivalent_cycles,
        life_used=runs * run.ageing.life_used if run.ageing else None,
    )
