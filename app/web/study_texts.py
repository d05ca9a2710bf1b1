"""The parts of the study pages that take as long as a case or a result is large.

Each takes text and gives text, so that it can run in a process of its own.
"""

import json
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from app.engines.studies.study import Study
from app.errors import InvalidInput, IsdcError
from app.schema import parse_json
from app.web.forms import Draft, Form
from app.web.rendering import templates
from app.web.reports import describe, standalone_page


@dataclass(frozen=True)
class Headline:
    name: str
    answer: str = ""
    warnings: int = 0
    violations: int = 0


def headline_of(study: Study[Any, Any], case_json: str, result_json: str, station_id: str | None) -> Headline:
    case = json.loads(case_json)
    name = case.get("name") or (case.get("station") or {}).get("name") or station_id or ""
    if not result_json:
        return Headline(name)
    page = describe(study, study.result_type.model_validate_json(result_json))
    return Headline(page.name or name, page.answer, len(page.warnings), len(page.violations))


def form_of(study: Study[Any, Any]) -> Form:
    return Form(study.case_type, files=study.file_fields)


def filled_form(study: Study[Any, Any], case_json: str) -> str:
    return form_of(study).filled(parse_json(study.case_type, case_json)).html()


def typed_case(draft: Draft) -> bytes:
    return json.dumps(draft.read()).encode()


def refused_form(draft: Draft, error: IsdcError) -> str:
    # Reading it tells which input stands for which field.
    with suppress(InvalidInput):
        draft.read()
    draft.refuse(error)
    return draft.html()


def indented_case(study: Study[Any, Any], case_json: str) -> bytes:
    case: BaseModel = parse_json(study.case_type, case_json)
    return case.model_dump_json(indent=2).encode()


def named_report(study: Study[Any, Any], result_json: str) -> tuple[str, str]:
    report = describe(study, study.result_type.model_validate_json(result_json))
    return report.name, templates.get_template("report.html").render(report=report)


def saved_report(study: Study[Any, Any], result_json: str) -> bytes:
    return standalone_page(study, study.result_type.model_validate_json(result_json)).encode()
