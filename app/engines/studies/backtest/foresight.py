"""The yardstick: the most that the station could earn with its frequency and output known in advance.

It is a linear program over several days, with economic power free each minute and reserves in any amount. It
relaxes the plant (no ramp, and no losses for swings within a minute), so no strategy that never fails can
beat it between the same SOCs.
"""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
from pyomo.core import (
    Block,
    ConcreteModel,
    ConstraintList,
    NonNegativeReals,
    Objective,
    Var,
    maximize,
    quicksum,
)

from app.engines.components.storage.constraints import Expression, add_soc_balance
from app.engines.solver.highs import Infeasible, solve
from app.engines.station.accounts.conditions import Conditions
from app.engines.station.accounts.plant import Instruction, Operation, asked_mw
from app.engines.station.commitments import Needs, connection_room
from app.engines.station.config import Station
from app.engines.station.scheduling.droop import limit_reached
from app.engines.studies.backtest.record import Record
from app.engines.studies.backtest.replayed_day import ReplayedDay, close_day, day_conditions
from app.series.grid import Floats, Ints, TimeGrid, filled, to_ms

_MOST_CELLS = 2500
"""Of the days that one program decides. It looks at one more day, in whole steps."""


@dataclass(frozen=True)
class _Day:
    """A day cut into cells of equal length, each with one economic power."""

    grid: TimeGrid
    conditions: Conditions
    cell_seconds: int

    @property
    def cell(self) -> Ints:
        return (self.conditions.time_ms - to_ms(self.grid.start)) // (1000 * self.cell_seconds)

    @property
    def hours(self) -> float:
        return self.cell_seconds / 3600

    def mean(self, values: Floats) -> list[float]:
        return list((np.bincount(self.cell, values * self.conditions.hours) / self.hours).tolist())

    def least(self, values: Floats) -> list[float]:
        return list(np.minimum.reduceat(values, np.flatnonzero(np.diff(self.cell, prepend=-1))).tolist())


class Foresight:
    def __init__(self, record: Record, days: list[date], soc: float, mean_price: float) -> None:
        self._record, self._station, self._days = record, record.station, days
        self._soc, self._mean_price = soc, mean_price
        self._decided: dict[date, ReplayedDay] = {}
        self._sold: dict[tuple[int, datetime], float] = {}

    def live(self, day: date, _conditions: Conditions) -> ReplayedDay:
        if day not in self._decided:
            self._decide_from(self._days.index(day))
        return self._decided.pop(day)

    def _decide_from(self, first: int) -> None:
        station = self._station
        fine = 60 if station.answers_frequency else station.step_seconds
        count = max(_MOST_CELLS * fine // 86_400, 1)
        days = [
            _Day(
                station.day(day),
                day_conditions(self._record, day),
                fine if n < count else station.step_seconds,
            )
            for n, day in enumerate(self._days[first : first + count + 1])
        ]
        model = ConcreteModel()
        model.days, model.sold = Block(range(len(days))), Block(concrete=True)
        sold = _Sold(station, model.sold, self._sold)
        energy, terms = self._soc * station.battery.energy_mwh, []
        bounds = min(station.battery.min_mwh, energy), max(station.battery.max_mwh, energy)
        for block, day in zip(model.days.values(), days, strict=True):
            terms.append(_add_day(block, station, day, sold, energy, bounds))
            energy = block.energy[len(block.energy) - 1]
        # As in the accounts. Above an end-of-day SOC, energy has no value, as in a plan.
        terms.append(self._mean_price * energy if station.end_of_day_soc is None else 0)
        model.objective = Objective(expr=quicksum(terms), sense=maximize)
        try:
            solve(model)
        except Infeasible:
            detail = (
                f"From {self._days[first]}, not even perfect foresight can keep pfr.droop_min within the "
                "battery's limits. Leave perfect_foresight out of strategies to see how the others fail."
            )
            raise Infeasible("infeasible", detail) from None
        for n, day in enumerate(days[:count]):
            replayed = self._decided[self._days[first + n]] = _replayed(model.days[n], station, day, sold)
            self._soc = float(replayed.soc_end[-1])
        self._sold = sold.begun_before(days[:count][-1].grid.end)


class _Sold:
    """One variable for each block of each product. A block that has already begun keeps its MW."""

    def __init__(self, station: Station, block: Block, begun: dict[tuple[int, datetime], float]) -> None:
        self._station, self._block, self._mw = station, block, dict[tuple[int, datetime], Any](begun)

    def by_cell(self, day: _Day) -> list[list[Expression]]:
        """For each product, the MW in each cell. A block with no price sells nothing."""
        station, grid, columns = self._station, day.grid, []
        today, cells = (
            station.date_of(grid.start),
            np.unique(day.cell) * 1000 * day.cell_seconds + to_ms(grid.start),
        )
        for number, product in enumerate(station.reserves):
            starts = [
                start
                for n in (-1, 0, 1)
                for start, _ in product.blocks(today + timedelta(days=n), station.zone)
            ]
            index = np.searchsorted(list(map(to_ms, starts)), cells, side="right") - 1
            unpriced = set(index[np.isnan(day.mean(day.conditions.reserve_price[:, number]))].tolist())
            for n in set(index.tolist()):
                if (number, starts[n]) not in self._mw:
                    variable = self._mw[number, starts[n]] = Var(
                        bounds=(0.0, 0.0 if n in unpriced else product.max_mw)
                    )
                    self._block.add_component(f"block_{len(self._mw)}", variable)
            columns.append([self._mw[number, starts[n]] for n in index.tolist()])
        return columns

    def begun_before(self, moment: datetime) -> dict[tuple[int, datetime], float]:
        return {
            key: _value(mw) for key, mw in self._mw.items() if moment - timedelta(days=1) < key[1] < moment
        }


def _add_day(
    b: Block, station: Station, day: _Day, sold: _Sold, initial_mwh: Expression, bounds: tuple[float, float]
) -> Expression:
    """Returns what the day earns."""
    battery, pfr, c, hours = station.battery, station.regulation, day.conditions, day.hours
    price, most_charge, most_discharge = day.mean(c.price), day.mean(c.charge_mw), day.mean(c.discharge_mw)
    cells = range(len(price))
    b.droop = Var(
        bounds=(pfr.droop_min, max(pfr.droop_min, min(pfr.droop_max, _deliverable_droop(station, c))))
    )
    b.charge = Var(cells, bounds=lambda _, k: (0.0, most_charge[k]))
    b.discharge = Var(cells, bounds=lambda _, k: (0.0, most_discharge[k]))
    b.economic = Var(cells)
    b.energy, b.rules = Var(cells, bounds=bounds), ConstraintList()
    changes = (battery.stored_change_mwh(b.charge[k], b.discharge[k], hours) for k in cells)
    at_start = add_soc_balance(b, b.energy.values(), initial_mwh, changes)

    reserves, shares = sold.by_cell(day), [day.mean(column) for column in c.activation.T]
    droop_mw = day.mean(-station.gain(1.0) * c.response_hz * c.counts)
    for k in cells:
        response = droop_mw[k] * b.droop + sum(
            share[k] * mw[k] for share, mw in zip(shares, reserves, strict=True)
        )
        b.rules.add(b.economic[k] + response - b.discharge[k] + b.charge[k] == 0)
        if price[k] < 0:
            # A cell may be shared between charging and discharging, which pays only at a negative price.
            b.rules.add(b.charge[k] + b.discharge[k] <= max(most_charge[k], most_discharge[k]))
    _leave_power(b, station, day, reserves)
    _keep_endurance(b, station, reserves, at_start)
    if battery.max_cycles_per_day is not None:
        most_mwh = battery.max_cycles_per_day * battery.usable_mwh * battery.discharge_efficiency
        b.rules.add(hours * quicksum(b.discharge.values()) <= most_mwh)

    b.shortfall = Var(within=NonNegativeReals)
    b.rules.add(b.energy[cells[-1]] + b.shortfall >= (station.end_of_day_soc or 0.0) * battery.energy_mwh)
    # High enough that the end-of-day SOC is met if it can be.
    dearest = (
        1.01 * (np.abs(c.import_price).max() + battery.wear_cost_per_mwh + 1) / battery.charge_efficiency
    )
    served = float(c.hours @ c.counts) / float(c.hours.sum())
    wear = battery.wear_cost_per_mwh * hours * quicksum(b.charge[k] + b.discharge[k] for k in cells)
    return (
        pfr.revenue_per_droop_day * served * b.droop
        + _sales(b, station, day, reserves, shares)
        - wear
        - dearest * b.shortfall
    )


def _leave_power(b: Block, station: Station, day: _Day, reserves: list[list[Expression]]) -> None:
    """Economic power fits the connection. With the power kept for reserves, and the cell's largest droop
    power, it fits the converter."""
    c, needs = day.conditions, Needs.of(station)
    most_charge, most_discharge = map(day.mean, c.limits.economic(station, c.renewable_mw))
    for k, variable in b.economic.items():
        variable.bounds = (-most_charge[k], most_discharge[k])
    if not station.answers_frequency:
        return
    # An obligation above what the converter can deliver fails, and is left out here.
    droop_mw = -station.gain(1.0) * c.response_hz * c.counts * (b.droop.lb <= _deliverable_droop(station, c))
    up, down = connection_room(station, c.limits, c.renewable_mw)
    for way, converter, connection, per_mw in (
        (1, c.discharge_mw, up, needs.power_up),
        (-1, c.charge_mw, down, needs.power_down),
    ):
        largest, converter_mw, connection_mw = (
            day.least(-way * droop_mw),
            day.mean(converter),
            day.mean(connection),
        )
        for k, economic in b.economic.items():
            kept = sum(size * mw[k] for size, mw in zip(per_mw.tolist(), reserves, strict=True))
            if reserves or largest[k] < 0:
                b.rules.add(way * economic + kept + max(-largest[k], 0.0) * b.droop <= converter_mw[k])
            if reserves and connection_mw[k] < converter_mw[k]:
                b.rules.add(way * economic + kept <= connection_mw[k])
            # As in a plan, economic power in the other direction makes no room to sell more.
            if not isinstance(kept, int | float):
                b.rules.add(kept <= min(converter_mw[k], connection_mw[k]))


def _keep_endurance(
    b: Block, station: Station, reserves: list[list[Expression]], at_start: list[Expression]
) -> None:
    battery, needs = station.battery, Needs.of(station)
    for k, energy in b.energy.items() if reserves else ():
        stored, room = (
            sum(size * mw[k] for size, mw in zip(sizes.tolist(), reserves, strict=True))
            for sizes in (needs.stored_mwh, needs.room_mwh)
        )
        begins_a_block = k == 0 or any(mw[k] is not mw[k - 1] for mw in reserves)
        for level in (energy, at_start[k]) if begins_a_block else (energy,):
            for rule in (
                level - stored >= min(battery.min_mwh, energy.lb),
                level + room <= max(battery.max_mwh, energy.ub),
            ):
                if rule is not True:
                    b.rules.add(rule)


def _sales(
    b: Block, station: Station, day: _Day, reserves: list[list[Expression]], shares: list[list[float]]
) -> Expression:
    """Everything at the meter, and the reserves' prices."""
    c, cells = day.conditions, b.energy.index_set()
    price, fee = day.mean(c.price), day.mean(c.import_price - c.price)
    terms: list[Expression] = []
    settled = [b.discharge[k] - b.charge[k] for k in cells]
    for number, (product, mw) in enumerate(zip(station.reserves, reserves, strict=True)):
        paid = day.mean(filled(c.reserve_price[:, number]) * c.observed)
        terms += (paid[k] * mw[k] for k in cells)
        if not product.energy_settled:
            settled = [settled[k] - shares[number][k] * mw[k] for k in cells]
    used = _add_output(b, station, day, reserves)
    # An import price below the price is taken to be the price. Its rule is not linear.
    b.imported = Var([k for k in cells if fee[k] > 0], within=NonNegativeReals)
    for k, imported in b.imported.items():
        b.rules.add(imported + used[k] + settled[k] >= 0)
        terms.append(-fee[k] * imported)
    terms += (price[k] * settled[k] + (price[k] + station.premium_per_mwh) * used[k] for k in cells)
    return day.hours * quicksum(terms)


def _add_output(b: Block, station: Station, day: _Day, reserves: list[list[Expression]]) -> list[Expression]:
    """The output that is used, by the rules of the station's own model."""
    c, needs = day.conditions, Needs.of(station)
    output, export, from_grid = (
        day.mean(np.maximum(c.renewable_mw, 0.0)),
        day.mean(c.export_mw),
        day.mean(c.import_mw),
    )
    chosen = [k for k, mw in enumerate(output) if mw > export[k] or (mw > 0 and station.is_curtailable)]
    b.used = Var(chosen, bounds=lambda _, k: (0.0, output[k]))
    for k, used in b.used.items():
        up, down = (
            sum(size * mw[k] for size, mw in zip(sizes.tolist(), reserves, strict=True))
            for sizes in (needs.full_up, needs.full_down)
        )
        b.rules.add(used + b.economic[k] + station.is_curtailable * up <= export[k])
        b.rules.add(used + b.economic[k] - down >= -from_grid[k])
        if not station.is_curtailable:
            surplus_share = min((output[k] - export[k]) / max(-b.economic[k].lb, 1e-9), 1.0)
            b.rules.add(used + surplus_share * b.economic[k] >= export[k])
    variables = dict(b.used.items())
    return [variables.get(k, mw) for k, mw in enumerate(output)]


def _deliverable_droop(station: Station, conditions: Conditions) -> float:
    counts, pfr = conditions.counts, station.regulation
    floor_hz = 1e-9 if pfr.max_deviation_hz is None else pfr.response_hz(pfr.max_deviation_hz)
    gains = conditions.available_mw[counts] / np.maximum(np.abs(conditions.response_hz[counts]), floor_hz)
    return float(gains.min()) / station.gain(1.0) if gains.size else 0.0


def _value(variable: Any) -> float:
    return float(variable if isinstance(variable, float) else variable.value or 0.0)


def _replayed(b: Block, station: Station, day: _Day, sold: _Sold) -> ReplayedDay:
    c, cell, droop = day.conditions, day.cell, _value(b.droop)
    charge, discharge, economic, energy = (
        np.array(list(map(_value, v.values()))) for v in (b.charge, b.discharge, b.economic, b.energy)
    )
    reserves = (
        np.array([list(map(_value, column)) for column in sold.by_cell(day)])
        .reshape(-1, len(energy))
        .T.round(9)[cell]
    )
    told = Instruction(economic[cell], np.full(len(cell), droop), reserves)
    asked = asked_mw(station, c, told) * c.counts
    # Only an obligation above what the converter can deliver makes it fail.
    failed = station.gain(droop) * np.abs(c.response_hz) > c.available_mw * (1 + 1e-6)
    soc = energy / station.battery.energy_mwh
    # It may touch an SOC limit, because it knows that nothing more will be asked of it there.
    inside = np.clip(soc, station.battery.soc_min + 2e-6, station.battery.soc_max - 2e-6)
    done = Operation(np.full(len(cell), droop), reserves, economic[cell], asked, inside[cell], failed)
    by_step = c.step_means(economic[cell], day.grid)
    return close_day(
        station,
        day.grid,
        c,
        done,
        droop=(droop, limit_reached(station.regulation, droop, _deliverable_droop(station, c))),
        day_ahead_mw=by_step,
        ordered_mw=by_step,
        soc_end=soc.reshape(day.grid.count, -1)[:, -1],
        flows_mwh=(float(charge.sum()) * day.hours, float(discharge.sum()) * day.hours),
    )
