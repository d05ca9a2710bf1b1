"""The money of a stretch of operation. A replay and a settlement are both counted here."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from app.engines.station.accounts.conditions import Conditions
from app.engines.station.config import Station
from app.schema import Schema
from app.series.grid import Floats, TimeGrid


class Accounts(Schema):
    total_revenue: float
    """pfr_revenue + energy_revenue - penalty - wear_cost"""
    pfr_revenue: float
    energy_revenue: float
    """Price times the battery's energy, droop energy included, plus `stored_energy_value`."""
    penalty: float
    wear_cost: float
    stored_energy_value: float
    """The change of stored energy over a whole backtest, at the mean price. Zero for a single day."""
    failure_rate: float
    """The share of `regulated_hours` in which regulation failed."""
    failed_hours: float
    regulated_hours: float
    """Time with a droop, known frequency and the battery in service."""
    mean_droop: float
    deviation_mwh: float
    """Between the economic energy delivered and the day-ahead plan, step by step."""
    net_revenue: float
    """`total_revenue` less the station's cost of that deviation."""
    charged_mwh: float
    discharged_mwh: float
    equivalent_cycles: float
    """Energy drawn from store, over the usable energy."""


@dataclass(frozen=True)
class Ledger:
    """The sums behind the accounts, which add up over days."""

    pfr_revenue: float
    energy_sales: float
    failed_hours: float
    regulated_hours: float
    droop_hours: float
    hours: float
    deviation_mwh: float
    charged_mwh: float
    discharged_mwh: float

    @classmethod
    def of(
        cls,
        station: Station,
        day: TimeGrid,
        conditions: Conditions,
        *,
        droop_coefficient: Floats,
        battery_mw: Floats,
        failed: NDArray[np.bool_],
        deviation_mwh: float,
    ) -> "Ledger":
        """c_pfr * K * (1 - γ), for the share of the day that can be judged, and price times energy."""
        hours = conditions.hours
        regulated = conditions.counts & (droop_coefficient > 0)
        served = float(hours @ (droop_coefficient * (regulated & ~failed)))
        return cls(
            pfr_revenue=station.pfr.revenue_per_droop_day * served / (day.count * day.step_hours),
            energy_sales=float(hours @ (conditions.price * battery_mw)),
            failed_hours=float(hours @ (regulated & failed)),
            regulated_hours=float(hours @ regulated),
            droop_hours=float(hours @ droop_coefficient),
            hours=float(hours.sum()),
            deviation_mwh=deviation_mwh,
            charged_mwh=float(hours @ np.maximum(-battery_mw, 0)),
            discharged_mwh=float(hours @ np.maximum(battery_mw, 0)),
        )

    @classmethod
    def total(cls, ledgers: Sequence["Ledger"]) -> "Ledger":
        return cls(*(sum(getattr(ledger, field.name) for ledger in ledgers) for field in fields(cls)))

    def accounts(self, station: Station, stored_energy_value: float = 0.0) -> Accounts:
        battery = station.battery
        energy = self.energy_sales + stored_energy_value
        penalty = station.pfr.failure_penalty_per_hour * self.failed_hours
        wear = battery.wear_cost_per_mwh * (self.charged_mwh + self.discharged_mwh)
        total = self.pfr_revenue + energy - penalty - wear
        return Accounts(
            total_revenue=total,
            pfr_revenue=self.pfr_revenue,
            energy_revenue=energy,
            penalty=penalty,
            wear_cost=wear,
            stored_energy_value=stored_energy_value,
            failure_rate=self.failed_hours / self.regulated_hours if self.regulated_hours else 0.0,
            failed_hours=self.failed_hours,
            regulated_hours=self.regulated_hours,
            mean_droop=self.droop_hours / self.hours if self.hours else 0.0,
            deviation_mwh=self.deviation_mwh,
            net_revenue=total - station.deviation_cost_per_mwh * self.deviation_mwh,
            charged_mwh=self.charged_mwh,
            discharged_mwh=self.discharged_mwh,
            equivalent_cycles=self.discharged_mwh / battery.discharge_efficiency / battery.usable_mwh,
        )
