"""Earnings as tables and charts. Every amount is rounded once, so that rows and columns add up."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from itertools import groupby

from app.engines.station.config import Station
from app.operations.stations.day_earnings import DayEarnings, Earned, total_of
from app.operations.stations.earnings import Earnings, by_currency, is_being_settled
from app.web import charts
from app.web.charts import Chart, Shade, Trace
from app.web.formatting import adding_up
from app.web.money_tables import SOURCES, Row, revenue_rows, signed, sources_of, station_rows

_COLOURS = (charts.BLUE, charts.GREEN, charts.ORANGE, charts.GREY, charts.RED)
_MONTHS_FROM_DAYS = 63
_DECIMALS = {"equivalent_cycles": 2, "curtailed_mwh": 1, "battery_value": 0, "planned": 0}


@dataclass(frozen=True)
class Line:
    """A day, a month or the whole range. An amount is None where it is not known."""

    days: Sequence[DayEarnings]
    earned: Earned
    amounts: dict[str, float | None]

    @property
    def is_being_settled(self) -> bool:
        return any(map(is_being_settled, self.days))


@dataclass(frozen=True)
class EarningsView:
    station: Station
    earnings: Earnings

    @cached_property
    def settled(self) -> list[DayEarnings]:
        return [day for day in self.earnings.by_day if day.settled_hours]

    @cached_property
    def sources(self) -> dict[str, str]:
        return {name: SOURCES[name] for name in sources_of(self.station, self.settled)}

    @property
    def is_being_settled(self) -> bool:
        return any(map(is_being_settled, self.earnings.by_day))

    @property
    def parts(self) -> list[list[DayEarnings]]:
        return by_currency(self.settled)

    @cached_property
    def adds_more_than_its_revenue(self) -> bool:
        """Or less. If not, a column of what the battery adds would only repeat its revenue."""
        pairs = ((getattr(day, name) for name in ("battery_value", "total_revenue")) for day in self.settled)
        return any(added is not None and abs(added - own) >= 0.5 for added, own in pairs)

    @property
    def has_unplanned_days(self) -> bool:
        return any(day.day_ahead is None for day in self.settled)

    @cached_property
    def by_source(self) -> list[Row]:
        """The columns are: actual, actual on the days with a plan, the plan, and the difference."""
        total, planned = self.earnings.total, [day for day in self.settled if day.day_ahead]
        rows = revenue_rows(self.station, [total, total_of(planned) if planned else None, total.day_ahead])

        def with_difference(row: Row) -> Row:
            _, actual, expected = row.amounts
            difference = None if actual is None or expected is None else round(actual) - round(expected)
            return replace(row, amounts=[*row.amounts, difference])

        return list(map(with_difference, rows))

    @property
    def whole_station(self) -> list[Row]:
        return station_rows([self.earnings.total])

    @cached_property
    def days(self) -> list[Line]:
        exact = [self._amounts(day) for day in self.earnings.by_day]
        totals = dict(zip(self.sources, self._source_totals(), strict=True))
        columns = {
            name: _rounded([one[name] for one in exact], _DECIMALS.get(name, 0), totals.get(name))
            for name in (*self.sources, *_DECIMALS)
        }
        return [
            self._line([day], day, {name: column[index] for name, column in columns.items()})
            for index, day in enumerate(self.earnings.by_day)
        ]

    @cached_property
    def months(self) -> list[Line]:
        if len(self.days) < _MONTHS_FROM_DAYS:
            return []
        months = groupby(self.days, lambda line: line.days[0].date.replace(day=1))
        return [self._sum(list(lines)) for _, lines in months]

    @cached_property
    def total(self) -> Line:
        return self._sum(self.days)

    def _source_totals(self) -> list[float | None]:
        """As the table by source shows them."""
        shown = {row.label: row.amounts[0] for row in self.by_source}
        return [
            shown.get(label, 0.0) if self.earnings.total.currency else None for label in self.sources.values()
        ]

    def _amounts(self, earned: Earned) -> dict[str, float | None]:
        others = {name: getattr(earned, name, None) for name in _DECIMALS}
        planned = earned.day_ahead.total_revenue if earned.day_ahead else None
        return {name: signed(earned, name) for name in self.sources} | others | {"planned": planned}

    def _sum(self, lines: Sequence[Line]) -> Line:
        days = [day for line in lines for day in line.days]
        earned = total_of(days)
        sums = {
            name: None if amount is None else sum(line.amounts[name] or 0.0 for line in lines)
            for name, amount in self._amounts(earned).items()
        }
        return self._line(days, earned, sums)

    def _line(self, days: Sequence[DayEarnings], earned: Earned, amounts: dict[str, float | None]) -> Line:
        parts = [amounts[name] for name in self.sources]
        return Line(days, earned, amounts | {"total": None if None in parts else sum(filter(None, parts))})

    @property
    def charts(self) -> list[Chart]:
        lines, currency = self.days, self.earnings.total.currency
        if not self.settled or currency is None:
            return []
        colours = dict(zip(SOURCES, _COLOURS, strict=True))
        traces = [
            Trace(label, [line.amounts[name] for line in lines], colours[name], "bar")
            for name, label in self.sources.items()
        ]
        traces.append(
            Trace("Day-ahead plan", [line.amounts["planned"] for line in lines], charts.INK, "marks")
        )
        dates = [line.days[0].date for line in lines]
        x_axis = {
            "type": "date",
            "range": [_noon_before(dates[0]), f"{dates[-1]}T12:00"],
            "tickformat": "%-d %b" if len(dates) <= 366 else "%b %Y",
            "hoverformat": "%a %-d %b %Y",
            "tickangle": 0,
        }
        if len(dates) <= 14:
            x_axis["tickvals"] = [str(day) for day in dates[:: -(-len(dates) // 4)]]
        title, positions = "Revenue by day and source", [str(day) for day in dates]
        return [
            Chart(
                title,
                positions,
                "",
                currency,
                traces,
                decimals=0,
                wide=True,
                x_axis=x_axis,
                shades=self._gaps(),
            )
        ]

    def _gaps(self) -> list[Shade]:
        def state(day: DayEarnings) -> str:
            return "" if day.settled_hours else "Being settled" if is_being_settled(day) else "No data"

        runs = [(name, list(days)) for name, days in groupby(self.earnings.by_day, state) if name]
        return [
            Shade(name, _noon_before(days[0].date), f"{days[-1].date}T12:00", charts.GREY)
            for name, days in runs
        ]


def _noon_before(day: date) -> str:
    return f"{day - timedelta(days=1)}T12:00"


def _rounded(amounts: Sequence[float | None], decimals: int, total: float | None) -> list[float | None]:
    known = iter(adding_up([amount for amount in amounts if amount is not None], decimals, total))
    return [None if amount is None else next(known) for amount in amounts]
