import numpy as np
import pytest

from app.engines.components.thermal.checker import hourly_fuel_cost, unit_costs, unit_violations
from app.engines.components.thermal.cost_lines import fuel_lines
from app.engines.components.thermal.unit import Group, Horizon, InitialState, ThermalUnit, UnitSchedule

UNIT = ThermalUnit(
    name="G",
    min_mw=20,
    max_mw=100,
    ramp_mw_per_step=30,
    startup_limit_mw=40,
    shutdown_limit_mw=50,
    min_up_hours=2,
    min_down_hours=2,
    cost={"quadratic": 0.1, "linear": 10, "no_load": 100},
    startup_cost=5,
    cold_starts=[{"after_hours": 3, "cost": 50}],
    shutdown_cost=1,
)


def run(power, unit=UNIT, hours_off=9):
    on = [int(mw > 0) for mw in power]
    schedule = UnitSchedule(on, power, np.maximum(np.diff(on, prepend=0), 0).tolist())
    return Group(unit, initial=InitialState(on=False, hours=hours_off)), Horizon(len(power), 1), schedule


@pytest.mark.parametrize(
    ("case", "code", "step"),
    [
        (run([30, 0, 0]), "minimum_up_time", 1),
        (run([30, 30, 0, 30]), "minimum_down_time", 3),
        (run([30, 30], hours_off=1), "minimum_down_time", 0),
        (run([30, 19]), "output_limit", 1),
        (run([41, 41]), "output_limit", 0),
        (run([40, 51, 0]), "output_limit", 1),
        (run([30, 61]), "ramp", 1),
        (run([40, 70, 39]), "ramp", 2),
        (run([0, 30], UNIT.model_copy(update={"must_run": True})), "must_run", 0),
    ],
)
def test_each_broken_rule_is_named_with_its_step(case, code, step):
    first = unit_violations(*case)[0]
    assert first.code == code
    assert first.detail.startswith(f"step {step}: G ")


def test_costs_by_hand_with_a_cold_start_and_a_warm_one():
    costs = unit_costs(*run([20, 30, 0, 0, 20]))
    assert (costs.fuel, costs.startup, costs.shutdown) == (340 + 490 + 340, 55, 1)


def test_tangents_lie_below_the_quadratic_and_within_the_tolerance():
    lines = fuel_lines(UNIT, 1e-3)
    short = [
        hourly_fuel_cost(UNIT, 20 + mw) - max(line(mw) for line in lines) for mw in np.linspace(0, 80, 801)
    ]
    assert -1e-9 <= min(short) <= max(short) <= 1e-3 * 2100
    assert (short[0], short[-1]) == pytest.approx((0, 0))
