"""Check a study's case. A large one goes to a process of its own, because pydantic would stop every poll."""

import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from pydantic import BaseModel

from app.engines.studies.case_files import parse_sent_case
from app.engines.studies.study import InlineFiles, Study
from app.errors import SolverFailure, TooLarge
from app.operations.jobs.large import LARGE_BYTES, apart
from app.schema import Notice, parse_data
from app.series.files.apart import needs_own_process
from app.series.files.sheet import unreadable
from app.series.json_text import load_json
from app.settings import Settings

SentCase = BaseModel | bytes | dict[str, Any]
"""A case, its JSON as it was sent, or the fields of a form."""


class CheckedCase(NamedTuple):
    text: str
    station_id: str | None
    warnings: list[Notice]
    """From reading its files."""


@dataclass(frozen=True)
class _Task:
    case_type: type[BaseModel]
    inline_files: InlineFiles | None
    station_of: Callable[[Any], str | None] | None
    case: SentCase
    files: Mapping[str, bytes] | None


def check_case(
    settings: Settings, study: Study[Any, Any], case: SentCase, files: Mapping[str, bytes] | None
) -> CheckedCase:
    station_of = study.stored.station_id if study.stored else None
    task = _Task(study.case_type, study.inline_files, station_of, case, files)
    checked = _check_apart(settings, task) if _is_large(task) else _check(task)
    if files is not None and len(checked.text) > settings.max_case_mb << 20:
        detail = f"With its files, the case is over {settings.max_case_mb} MB. Run it with isdc run."
        raise TooLarge("body_too_large", detail)
    return checked


def _is_large(task: _Task) -> bool:
    if isinstance(task.case, BaseModel):
        return False
    files = list(task.files.values()) if task.files else []
    content = task.case if isinstance(task.case, bytes) else pickle.dumps(task.case)
    return sum(map(len, (content, *files))) > LARGE_BYTES or any(map(needs_own_process, files))


def _check_apart(settings: Settings, task: _Task) -> CheckedCase:
    try:
        return apart(settings, partial(_check, task))
    except SolverFailure as error:
        if error.code == "solver_crashed":
            raise unreadable(
                "The reader stopped on this case: a file is damaged, or memory ran out."
            ) from None
        raise


def _check(task: _Task) -> CheckedCase:
    fields = load_json(task.case) if isinstance(task.case, bytes) else task.case
    warnings: list[Notice] = []
    if isinstance(fields, BaseModel):
        case = fields
    elif task.files is None:
        case = parse_data(task.case_type, fields)
    else:
        case, warnings = parse_sent_case(task.case_type, task.inline_files, fields, task.files)
    return CheckedCase(case.model_dump_json(), task.station_of(case) if task.station_of else None, warnings)
