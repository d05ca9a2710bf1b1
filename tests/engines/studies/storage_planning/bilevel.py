"""The paper's bi-level problem for the tiny system, written out unit by unit and fault by fault.

It shares nothing with the product but the solver. The commitment is given, so a caller enumerates it.
"""

import math
from itertools import combinations

import pyomo.core as pyo

from app.engines.solver.highs import solve

_BIG_MW = 2000


class Bilevel:
    """`gas_on[day][step]` commits the gas unit. With `kkt`, the lower level is its optimality conditions."""

    def __init__(self, case, days, gas_on, *, kkt):
        self.case, self.days, self.gas_on, self.kkt = case, days, gas_on, kkt
        self.tangents = {}

    def solve(self):
        """Add tangents to Eq. 10 until it holds exactly. Returns the annual cost and the size."""
        while True:
            model = self._build()
            cost = solve(model, {"mip_rel_gap": 1e-9}).objective
            if not [key for key, fault in self.faults.items() if self._cut(key, *map(pyo.value, fault))]:
                return cost, tuple(
                    round(steps.value) * self.case.storage.size_step for steps in model.steps.values()
                )

    def _cut(self, key, deficit_mw, inertia_mws, reserve_mw):
        if deficit_mw <= math.sqrt(self._cone * inertia_mws * max(reserve_mw, 0)) + 0.01:
            return False
        self.tangents.setdefault(key, []).append(
            math.sqrt(self._cone * max(reserve_mw, 1e-5) / max(inertia_mws, 1e-3))
        )
        return True

    @property
    def _cone(self):
        frequency = self.case.frequency
        return 4 * frequency.max_deviation_hz / frequency.nominal_hz / frequency.primary_response_time_s

    def _build(self):
        self.model = model = pyo.ConcreteModel()
        storage, self.faults = self.case.storage, {}
        model.steps = pyo.Var(range(2), domain=pyo.NonNegativeIntegers)
        model.free, model.switches = pyo.VarList(domain=pyo.NonNegativeReals), pyo.VarList(domain=pyo.Binary)
        model.rows = pyo.ConstraintList()
        self.power, self.energy = (storage.size_step * steps for steps in model.steps.values())
        model.rows.add(self.power <= storage.max_power_mw)
        model.rows.add(self.energy <= storage.max_energy_mwh)
        growth = (1 + storage.discount_rate) ** storage.life_years
        cost = (storage.cost_per_mw * self.power + storage.cost_per_mwh * self.energy) * storage.discount_rate
        cost = cost * growth / (growth - 1) + storage.om_cost_per_mw_day * 360 * self.power
        model.cost = pyo.Objective(expr=cost + sum(self._day(d) for d in range(len(self.days))))
        return model

    def _day(self, d):
        case, day, on, add, new = (
            self.case,
            self.days[d],
            self.gas_on[d],
            self.model.rows.add,
            self.model.free.add,
        )
        coal, gas = case.units
        stored, cost = [new() for _ in on], 0
        for t, load in enumerate(day.load_mw):
            units = [coal, coal, *[gas] * on[t]]
            output, reserve, curtailed, ready = [new() for _ in units], [new() for _ in units], new(), new()
            battery = (stored[t - 1] - stored[t]) / 6
            for unit, mw, held in zip(units, output, reserve, strict=True):
                add(mw >= unit.min_mw)
                add(mw + held <= unit.max_mw)
                hourly = unit.cost.linear * mw + unit.cost.no_load + case.reserve_cost_per_mwh * held
                cost += 6 * day.days_per_year * hourly
            cost += day.days_per_year * (6 * case.curtailment_cost_per_mwh * curtailed)
            cost += day.days_per_year * gas.startup_cost * max(on[t] - on[t - 1], 0)
            add(sum(output) + day.wind_mw[t] - curtailed + battery == load)
            for row in (curtailed <= day.wind_mw[t], stored[t] <= self.energy, -battery <= self.power):
                add(row)
            add(battery + ready <= self.power)
            for mwh in (stored[t - 1], stored[t]):
                add(case.storage.emergency_hold_hours * ready <= mwh)
            if t % 2:
                add(battery == 0)
                expected_mw = self._faults(d, t, units, output, reserve, ready)
                cost += case.faults.shedding_cost_per_mw * day.days_per_year / 720 * expected_mw
            else:
                add(sum(reserve) + ready >= case.min_reserve_fraction * load)
        return cost

    def _faults(self, d, t, units, output, reserve, ready):
        expected_mw, everyone = 0, range(len(units))
        for tripped in [out for count in (1, 2, 3) for out in combinations(everyone, count)]:
            rates = [unit.forced_outage_rate for unit in units]
            chance = math.prod(rate if i in tripped else 1 - rate for i, rate in enumerate(rates))
            left = [i for i in everyone if i not in tripped]
            inertia = (
                sum(units[i].inertia_s * units[i].max_mw for i in left)
                + self.case.storage.inertia_s * self.power
            )
            loss, held = sum(output[i] for i in tripped), sum(reserve[i] for i in left)
            expected_mw += chance * self._lower_level((d, t, tripped), loss, inertia, held, ready)
        return expected_mw

    def _lower_level(self, key, loss, inertia, held, ready):
        """Least shedding, over (shed, emergency power, primary response). A row is `slopes . x >= floor`."""
        frequency, model = self.case.frequency, self.model
        relief = frequency.load_damping_per_hz * frequency.max_steady_deviation_hz
        shed, emergency, response = choices = [model.free.add() for _ in range(3)]
        rows = [
            *(((1, 0, 0), 0), ((0, 1, 0), 0), ((0, 0, 1), 0)),
            ((0, -1, 0), -ready),  # Eq. 23
            ((0, 0, -1), -held),  # Eq. 24
            ((1 - relief, 1, 1), loss - relief * self.days[key[0]].load_mw[key[1]]),  # Eq. 9
            *(
                ((1, 1, self._cone / k / 2), loss - k * inertia / 2) for k in self.tangents.get(key, [])
            ),  # Eq. 10
        ]
        prices, steepest = [], max(max(slopes) for slopes, _ in rows)
        for slopes, floor in rows:
            slack = sum(slope * choice for slope, choice in zip(slopes, choices, strict=True)) - floor
            model.rows.add(slack >= 0)
            if self.kkt:
                price, binds = model.free.add(), model.switches.add()
                model.rows.add(slack <= _BIG_MW * max(1, *slopes) * (1 - binds))
                model.rows.add(price <= 2 * steepest * binds)
                prices.append(price)
        for column, gradient in enumerate((1, 0, 0) if self.kkt else ()):
            model.rows.add(
                sum(price * row[0][column] for price, row in zip(prices, rows, strict=True)) == gradient
            )
        self.faults[key] = loss - emergency - shed, inertia, response
        return shed
