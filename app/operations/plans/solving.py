"""The part of a planning run that is done in a solver process.

Reading and forecasting take longer than the solve. In the server they would share a core with the polls.
"""

from functools import cache

from sqlalchemy import URL
from sqlalchemy.exc import OperationalError

from app.engines.solver.progress import Report
from app.engines.station.case import PlanCase
from app.engines.station.schedule import Schedule
from app.engines.station.scheduling.planner import make_schedule
from app.operations.plans.drafts import Draft, gather_case
from app.store.database import Database

_database = cache(Database)


def gather_and_solve(task: tuple[URL, Draft], report: Report) -> tuple[PlanCase, Schedule] | OperationalError:
    """It only reads, so the process can be ended at any moment. An outage is for the job to wait out."""
    url, draft = task
    try:
        with _database(url).reading() as connection:
            case = gather_case(connection, draft)
    except OperationalError as outage:
        return outage
    return case, make_schedule(case, report)
