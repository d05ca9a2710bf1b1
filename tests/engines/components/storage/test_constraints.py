"""The shared SOC balance and operating modes, on models small enough to solve by hand."""

import pytest
from pyomo.core import ConcreteModel, Objective, Param, Var, maximize, value

from app.engines.components.storage.constraints import Mode, add_exclusive_modes, add_soc_balance
from app.engines.solver.highs import solve


def levels(model):
    model.del_component("objective")
    model.objective = Objective(expr=sum(model.stored.values()))
    solve(model)
    return [stored.value for stored in model.stored.values()]


def test_self_discharge_takes_its_share_before_each_steps_change():
    model = ConcreteModel()
    model.stored = Var(range(2))
    starts = add_soc_balance(model, model.stored.values(), 10, [2, -1], retention=[0.9, 0.5])
    assert levels(model) == pytest.approx([11, 4.5])
    assert [value(start) for start in starts] == pytest.approx([10, 11])


def test_a_built_balance_follows_a_changed_initial_energy_and_inflow():
    model = ConcreteModel()
    model.stored, model.gain = Var(range(2)), Var(bounds=(3, 3))
    model.initial, model.drift = Param(initialize=10, mutable=True), Param(initialize=1, mutable=True)
    add_soc_balance(model, model.stored.values(), model.initial, [model.drift * model.gain] * 2)
    assert levels(model) == pytest.approx([13, 16])
    model.initial, model.drift = 20, -2
    assert levels(model) == pytest.approx([14, 8])


def test_a_repeating_day_puts_back_what_it_takes():
    model = ConcreteModel()
    model.stored, model.refill = Var(range(2), bounds=(0, None)), Var()
    add_soc_balance(model, model.stored.values(), model.stored[1], [-4, model.refill])
    assert levels(model) == pytest.approx([0, 4])
    assert model.refill.value == pytest.approx(4)


@pytest.mark.parametrize(
    ("prices", "minimums", "expected"),
    [
        ((2, 1), (0, 0), [3, 0]),
        ((1, 2), (0, 0), [0, 3]),
        ((2, 1), (4, 0), [0, 3]),
        ((1, 2), (0, 4), [3, 0]),
        ((1, 2), (4, 4), [0, 0]),
        ((1, 2), (1, 1), [0, 3]),
        ((1, 3, 2), (0, 0, 0), [0, 3, 0]),
        ((1, 2, 3), (0, 0, 0), [0, 0, 3]),
    ],
)
def test_only_the_best_paid_mode_that_can_reach_its_minimum_runs(prices, minimums, expected):
    model = ConcreteModel()
    model.power = Var(range(len(prices)), bounds=(0, 3))
    powers = list(model.power.values())
    modes = [Mode({0: power}, least) for power, least in zip(powers, minimums, strict=True)]
    add_exclusive_modes(model, modes, [0])
    revenue = sum(price * power for price, power in zip(prices, powers, strict=True))
    model.objective = Objective(expr=revenue, sense=maximize)
    solve(model)
    assert [power.value for power in powers] == pytest.approx(expected)
