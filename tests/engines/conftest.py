import math

import highspy
import pytest


class SolverClock:
    """Stands in for the monotonic clock. It moves only when HiGHS solves, or when a test moves it."""

    def __init__(self):
        self.now, self.seconds_per_solve = 0.0, 0.0
        self.solves = []
        """When each solve started, and its time limit."""

    def latest_end(self):
        """The latest time until which any solve was allowed to run."""
        return max((start + limit for start, limit in self.solves), default=-math.inf)


@pytest.fixture
def solver_clock(monkeypatch):
    clock, run = SolverClock(), highspy.Highs.run

    def timed_run(highs):
        clock.solves.append((clock.now, highs.getOptionValue("time_limit")[1]))
        status = run(highs)
        clock.now += clock.seconds_per_solve
        return status

    monkeypatch.setattr("app.engines.solver.budget.monotonic", lambda: clock.now)
    monkeypatch.setattr(highspy.Highs, "run", timed_run)
    return clock
