"""The name and the answer of each run, for the list of studies."""

import json
import logging
from dataclasses import dataclass
from datetime import datetime

from app.operations.access.callers import Caller
from app.operations.context import Context
from app.operations.jobs import control
from app.store.jobs import Job
from app.web.reports import describe

logger = logging.getLogger(__name__)

_MOST_REMEMBERED = 1000


@dataclass(frozen=True)
class Headline:
    name: str
    answer: str = ""
    warnings: int = 0
    violations: int = 0


_remembered: dict[tuple[str, datetime, bool], Headline] = {}


def headline(context: Context, caller: Caller, job: Job) -> Headline:
    """It is remembered, because the list refreshes itself and a result may be many megabytes."""
    key = job.id, job.created_at, job.state == "succeeded"
    if (found := _remembered.get(key)) is None:
        try:
            found = _work_out(context, caller, job)
        except Exception:
            logger.exception("Job %s is listed without its name and answer.", job.id)
            return Headline("")
        if len(_remembered) >= _MOST_REMEMBERED:
            _remembered.clear()
        _remembered[key] = found
    return found


def _work_out(context: Context, caller: Caller, job: Job) -> Headline:
    case = json.loads(control.get_request_json(context, caller, job.id))
    name = case.get("name") or (case.get("station") or {}).get("name") or job.station_id or ""
    if job.state != "succeeded":
        return Headline(name)
    study = context.studies[job.kind]
    page = describe(
        study, study.result_type.model_validate_json(control.get_result_json(context, caller, job.id))
    )
    return Headline(page.name or name, page.answer, len(page.warnings), len(page.violations))
