"""A study's result as a page: the answer first, then figures, charts and tables."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from app.schema import Notice
from app.series.table import Record, Table
from app.web.charts import THERMAL, Chart, Positions, Trace
from app.web.formatting import number, percent
from app.web.heat_map import HeatMap


@dataclass(frozen=True)
class Figure:
    label: str
    value: str
    detail: str = ""


@dataclass(frozen=True)
class Report:
    name: str
    answer: str
    figures: Sequence[Figure]
    charts: Sequence[Chart | HeatMap]
    tables: Sequence[Table]
    """Made by `page_table`."""
    warnings: Sequence[Notice] = ()
    violations: Sequence[Notice] = ()


class Column:
    """A column on a page: its heading, and how it writes one or more fields of a study's table."""

    def __init__(self, heading: str, write: Callable[..., str], *fields: str) -> None:
        self.heading, self._write, self._fields = heading, write, fields

    def text(self, record: Record) -> str:
        return self._write(*(record[field] for field in self._fields))


def page_table(title: str, records: Iterable[Record], columns: Sequence[Column]) -> Table:
    """Rows of a study's table as people read them. A page chooses and formats, and computes nothing."""
    rows = [[column.text(record) for column in columns] for record in records]
    return Table(title, [column.heading for column in columns], rows)


def as_number(decimals: int) -> Callable[[float | None], str]:
    return lambda value: number(value, decimals)


def as_percent(decimals: int) -> Callable[[float | None], str]:
    return lambda value: percent(value, decimals)


def time_axis(steps: int, step_seconds: float, start: datetime | None = None) -> tuple[Positions, str]:
    """The edges of the steps, and the axis's title."""
    if start is None:
        return [round(k * step_seconds / 3600, 4) for k in range(steps + 1)], "Hours from the start"
    return [start + timedelta(seconds=k * step_seconds) for k in range(steps + 1)], f"Time, {start.tzname()}"


def thermal_stack(power_mw: Mapping[str, Sequence[float]]) -> list[Trace]:
    """The largest producers at the bottom. When colours run out, the rest are drawn as one."""
    running = sorted(((name, mw) for name, mw in power_mw.items() if any(mw)), key=lambda unit: -sum(unit[1]))
    if len(running) > len(THERMAL):
        running, rest = running[: len(THERMAL) - 1], running[len(THERMAL) - 1 :]
        total = [sum(step) for step in zip(*(mw for _, mw in rest), strict=True)]
        running.append((f"{len(rest)} other units", total))
    return [Trace(name, mw, shade, "area") for (name, mw), shade in zip(running, THERMAL, strict=False)]


def gap_figure(status: str, gap: float) -> Figure:
    return Figure(
        "Proven gap", percent(gap, 2), "as asked" if status == "optimal" else "the search stopped early"
    )
