"""The model and the checker were written apart, so each is the other's reference."""

import random
from itertools import product

import pytest
from pyomo.core import Block, ConcreteModel, Constraint, Objective, value
from scipy.optimize import linprog

from app.engines.components.thermal.checker import unit_costs, unit_headroom_mw, unit_violations
from app.engines.components.thermal.cost_lines import fuel_lines
from app.engines.components.thermal.model import UnitModel
from app.engines.components.thermal.unit import Group, Horizon, InitialState, ThermalUnit, UnitSchedule
from app.engines.solver.highs import Infeasible, Problem

EXACT = {"mip_rel_gap": 0.0}
CURVE = [(20, 500), (60, 1100), (100, 2100)]


def random_group(seed, count=1):
    draw = random.Random(seed)
    cyclic, on = draw.random() < 0.3, draw.random() < 0.5
    unit = ThermalUnit(
        name="G",
        min_mw=20,
        max_mw=100,
        ramp_mw_per_step=draw.choice([None, 15, 35]),
        ramp_down_mw_per_step=draw.choice([None, 25]),
        startup_limit_mw=draw.choice([None, 20, 70]),
        shutdown_limit_mw=draw.choice([None, 20, 70]),
        min_up_hours=draw.choice([0, 1, 1.2, 4]),
        min_down_hours=draw.choice([0, 1, 1.5]),
        cost={"points": [{"power_mw": mw, "cost_per_hour": cost} for mw, cost in CURVE]},
        startup_cost=40,
        cold_starts=draw.choice([[], [{"after_hours": 1.5, "cost": 120}]]),
        shutdown_cost=15,
    )
    initial = InitialState(
        on=on, hours=draw.choice([0.5, 9]), power_mw=draw.choice([None, 20, 80]) if on else None
    )
    group = Group(unit, count, None if cyclic else initial, reserve_uses_ramp=draw.random() < 0.5)
    return group, Horizon(6, 0.5, cyclic), [draw.choice([-30, 5, 22, 60]) for _ in range(6)]


def self_schedule(group, horizon, prices, reserve_price=0.0):
    model = ConcreteModel()
    model.unit = Block()
    part = UnitModel(model.unit, group, horizon, fuel_lines(group.unit, 1e-4))
    income = sum(price * power for price, power in zip(prices, part.power_mw, strict=True))
    income += reserve_price * sum(part.headroom_mw)
    model.cost = Objective(expr=part.running_cost + part.switching_cost - horizon.step_hours * income)
    return part, Problem(model).solve(EXACT).objective


def net_cost(group, horizon, prices, schedule):
    costs = unit_costs(group, horizon, schedule)
    income = sum(price * power for price, power in zip(prices, schedule.power_mw, strict=True))
    return costs.fuel + costs.startup + costs.shutdown - horizon.step_hours * income


def best_output(group, horizon, prices, on):
    """The plain rules of one unit with a given commitment, as a linear program in its two cost segments."""
    unit, initial, steps = group.unit, group.initial, len(on)
    rise = unit.ramp_mw_per_step or 80
    fall = unit.ramp_down_mw_per_step or rise
    first, last = (unit.startup_limit_mw or 100) - 20, (unit.shutdown_limit_mw or 100) - 20
    if group.reserve_uses_ramp:
        first, last = min(first, rise), min(last, fall)
    rows, limits = [], []
    for t in range(steps):
        now, before, known = [0] * steps, [0] * steps, 0
        now[t], was_on = 1, on[t - 1]
        if t == 0 and initial:
            was_on, known = initial.on, (initial.power_mw or 20) - 20
            if initial.on and initial.power_mw is None:
                continue
        else:
            before[t - 1] = 1
        change = [a - b for a, b in zip(now, before, strict=True)]
        rows += [change * 2, [-a for a in change] * 2]
        limits += [(rise if was_on else first) + known, (fall if on[t] else last) - known]
    slopes = [slope - price for slope in (15, 25) for price in prices]
    best = linprog(slopes, rows, limits, bounds=[(0, 40 * state) for state in on] * 2)
    return [20 * on[t] + best.x[t] + best.x[steps + t] for t in range(steps)] if best.success else None


@pytest.mark.parametrize("seed", range(40))
def test_one_unit_matches_brute_force_over_every_commitment(seed):
    group, horizon, prices = random_group(seed)
    candidates = []
    for on in product((0, 1), repeat=horizon.steps):
        before = [group.initial.on if group.initial else on[-1], *on[:-1]]
        starts = [int(b > a) for a, b in zip(before, on, strict=True)]
        idle = unit_violations(group, horizon, UnitSchedule(on, [20 * state for state in on], starts))
        if not any(fault.code.startswith("minimum") for fault in idle) and (
            power := best_output(group, horizon, prices, on)
        ):
            schedule = UnitSchedule(on, power, starts)
            assert unit_violations(group, horizon, schedule) == []
            candidates.append(net_cost(group, horizon, prices, schedule))

    part, objective = self_schedule(group, horizon, prices)

    assert objective == pytest.approx(min(candidates), abs=1e-4)
    assert unit_violations(group, horizon, part.schedule()) == []


@pytest.mark.parametrize("seed", range(40, 60))
def test_headroom_is_what_the_checker_finds(seed):
    group, horizon, prices = random_group(seed)
    part, _ = self_schedule(group, horizon, prices, reserve_price=4)

    expected = unit_headroom_mw(group, horizon, part.schedule())
    assert [value(mw) for mw in part.headroom_mw] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("seed", range(60, 100))
def test_a_group_earns_at_least_what_its_units_would_and_no_more_unless_it_ramps_or_rotates(seed):
    _, alone = self_schedule(*random_group(seed))
    group, horizon, prices = random_group(seed, count=3)
    part, together = self_schedule(group, horizon, prices)

    assert together <= 3 * alone + 1e-4
    if not (horizon.cyclic or group.unit.ramp_mw_per_step or group.unit.ramp_down_mw_per_step):
        assert together == pytest.approx(3 * alone, abs=1e-4)
    assert unit_violations(group, horizon, part.schedule()) == []


def follow(unit, count, loads_by_day):
    model = ConcreteModel()
    model.days = Block(range(len(loads_by_day)))
    parts = []
    for day, load in zip(model.days.values(), loads_by_day, strict=True):
        day.unit = Block()
        part = UnitModel(day.unit, Group(unit, count), Horizon(len(load), 1, True), fuel_lines(unit, 1e-6))
        day.balance = Constraint(range(len(load)), rule=lambda _, t, p=part, mw=load: p.power_mw[t] == mw[t])
        parts.append(part)
    model.cost = Objective(expr=sum(part.running_cost + part.switching_cost for part in parts))
    return Problem(model).solve(EXACT).objective, [part.schedule() for part in parts]


def test_cyclic_days_are_separate_and_ramps_do_not_bind_at_a_start_or_stop():
    cost = {"quadratic": 0.01, "linear": 10, "no_load": 100}
    unit = ThermalUnit(name="G", min_mw=80, max_mw=100, ramp_mw_per_step=5, cost=cost, startup_cost=70)

    total, (first, second) = follow(unit, 2, [[200, 100, 100], [0, 100, 0]])

    assert (first.on, first.starts, second.on) == ([2, 1, 1], [1, 0, 0], [0, 1, 0])
    assert total == pytest.approx(5 * 1200 + 2 * 70)


def test_a_minimum_time_wraps_round_a_cyclic_day():
    unit = ThermalUnit(name="G", min_mw=80, max_mw=100, min_up_hours=3, cost={"linear": 10})

    assert follow(unit, 1, [[90, 90, 0, 90]])[1][0].starts == [0, 0, 0, 1]
    with pytest.raises(Infeasible):
        follow(unit, 1, [[90, 0, 0, 90]])
