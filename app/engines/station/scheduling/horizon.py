"""A planning case as arrays, from its first step to the end of its lookahead."""

from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from app.engines.station.case import PlanCase
from app.engines.station.commitments import Needs, connection_room
from app.engines.station.limits import Limits
from app.series.grid import Floats, Ints, TimeGrid, filled, to_ms

FIRM_SHARE = 0.5
"""The share of a renewable forecast that a plan relies on, for its SOC floor and for reserves."""


@dataclass(frozen=True)
class Horizon:
    """Each array has one entry for each step. Those of reserves have a column for each product."""

    case: PlanCase

    @cached_property
    def grid(self) -> TimeGrid:
        later = len(self.case.lookahead.price) if self.case.lookahead else 0
        return TimeGrid(self.case.start, self.case.station.step_seconds, len(self.case.price) + later)

    @cached_property
    def price(self) -> Floats:
        return self._column(self.case.price, "price")

    @cached_property
    def import_price(self) -> Floats:
        return self._column(self.case.import_price or self.case.price, "import_price")

    @cached_property
    def renewable_mw(self) -> Floats:
        return self._column(self.case.renewable_mw, "renewable_mw")

    @cached_property
    def day_ahead_mw(self) -> Floats:
        """NaN where there is no day-ahead plan to keep to."""
        return self._column(
            self.case.day_ahead_power_mw or np.full(len(self.case.price), np.nan), "day_ahead_power_mw"
        )

    @cached_property
    def later_droop(self) -> Floats:
        """The coefficient of a later day that is already planned, or NaN."""
        return self._column(np.full(len(self.case.price), np.nan), "droop_coefficient")

    @cached_property
    def limits(self) -> Limits:
        today = self.case.limits
        return Limits(
            self._column(today.charge_mw, "charge_limit_mw"),
            self._column(today.discharge_mw, "discharge_limit_mw"),
            self._column(today.export_mw, "export_limit_mw"),
            self._column(today.import_mw, "import_limit_mw"),
        )

    @cached_property
    def in_service(self) -> Floats:
        """1 for each step in which the battery can regulate, and 0 during an outage."""
        return (self.limits.available_mw > 0).astype(np.float64)

    @cached_property
    def economic_limits(self) -> tuple[Floats, Floats]:
        """The most that each step may charge and discharge."""
        charge, discharge = self.limits.economic(self.case.station, self.renewable_mw)
        return charge * self.case.trades, discharge * self.case.trades

    @cached_property
    def drift_mwh_per_gain(self) -> Floats:
        """The stored energy that the droop is expected to add, per MW/Hz (Hu 2024, Eq. 5)."""
        integral = self.padded(self.case.frequency.integral_hz_s, 0.0) * self.in_service
        charge, discharge = np.maximum(integral, 0.0), np.maximum(-integral, 0.0)
        return np.asarray(self.case.station.battery.stored_change_mwh(charge, discharge, 1 / 3600))

    @cached_property
    def ends_a_day(self) -> NDArray[np.bool_]:
        station, day = self.case.station, self.case.station.date_of(self.case.start)
        midnights = [
            to_ms(station.day(day + timedelta(days=n)).end) for n in range(3 if self.case.lookahead else 1)
        ]
        return np.asarray((self.grid.edges_ms[1:, None] == midnights).any(axis=1))

    @cached_property
    def decision(self) -> Ints:
        """The decision that governs each step: 0 for this plan, then one more at each chance to correct."""
        return np.arange(self.grid.count) if self.case.initial.soc_is_reported else self.period

    @cached_property
    def period(self) -> Ints:
        """The same for the runs of the timetable alone."""
        case = self.case
        per_period = case.station.schedule.replan_minutes * 60 // case.station.step_seconds
        period = (case.day.index(case.start) + np.arange(self.grid.count)) // per_period
        return np.asarray(period - period[0], dtype=np.int64)

    def charge_mw(self, share: float) -> Floats:
        """Charging power if this share of expected output comes. Present output caps the next hours'."""
        output, present = filled(self.renewable_mw), self.case.initial.renewable_mw
        if present is not None:
            soon = self.period <= 60 // self.case.station.schedule.replan_minutes
            output = np.where(soon, np.minimum(output, present), output)
        return np.clip(np.minimum(output, share * output) + self.limits.import_mw, 0.0, self.limits.charge_mw)

    @cached_property
    def needs(self) -> Needs:
        return Needs.of(self.case.station)

    @cached_property
    def sold_mw(self) -> Floats:
        sold = [reserve.sold_mw for reserve in self.case.reserves.values()]
        return np.array(sold).reshape(len(sold), self.grid.count).T

    @cached_property
    def connection_mw(self) -> tuple[Floats, Floats]:
        """The room for reserves, up and down, if output is as forecast."""
        return connection_room(self.case.station, self.limits, self.renewable_mw)

    @cached_property
    def kept_mw(self) -> Floats:
        """As much of what is sold as the converter and the connection can deliver."""
        if not self.case.reserves:
            return self.sold_mw
        (up, down), limits = self.connection_mw, self.limits
        return self.needs.that_fits(
            self.sold_mw, np.minimum(up, limits.discharge_mw), np.minimum(down, limits.charge_mw)
        )

    @cached_property
    def activation(self) -> dict[str, Floats]:
        """Each field of `Activation`, by product."""
        expected = [reserve.activation for reserve in self.case.reserves.values()]
        names = ("mean_up", "mean_down", "margin_up_hours", "margin_down_hours")
        return {name: np.array([getattr(one, name) for one in expected]) for name in names}

    @cached_property
    def drift_mwh_per_reserve(self) -> Floats:
        """The stored energy that a step of each product is expected to add, per MW."""
        battery, mean = self.case.station.battery, self.activation
        return np.asarray(battery.stored_change_mwh(mean["mean_down"], mean["mean_up"], self.grid.step_hours))

    @cached_property
    def reserve_margins_mwh(self) -> tuple[Floats, Floats]:
        """The room above and the energy below to keep per MW: the endurance, and a margin on top."""
        battery, expected = self.case.station.battery, self.activation
        return (
            self.needs.room_mwh + expected["margin_down_hours"] * battery.charge_efficiency,
            self.needs.stored_mwh + expected["margin_up_hours"] / battery.discharge_efficiency,
        )

    def padded(self, today: list[float] | Floats, later: float) -> Floats:
        return np.append(today, np.full(self.grid.count - len(today), later))

    def _column(self, today: list[float] | list[float | None] | Floats, name: str) -> Floats:
        later = getattr(self.case.lookahead, name) if self.case.lookahead else []
        return np.concatenate([np.array(today, dtype=np.float64), np.array(later, dtype=np.float64)])
