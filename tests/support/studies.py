"""A study that does what a test tells it to, and stand-ins for a solver that goes wrong."""

import os
import time
from pathlib import Path
from typing import Literal

from app.engines.solver.progress import Progress
from app.engines.studies.study import Study
from app.errors import SolverFailure
from app.schema import Schema
from app.series.table import Table


class Errand(Schema):
    action: Literal["answer", "hang", "refuse", "crash", "raise"] = "answer"
    number: float = 21
    pid_file: str | None = None
    """Written when the study starts."""
    until_file: str | None = None
    """A hang ends when this exists."""


class Answer(Schema):
    doubled: float
    pid: int


def run_errand(case, report):
    if case.pid_file:
        Path(case.pid_file + ".new").write_text(str(os.getpid()))
        Path(case.pid_file + ".new").replace(case.pid_file)
    report(Progress(fraction=0.5, detail="halfway"))
    while case.action == "hang" and not (case.until_file and Path(case.until_file).exists()):
        time.sleep(0.02)
    if case.action == "refuse":
        raise SolverFailure("infeasible", "Step 47: upward reserve is short by 31 MW.")
    if case.action == "crash":
        os._exit(7)
    if case.action == "raise":
        raise ZeroDivisionError("a fault in the engine")
    return Answer(doubled=2 * case.number, pid=os.getpid())


def answer_tables(answer):
    return [Table("answer", ["doubled"], [[answer.doubled]])]


ERRAND = Study("errand", "Does as it is told.", Errand, Answer, run_errand, Errand, answer_tables)


def hanging_solver(case, report):
    return run_errand(Errand(action="hang"), report)


def crashing_solver(case, report):
    return run_errand(Errand(action="crash"), report)


def overpowering_solver(task, report):
    """Plans for a battery ten times as strong, and lets the checker judge that against the true case."""
    from app.engines.station.scheduling.checker import check_schedule
    from app.operations.plans.solving import gather_and_solve

    case, schedule = gather_and_solve(task, report)
    steps = [step.model_copy(update={"power_mw": 10 * step.power_mw}) for step in schedule.steps]
    schedule = schedule.model_copy(update={"steps": steps})
    return case, schedule.model_copy(update={"violations": check_schedule(case, schedule)})
