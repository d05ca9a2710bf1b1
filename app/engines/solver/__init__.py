"""The one place that calls HiGHS."""

from app.engines.solver.highs import Infeasible, Outcome, Problem, solve

__all__ = ["Infeasible", "Outcome", "Problem", "solve"]
