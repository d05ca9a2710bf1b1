"""Each kind of study's result page."""

from collections.abc import Callable
from typing import Any

from pydantic import BaseModel

from app.engines.studies.study import Study
from app.web.formatting import cell, words
from app.web.rendering import STATIC, plotly_script, templates
from app.web.reports import backtest, economics, fleet, grid, market, operation, planning, sizing
from app.web.reports.report import Column, Report, page_table

PAGES: dict[str, Callable[[Any], Report]] = {
    "backtest": backtest.describe,
    "grid-dispatch": grid.describe,
    "storage-planning": planning.describe,
    "storage-operation": operation.describe,
    "economics": economics.describe,
    "storage-sizing": sizing.describe,
    "market-bidding": market.describe,
    "fleet-dispatch": fleet.describe,
}


def describe(study: Study[Any, Any], result: BaseModel) -> Report:
    """A study with no page of its own shows its tables."""
    if study.name in PAGES:
        return PAGES[study.name](result)
    tables = [
        page_table(words(table.name), table.records(), [Column(words(c), cell, c) for c in table.columns])
        for table in study.tables(result)
    ]
    return Report("", study.summary, [], [], tables)


def standalone_page(study: Study[Any, Any], result: BaseModel) -> str:
    """One file that opens anywhere, with no server and no internet."""
    scripts = [path.read_text(encoding="utf-8") for path in (plotly_script(), STATIC / "charts.js")]
    return templates.get_template("standalone.html").render(
        kind=study.name,
        report=describe(study, result),
        style=(STATIC / "console.css").read_text(encoding="utf-8"),
        scripts=[script.replace("</script", r"<\/script") for script in scripts],
    )
