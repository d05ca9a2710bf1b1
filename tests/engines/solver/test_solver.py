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

from app.engines.solver import Cut, Infeasible, Problem, solve
from app.engines.solver.branch_and_cut import BranchAndCut, Choices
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


def test_integers_stay_whole():
    outcome = solve(knapsack(7))
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(12))


def test_no_solution_is_an_error_and_loads_nothing():
    model = knapsack(-1)
    with pytest.raises(Infeasible):
        solve(model)
    assert model.take[0].value is None


def test_a_stop_before_any_solution_is_a_failure():
    with pytest.raises(SolverFailure, match="Time limit"):
        solve(knapsack(7), {"time_limit": 0.0, "presolve": "off"})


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
    assert problem.solve({"presolve": "off"}, warm_start=True, watch=seen.append).objective == pytest.approx(
        12
    )
    assert seen[0].incumbent >= 10
    assert [value for _, value in problem.integer_values()] == [0, 1, 1]


def test_a_cut_binds_later_solves_until_it_is_dropped():
    model = knapsack(7)
    problem = Problem(model)
    problem.add_cuts([Cut(problem.columns([model.take[1]]), np.array([-1.0]))])
    assert problem.solve().objective == pytest.approx(10)
    problem.drop_cuts()
    assert problem.solve().objective == pytest.approx(12)


class Exact:
    """Asks the branch-and-cut search for the optimum, and adds no rule of its own."""

    leeway = np.inf

    def __init__(self, problem, model):
        self.problem, self.model, self.incumbent = problem, model, np.inf

    @property
    def cutoff(self):
        return self.incumbent - 1e-6

    def broken_rules(self, values, *, in_depth):
        return []

    def accept(self, values):
        self.problem.load(values)
        self.incumbent = min(self.incumbent, value(self.model.cost))

    def goes_on(self, bound, nodes):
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
    model.rules = rules = ConstraintList()
    for t in steps:
        rules.add(sum(model.made[:, t]) + model.drawn[t] == demand[t])
        rules.add(model.kept[t] == model.kept[(t - 1) % 5] - model.drawn[t])
        for k in kinds:
            rules.add(model.made[k, t] <= size[k] * model.on[k, t])
            rules.add(model.made[k, t] >= size[k] / 3 * model.on[k, t])
    model.cost = Objective(
        expr=sum(fixed_cost[k] * model.on[k, t] + k * model.made[k, t] for k, t in model.on)
    )
    problem = Problem(model)
    choices = Choices(np.array([problem.columns(model.on[k, :]) for k in kinds]), size)
    stages = [problem.columns([*model.on[:, t], *model.made[:, t], model.drawn[t]]) for t in steps]
    judge = Exact(problem, model)

    assert BranchAndCut(problem, [choices], stages, judge).run()
    assert judge.incumbent == pytest.approx(problem.solve({"mip_rel_gap": 0.0}).objective)
