"""Plans, series and study results as files for a spreadsheet."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from app.engines.station.schedule import Expected
from app.engines.studies.study import Study
from app.errors import NotFound
from app.operations.access.callers import Caller
from app.operations.context import Context
from app.operations.jobs import control
from app.operations.jobs.large import apart_if_large
from app.operations.plans.offers import Offers, StandingOffer
from app.operations.plans.versions import Plan, PlanStep
from app.operations.stations.day_earnings import FIGURES, Earned
from app.operations.stations.earnings import Earnings
from app.operations.stations.series import StoredSeries, span_end
from app.series.export import to_csv, to_xlsx
from app.series.grid import from_ms
from app.series.kinds import SeriesKind
from app.series.table import Cell, Table

_OF_THE_DAY = ["droop_coefficient", "gain_mw_per_hz", "currency"]

DownloadFormat = Literal["csv", "xlsx"]
MEDIA_TYPES: dict[DownloadFormat, str] = {
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


@dataclass(frozen=True)
class Download:
    filename: str
    """Letters, digits, dots, hyphens and underscores only, so it is safe in a header and in a path."""
    media_type: str
    content: bytes


def download_tables(
    stem: str, tables: Sequence[Table], file_format: DownloadFormat, table: str | None = None
) -> Download:
    """A workbook holds every table and a CSV file the first, unless one is named."""
    chosen = [each for each in tables if table in (None, each.name)]
    if not chosen:
        names = [each.name for each in tables]
        detail = f"table: there is no {table!r}. The tables are: {', '.join(names)}."
        raise NotFound("unknown_table", detail if names else "The result has no tables.", {"choices": names})
    if len(tables) > 1 and (table or file_format == "csv"):
        stem = f"{stem}-{chosen[0].name}"
    content = to_csv(chosen[0]) if file_format == "csv" else to_xlsx(chosen)
    filename = re.sub(r"[^A-Za-z0-9_.-]", "_", f"{stem}.{file_format}")
    return Download(filename, MEDIA_TYPES[file_format], content)


def download_plan(plan: Plan, file_format: DownloadFormat, table: str | None = None) -> Download:
    version = "" if plan.version is None else f"-v{plan.version}"
    return download_tables(
        f"{plan.station_id}-plan-{plan.date}{version}", plan_tables(plan), file_format, table
    )


def download_series(station_id: str, series: StoredSeries, file_format: DownloadFormat) -> Download:
    return download_tables(f"{station_id}-{series.kind}", [series_table(series)], file_format)


def download_result(
    context: Context, caller: Caller, job_id: str, file_format: DownloadFormat, table: str | None = None
) -> Download:
    result = control.get_result_json(context, caller, job_id)
    study = context.studies.get(control.get_job(context, caller, job_id).kind)
    if study is None:
        return download_plan(Plan.model_validate_json(result), file_format, table)
    work = partial(_download_study, study, result, f"{study.name}-{job_id}", file_format, table)
    return apart_if_large(context.settings, len(result), work)


def _download_study(
    study: Study[Any, Any], result: str, stem: str, file_format: DownloadFormat, table: str | None
) -> Download:
    tables = study.tables(study.result_type.model_validate_json(result))
    return download_tables(stem, tables, file_format, table)


def download_offers(offers: Offers, file_format: DownloadFormat) -> Download:
    table = Table.from_records("offers", list(StandingOffer.model_fields), list(map(dict, offers.offers)))
    return download_tables(f"offers-{offers.station_id}-{offers.date}", [table], file_format, None)


def download_earnings(earnings: Earnings, file_format: DownloadFormat, table: str | None = None) -> Download:
    def flat(earned: Earned) -> dict[str, Cell]:
        expected = {f"day_ahead_{n}": getattr(earned.day_ahead, n, None) for n in Expected.model_fields}
        return {n: getattr(earned, n) for n in ("currency", "hours", "settled_hours", *FIGURES)} | expected

    span, total = {"first_day": earnings.first_day, "last_day": earnings.last_day}, flat(earnings.total)
    notices: list[list[Cell]] = [[None, one.code, one.detail] for one in earnings.warnings]
    notices += [[day.date, one.code, one.detail] for day in earnings.by_day for one in day.warnings]
    tables = [
        Table("by_day", ["date", *total], [[day.date, *flat(day).values()] for day in earnings.by_day]),
        Table.from_records("total", [*span, *total], [{**span, **total}]),
        Table("notices", ["date", "code", "detail"], notices),
    ]
    stem = f"{earnings.station_id}-earnings-{earnings.first_day}-to-{earnings.last_day}"
    return download_tables(stem, tables, file_format, table)


def plan_tables(plan: Plan) -> list[Table]:
    # A step's row is enough to follow it, so it carries the day's droop too.
    records = [
        {**dict(step), **{name: getattr(plan, name) for name in _OF_THE_DAY}}
        | {f"reserves.{name}": mw for name, mw in step.reserves.items()}
        for step in plan.steps
    ]
    # Columns are only ever added at the end, for those who read them by position.
    first = [name for name, field in PlanStep.model_fields.items() if field.is_required()] + _OF_THE_DAY
    columns = list(dict.fromkeys(name for names in (first, *records) for name in names if name != "reserves"))
    whole = [
        name
        for name in Plan.model_fields
        if name not in ("steps", "expected", "warnings", "violations", "offers")
    ]
    summary: list[list[Cell]] = [[name, getattr(plan, name)] for name in whole]
    summary += [[f"expected_{name}", value] for name, value in plan.expected]
    notices = [
        [level, notice.code, notice.detail]
        for level, found in (("warning", plan.warnings), ("violation", plan.violations))
        for notice in found
    ]
    return [
        Table("steps", columns, [[record.get(name) for name in columns] for record in records]),
        Table("summary", ["field", "value"], summary),
        Table("notices", ["level", "code", "detail"], notices),
    ]


def series_table(series: StoredSeries) -> Table:
    """The header names the unit in a form that the file reader knows, so the table can be sent again."""
    samples, zone = series.samples, series.station.zone
    unit = series.unit.lower().replace("/mw/h", "/mwh").replace("/", "_per_").replace("·", "_")
    columns: dict[str, Sequence[Cell]] = {
        "time": [from_ms(ms).astimezone(zone) for ms in samples.time.tolist()]
    }
    if not series.kind.is_measured:
        columns["end"] = [end and end.astimezone(zone) for end in map(span_end, samples.end.tolist())]
    columns[f"{series.kind}_{unit}"] = samples.value.tolist()
    if series.kind is SeriesKind.FREQUENCY_INTEGRAL_FORECAST:
        columns[f"sigma_{unit}"] = [None if math.isnan(sigma) else sigma for sigma in samples.sigma.tolist()]
    return Table(str(series.kind), list(columns), list(zip(*columns.values(), strict=True)))
