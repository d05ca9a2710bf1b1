"""The money of a stretch of operation. A replay and a settlement are both counted here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from app.engines.station import meter
from app.engines.station.accounts.conditions import Conditions
from app.engines.station.accounts.plant import AT_LIMIT, Operation, at_soc_limit
from app.engines.station.commitments import Needs
from app.engines.station.config import Station
from app.schema import Schema
from app.series.grid import Floats, TimeGrid, filled

_Mask = NDArray[np.bool_]


class Accounts(Schema):
    total_revenue: float
    """pfr_revenue + reserve_revenue + energy_revenue - penalty - wear_cost"""
    pfr_revenue: float
    energy_revenue: float
    """Price times the battery's settled energy, less import fees, plus `stored_energy_value`."""
    penalty: float
    wear_cost: float
    stored_energy_value: float
    """The change of stored energy over a whole backtest, at the mean price. Zero for a single day."""
    failure_rate: float
    """The share of `regulated_hours` in which the response failed."""
    failed_hours: float
    regulated_hours: float
    """Time with known frequency, and with reserve sold or a droop on a battery in service."""
    mean_droop: float
    deviation_mwh: float
    """Between the economic energy delivered and the day-ahead plan, step by step."""
    net_revenue: float
    """`total_revenue` less the station's cost of that deviation."""
    charged_mwh: float
    discharged_mwh: float
    equivalent_cycles: float
    """Energy drawn from store, over the usable energy."""
    station_revenue: float | None = None
    """Everything at the meter, plus services, less penalties and wear. Null if output is unknown."""
    battery_value: float | None = None
    """`station_revenue` less that of the same station with no battery."""
    curtailed_mwh: float | None = None
    reserve_revenue: float = 0.0
    endurance_short_rate: float = 0.0
    """Of the time with reserve sold and frequency known, the share with too little energy or room for it."""


def failures(station: Station, conditions: Conditions, done: Operation) -> tuple[_Mask, _Mask]:
    """When the droop failed, and when a reserve did."""
    with_droop = conditions.counts & (done.droop_coefficient > 0)
    with_reserve = conditions.observed & done.reserves_mw.any(axis=1)
    stopped = at_soc_limit(station.battery, done.soc_end)
    return with_droop & (done.undelivered | stopped), with_reserve & done.undelivered


@dataclass(frozen=True)
class Ledger:
    """The sums behind the accounts, which add up over days."""

    pfr_revenue: float
    reserve_revenue: float
    energy_sales: float
    meter_revenue: float
    revenue_without_battery: float
    penalty: float
    wear_cost: float
    deviation_cost: float
    failed_hours: float
    regulated_hours: float
    reserve_hours: float
    endurance_short_hours: float
    droop_hours: float
    hours: float
    deviation_mwh: float
    charged_mwh: float
    discharged_mwh: float
    cycles: float
    curtailed_mwh: float

    @classmethod
    def of(
        cls,
        station: Station,
        day: TimeGrid,
        conditions: Conditions,
        done: Operation,
        used_mw: Floats,
        deviation_mwh: float,
        flows_mwh: tuple[float, float] | None = None,
    ) -> "Ledger":
        """`used_mw` is the plant's output after curtailment. `flows_mwh`, charged and discharged, default to
        those of the net power."""
        hours, battery, pfr, sold = conditions.hours, station.battery, station.regulation, done.reserves_mw
        droop_failed, reserve_failed = failures(station, conditions, done)
        with_droop, with_reserve = (
            conditions.counts & (done.droop_coefficient > 0),
            conditions.observed & sold.any(axis=1),
        )
        served = float(hours @ (done.droop_coefficient * (with_droop & ~droop_failed)))
        paid = (sold * filled(conditions.reserve_price)).sum(axis=1) * (with_reserve & ~reserve_failed)
        penalties = sold @ np.array([product.failure_penalty_per_mw_hour for product in station.reserves])
        charged, discharged = flows_mwh or (
            float(hours @ np.maximum(way * done.battery_mw, 0)) for way in (-1, 1)
        )

        price, import_price, output = conditions.price, conditions.import_price, conditions.renewable_mw
        is_free = np.array([not product.energy_settled for product in station.reserves], dtype=bool)
        settled_mw = done.battery_mw - (conditions.activation * sold) @ is_free * ~reserve_failed
        alone = meter.used_without_battery(station, price, output, conditions.export_mw)
        fee = meter.import_fee(price, import_price, filled(used_mw) + settled_mw)
        fee -= meter.import_fee(price, import_price, filled(alone))
        return cls(
            pfr_revenue=pfr.revenue_per_droop_day * served / (day.count * day.step_hours),
            reserve_revenue=float(hours @ paid),
            energy_sales=float(hours @ (price * settled_mw - fee)),
            meter_revenue=float(
                hours @ meter.meter_revenue(station, price, import_price, used_mw, settled_mw)
            ),
            revenue_without_battery=float(
                hours @ meter.meter_revenue(station, price, import_price, alone, 0.0)
            ),
            penalty=float(hours @ (pfr.failure_penalty_per_hour * droop_failed + penalties * reserve_failed)),
            wear_cost=battery.wear_cost_per_mwh * (charged + discharged),
            deviation_cost=station.deviation_cost_per_mwh * deviation_mwh,
            failed_hours=float(hours @ (droop_failed | reserve_failed)),
            regulated_hours=float(hours @ (with_droop | with_reserve)),
            reserve_hours=float(hours @ with_reserve),
            endurance_short_hours=float(hours @ (with_reserve & _lacks_endurance(station, done))),
            droop_hours=float(hours @ done.droop_coefficient),
            hours=float(hours.sum()),
            deviation_mwh=deviation_mwh,
            charged_mwh=charged,
            discharged_mwh=discharged,
            cycles=discharged / battery.discharge_efficiency / battery.usable_mwh,
            curtailed_mwh=float(hours @ (output - used_mw)),
        )

    @classmethod
    def total(cls, ledgers: Sequence["Ledger"]) -> "Ledger":
        return cls(*map(sum, zip(*(vars(ledger).values() for ledger in ledgers), strict=True)))

    def accounts(self, stored_energy_value: float = 0.0) -> Accounts:
        services = (
            self.pfr_revenue + self.reserve_revenue - self.penalty - self.wear_cost + stored_energy_value
        )
        total, station = services + self.energy_sales, services + self.meter_revenue
        return Accounts(
            total_revenue=total,
            pfr_revenue=self.pfr_revenue,
            energy_revenue=self.energy_sales + stored_energy_value,
            penalty=self.penalty,
            wear_cost=self.wear_cost,
            stored_energy_value=stored_energy_value,
            failure_rate=_share(self.failed_hours, self.regulated_hours),
            failed_hours=self.failed_hours,
            regulated_hours=self.regulated_hours,
            mean_droop=_share(self.droop_hours, self.hours),
            deviation_mwh=self.deviation_mwh,
            net_revenue=total - self.deviation_cost,
            charged_mwh=self.charged_mwh,
            discharged_mwh=self.discharged_mwh,
            equivalent_cycles=self.cycles,
            station_revenue=_if_known(station),
            battery_value=_if_known(station - self.revenue_without_battery),
            curtailed_mwh=_if_known(self.curtailed_mwh),
            reserve_revenue=self.reserve_revenue,
            endurance_short_rate=_share(self.endurance_short_hours, self.reserve_hours),
        )


def _lacks_endurance(station: Station, done: Operation) -> _Mask:
    battery, needs = station.battery, Needs.of(station)
    least = battery.soc_min + done.reserves_mw @ needs.stored_mwh / battery.energy_mwh
    most = battery.soc_max - done.reserves_mw @ needs.room_mwh / battery.energy_mwh
    return np.asarray((done.soc_end < least - AT_LIMIT) | (done.soc_end > most + AT_LIMIT))


def _share(part: float, whole: float) -> float:
    return part / whole if whole else 0.0


def _if_known(amount: float) -> float | None:
    return None if math.isnan(amount) else amount
