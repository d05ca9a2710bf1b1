import numpy as np
import pytest
from pyomo.core import (
    Binary,
    ConcreteModel,
    Constraint,
    ConstraintList,
    NonNegativeIntegers,
    Objective,
    Var,
    maximize,
    value,
)

from app.engines.solver.branch_and_cut import BranchAndCut
from app.engines.solver.branching import Choices
from app.engines.solver.budget import Deadline, TimeBudget
from app.engines.solver.highs import Cut, Infeasible, Problem, solve
from app.errors import SolverFailure


def test_every_kind_of_row_and_the_constant_reach_the_solver():
    model = ConcreteModel()
    model.x, model.y, model.z = Var(), Var(), Var()
    model.unused = Var(bounds=(3, 5))
    model.ranged = Constraint(expr=(2, model.x, 4))
    model.lower = Constraint(expr=model.y >= -1)
    model.equal = Constraint(expr=model.z == model.x + 1)
    model.cost = Objective(expr=model.x + model.y + model.z + 10)
    assert solve(model).objective == pytest.approx(14)
    assert [v.value for v in (model.x, model.y, model.z, model.unused)] == pytest.approx([2, -1, 3, 3])


def knapsack(capacity):
    model = ConcreteModel()
    model.take = Var(range(3), within=Binary)
    model.fits = Constraint(expr=5 * model.take[0] + 4 * model.take[1] + 3 * model.take[2] <= capacity)
    model.worth = Objective(expr=10 * model.take[0] + 7 * model.take[1] + 5 * model.take[2], sense=maximize)
    return model


def test_integer_variables_take_integer_values():
    outcome = solve(knapsack(7))
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(12))


def test_no_solution_is_an_error_and_loads_nothing():
    model = knapsack(-1)
    with pytest.raises(Infeasible):
        solve(model)
    assert model.take[0].value is None


@pytest.mark.parametrize("seconds", [0.0, 1e-12])
def test_no_solution_by_the_deadline_is_a_time_limit_error(solver_clock, seconds):
    with pytest.raises(SolverFailure, match="within time_limit_s") as failure:
        solve(knapsack(7), {"presolve": "off"}, Deadline(seconds))
    assert failure.value.code == "time_limit"


def test_the_second_look_at_an_infeasible_model_gets_only_the_time_that_is_left(solver_clock):
    solver_clock.seconds_per_solve = 4
    with pytest.raises(Infeasible):
        solve(knapsack(-1), deadline=Deadline(10))
    assert solver_clock.solves == [(0, 10), (4, 6)]


def test_a_misspelt_option_is_refused():
    with pytest.raises(ValueError, match="mip_gap"):
        solve(knapsack(7), {"mip_gap": 0.1})


def test_a_compiled_problem_is_relaxed_fixed_and_priced_without_lasting_effect():
    model = knapsack(7)
    problem = Problem(model)
    assert problem.solve(relaxed=True).objective == pytest.approx(10 + 7 / 2)
    assert problem.duals([model.fits]) == pytest.approx([7 / 4])
    assert problem.solve(fixed=[(model.take[0], 1)]).objective == pytest.approx(10)
    seen = []
    outcome = problem.solve({"presolve": "off"}, warm_start=True, watch=lambda best, _: seen.append(best))
    assert outcome.objective == pytest.approx(12)
    assert seen[0] >= 10
    assert [value for _, value in problem.integer_values()] == [0, 1, 1]


def test_a_cut_binds_later_solves_until_it_is_dropped():
    model = knapsack(7)
    problem = Problem(model)
    problem.add_cuts([Cut(problem.columns([model.take[1]]), np.array([-1.0]))])
    assert problem.solve().objective == pytest.approx(10)
    problem.drop_cuts()
    assert problem.solve().objective == pytest.approx(12)


class NoLazyCuts:
    def __init__(self, problem, model, budget):
        self.problem, self.model, self.budget = problem, model, budget

    def lazy_cuts(self, values, *, thorough):
        return []

    def accept(self, values):
        self.problem.load(values)
        self.budget.incumbent = min(self.budget.incumbent, value(self.model.cost))

    def should_continue(self, nodes):
        return True


@pytest.mark.parametrize("seed", range(12))
def test_branch_and_cut_finds_the_optimum_that_highs_proves(seed):
    random, steps, kinds = np.random.default_rng(seed), range(5), range(3)
    size, fixed_cost, demand = (
        random.uniform(20, 90, 3),
        random.uniform(50, 400, 3),
        random.uniform(50, 300, 5),
    )
    model = ConcreteModel()
    model.on = Var(kinds, steps, within=NonNegativeIntegers, bounds=(0, 3))
    model.made, model.kept = Var(kinds, steps, bounds=(0, 300)), Var(steps, bounds=(0, 25))
    model.drawn = Var(steps, bounds=(-25, 25))
    model.rows = rows = ConstraintList()
    for t in steps:
        rows.add(sum(model.made[:, t]) + model.drawn[t] == demand[t])
        rows.add(model.kept[t] == model.kept[(t - 1) % 5] - model.drawn[t])
        for k in kinds:
            rows.add(model.made[k, t] <= size[k] * model.on[k, t])
            rows.add(model.made[k, t] >= size[k] / 3 * model.on[k, t])
    model.cost = Objective(
        expr=sum(fixed_cost[k] * model.on[k, t] + k * model.made[k, t] for k, t in model.on)
    )
    problem = Problem(model)
    choices = Choices(np.array([problem.columns(model.on[k, :]) for k in kinds]), size)
    stages = [problem.columns([*model.on[:, t], *model.made[:, t], model.drawn[t]]) for t in steps]
    budget = TimeBudget(600).next_search(1e-9)

    assert BranchAndCut(problem, [choices], stages, NoLazyCuts(problem, model, budget), budget).run()
    assert budget.incumbent == pytest.approx(problem.solve({"mip_rel_gap": 0.0}).objective)
