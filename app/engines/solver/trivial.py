"""A problem that takes no time, which shows whether Pyomo and HiGHS work at all."""

from pyomo.core import ConcreteModel, Constraint, Objective, Var

from app.engines.solver.highs import solve
from app.engines.solver.progress import Report
from app.errors import SolverFailure


def solve_trivial(_case: None, _report: Report) -> None:
    model = ConcreteModel()
    model.cheap, model.dear = Var(bounds=(0, 1)), Var(bounds=(0, 5))
    model.demand = Constraint(expr=model.cheap + model.dear >= 3)
    model.cost = Objective(expr=model.cheap + 2 * model.dear)
    if abs((cost := solve(model).objective) - 5) > 1e-6:
        raise SolverFailure("solver_failed", f"The solver gave {cost:g} for a test whose answer is 5.")
