"""A machine runs at 0 or from 5 to 10 MW, and the relaxation runs it at 3 MW to meet a need of 3 MW."""

from types import SimpleNamespace

import numpy as np
import pytest
from pyomo.core import Binary, ConcreteModel, ConstraintList, Objective, Var

from app.engines.solver.budget import Stopped, TimeBudget
from app.engines.solver.highs import Problem
from app.engines.solver.search import solve_in_stages


def search(time_limit_s, repair):
    model = ConcreteModel()
    model.on, model.power, model.bought = Var(within=Binary), Var(bounds=(0, 10)), Var(bounds=(0, 3))
    model.rows = ConstraintList()
    model.rows.add(model.power >= 5 * model.on)
    model.rows.add(model.power <= 10 * model.on)
    model.rows.add(model.power + model.bought >= 3)
    model.cost = Objective(expr=model.power + 3 * model.bought)
    problem, store = Problem(model), SimpleNamespace(infeasible_steps=lambda: np.array([True]))
    budget = TimeBudget(time_limit_s).next_search(0.01)
    return solve_in_stages(problem, [store], [lambda: repair(problem, model)], lambda: problem, budget)


def switch_off(problem, model):
    return problem.solve(relaxed=True, fixed=[(model.on, 0)])


def test_the_integer_search_gets_the_time_that_the_linear_programs_leave(solver_clock):
    solver_clock.seconds_per_solve = 20
    outcome = search(60, switch_off)
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(5))
    assert solver_clock.solves[-1] == (40, 20)


def test_at_the_limit_the_repaired_schedule_is_returned_with_its_gap(solver_clock):
    solver_clock.seconds_per_solve = 40
    outcome = search(60, switch_off)
    assert (outcome.status, outcome.objective, outcome.gap) == ("feasible", 9, pytest.approx((9 - 3) / 9))
    assert len(solver_clock.solves) == 2


def test_a_slow_relaxation_does_not_take_the_time_for_a_first_schedule(solver_clock):
    solver_clock.seconds_per_solve = 100
    assert search(60, lambda problem, model: None).objective == pytest.approx(5)
    assert solver_clock.solves[-1] == (100, 60)


def test_no_schedule_in_time_is_a_time_limit_error(solver_clock):
    def fail_slowly(problem, model):
        solver_clock.now += 61

    with pytest.raises(Stopped, match="within time_limit_s") as failure:
        search(60, fail_slowly)
    assert failure.value.code == "time_limit"
