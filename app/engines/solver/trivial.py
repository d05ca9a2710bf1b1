"""A problem that takes no time, which shows whether Pyomo and HiGHS work at all."""

from pyomo.core import Var

from app.engines.solver.progress import Report
from app.engines.solver.template import Template
from app.errors import SolverFailure


def solve_trivial(_case: None, _report: Report) -> None:
    """Solved as a station's plan is, so the test loads nothing into a process that plans do not need."""
    template: Template[float] = Template(1)
    model = template.model
    model.dear, model.cheap = Var(bounds=(0, 1)), Var(bounds=(0, 5))
    template.row(model.dear + model.cheap <= template.number(lambda supply: supply))
    template.maximise(2 * model.dear + model.cheap)
    if abs((income := template.solve(template.program(3.0, 1), 1).outcome.objective) - 4) > 1e-6:
        raise SolverFailure("solver_failed", f"The solver gave {income:g} for a test whose answer is 4.")
