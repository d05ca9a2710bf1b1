"""The name and the answer of each run, for the list of studies."""

import logging
from datetime import datetime
from functools import partial

from app.operations.access.callers import Caller
from app.operations.context import Context
from app.operations.jobs import control
from app.operations.jobs.large import apart_if_large
from app.store.jobs import Job
from app.web.study_texts import Headline, headline_of

logger = logging.getLogger(__name__)

_MOST_REMEMBERED = 1000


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
    case = control.get_request_json(context, caller, job.id)
    result = control.get_result_json(context, caller, job.id) if job.state == "succeeded" else ""
    work = partial(headline_of, context.studies[job.kind], case, result, job.station_id)
    return apart_if_large(context.settings, len(case) + len(result), work)
