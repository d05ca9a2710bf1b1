"""A station's earnings over a range of days. Finished days are settled once, and again after a change."""

import contextlib
import logging
import math
import time
from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta
from itertools import groupby

from sqlalchemy import Connection
from sqlalchemy.exc import DatabaseError

from app.engines.station.config import Station
from app.errors import InvalidInput
from app.operations.access.callers import Caller
from app.operations.context import Context
from app.operations.pacing import paced
from app.operations.stations.day_earnings import DayEarnings, Earned, settle_day, total_of, without_telemetry
from app.operations.stations.settlement import settings_of_days
from app.schema import Notice, Schema
from app.series.grid import from_ms
from app.series.kinds import SeriesKind
from app.series.samples import HOLD_MS
from app.store import settled_days, stations
from app.store.series import StoredTracks
from app.store.stations import StationRecord

logger = logging.getLogger(__name__)

MOST_DAYS = 10_000
DEFAULT_DAYS = 30
BEING_SETTLED = "being_settled"

_LOOK_EVERY_S = 60.0
_DAYS_PER_TICK, _WORK_PER_TICK_S = 100, 0.5
"""More would settle a backlog sooner, and take more of the processor from polls."""
_LATE_TELEMETRY = timedelta(minutes=15)
"""The wait after midnight, so that the day's last batches do not have it settled twice."""
_BEYOND_RETENTION = Notice(
    code="beyond_retention",
    detail="The day's telemetry has been deleted, so later changes to its data are not counted.",
)


class Earnings(Schema):
    station_id: str
    first_day: date
    last_day: date
    total: Earned
    """Of the days with settled hours. Its money is null if they are in more than one currency."""
    by_day: list[DayEarnings]
    """Every day that has begun. A running day is settled up to now."""
    warnings: list[Notice]


def get_earnings(
    context: Context,
    caller: Caller,
    station_id: str,
    first_day: date | None,
    last_day: date | None,
    patience_s: float = math.inf,
) -> Earnings:
    """Days that cannot be settled within `patience_s` are left out, and marked `being_settled`."""
    caller.require("read", station_id)
    now, deadline = context.clock(), time.monotonic() + patience_s
    with context.database.reading() as connection:
        record = stations.get(connection, station_id)
        today = record.config.date_of(now)
        last_day = last_day or max(today, first_day or today)
        first_day = first_day or last_day - timedelta(days=DEFAULT_DAYS - 1)
        _check_range(first_day, last_day)
        settings = settings_of_days(connection, record, days_between(first_day, min(last_day, today)))
        stored, metered = (
            settled_days.between(connection, station_id, first_day, last_day),
            _metered_days(connection, record),
        )
    found = {
        day: DayEarnings.model_validate_json(row.earnings)
        for day, row in stored.items()
        if row.earnings and row.is_current
    }
    due = {
        day: station
        for day, station in reversed(settings.items())
        if day not in found and (day in stored or (metered and metered[0] <= day <= metered[1]))
    }
    found |= {one.date: one for one in _settle(context, station_id, due, now, deadline)}
    waiting = [Notice(code=BEING_SETTLED, detail="The day is being settled.")]
    by_day = [
        found.get(day)
        or without_telemetry(station, day, now).model_copy(update={"warnings": waiting} if day in due else {})
        for day, station in settings.items()
    ]
    return Earnings(
        station_id=station_id,
        first_day=first_day,
        last_day=last_day,
        total=total_of(by_day),
        by_day=by_day,
        warnings=list(_warnings(by_day)),
    )


def days_between(first: date, last: date) -> list[date]:
    return [first + timedelta(days=n) for n in range((last - first).days + 1)]


def is_being_settled(day: DayEarnings) -> bool:
    return _warns(day, BEING_SETTLED)


def _warns(day: DayEarnings, code: str) -> bool:
    return any(warning.code == code for warning in day.warnings)


def by_currency(days: Sequence[DayEarnings]) -> list[list[DayEarnings]]:
    """The runs of days in one currency."""
    return [list(run) for _, run in groupby(days, lambda day: day.currency)]


def _check_range(first: date, last: date) -> None:
    if last < first:
        raise InvalidInput("invalid_input", f"last_day: must not be before {first}.")
    if (last - first).days >= MOST_DAYS:
        raise InvalidInput("range_too_large", f"first_day: a range has at most {MOST_DAYS:,} days.")


def _metered_days(connection: Connection, record: StationRecord) -> tuple[date, date] | None:
    """No day outside these has a battery power reading, in any zone that the station has had."""
    extent = StoredTracks(connection, record.id).extent(SeriesKind.BATTERY_POWER)
    if extent is None:
        return None
    zones = [record.config, *(config for config, _ in stations.earlier_settings(connection, record.id))]
    days = [one.date_of(from_ms(ms)) for one in zones for ms in (extent[0], extent[1] + HOLD_MS)]
    return min(days), max(days)


def _settle(
    context: Context, station_id: str, days: dict[date, Station], now: datetime, deadline: float
) -> Iterator[DayEarnings]:
    """At least one, and then as many as the deadline allows. Those that are over are stored."""
    database = context.database
    over = {day: grid for day, station in days.items() if (grid := station.day(day)).end <= now}
    # Earnings can be read even when the database takes no writes.
    if over:
        with contextlib.suppress(DatabaseError), database.writing() as connection:
            stations.get(connection, station_id, lock=True)
            settled_days.watch(connection, station_id, over)
    for day, station in days.items():
        with database.reading() as connection:
            row = settled_days.between(connection, station_id, day, day).get(day) if day in over else None
            before = DayEarnings.model_validate_json(row.earnings) if row and row.earnings else None
            if before and row and row.is_current:
                yield before
                continue
            earned = settle_day(connection, stations.get(connection, station_id), station, day, now)
        if before and before.settled_hours > earned.settled_hours and _is_deleted(context, over[day].start):
            others = [warning for warning in before.warnings if warning != _BEYOND_RETENTION]
            earned = before.model_copy(update={"warnings": [*others, _BEYOND_RETENTION]})
        if row:
            with contextlib.suppress(DatabaseError), database.writing() as connection:
                settled_days.keep(connection, station_id, day, row.revision, earned.model_dump_json())
        yield earned
        if time.monotonic() >= deadline:
            return


def _is_deleted(context: Context, moment: datetime) -> bool:
    kept_days = context.settings.keep_samples_days
    return kept_days is not None and moment < context.clock() - timedelta(days=kept_days)


def _warnings(days: list[DayEarnings]) -> Iterator[Notice]:
    settled, waiting = [day for day in days if day.settled_hours], list(filter(is_being_settled, days))
    if len(runs := by_currency(settled)) > 1:
        changes = ", and ".join(f"{run[0].currency} from {run[0].date}" for run in runs)
        detail = f"The currency is {changes}. Money is added up only over a range with one currency."
        yield Notice(code="several_currencies", detail=detail)
    unheard = [day for day in days if day.hours and not day.settled_hours and not is_being_settled(day)]
    for code, found, text in (
        (BEING_SETTLED, waiting, "The total leaves out what is still being settled"),
        ("days_missing", unheard, "The total leaves out days with no battery_power or no price"),
        (
            "days_incomplete",
            [day for day in settled if day.settled_hours < day.hours - 1e-3],
            "The total leaves out gaps in battery_power or price",
        ),
        (
            "days_without_frequency",
            [day for day in settled if _warns(day, "frequency_gaps")],
            "The total leaves out regulation and reserves during gaps in frequency",
        ),
        (
            "days_without_reserve_price",
            [day for day in settled if _warns(day, "reserve_price_gaps")],
            "The total leaves out reserve that was sold and has no reserve_price",
        ),
        (
            "days_unplanned",
            [day for day in settled if not day.day_ahead],
            "There is no day-ahead plan to compare with",
        ),
        (
            "output_unknown",
            [day for day in settled if getattr(day, "station_revenue", None) is None],
            "The whole station's revenue is unknown, for lack of both renewable_power and a forecast",
        ),
    ):
        if found:
            count = f"{len(found)} days, the first on " if len(found) > 1 else ""
            yield Notice(code=code, detail=f"{text}: {count}{found[0].date}.")


class Settler:
    """Settles finished days in the background, so that the first look at a year is as quick as the next."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._next_look: dict[str, float] = {}

    def tick(self) -> None:
        """The station that has waited longest goes first."""
        deadline = time.monotonic() + _WORK_PER_TICK_S
        with self._context.database.reading() as connection:
            records = stations.list_all(connection) + stations.list_all(connection, archived=True)
        for record in paced(sorted(records, key=lambda one: self._next_look.get(one.id, -math.inf))):
            if not self._next_look.get(record.id, -math.inf) <= time.monotonic() < deadline:
                return
            try:
                has_more = self.catch_up(record, deadline)
            except Exception:
                logger.exception("The days of station %s could not be settled.", record.id)
                has_more = False
            self._next_look[record.id] = time.monotonic() + (0.0 if has_more else _LOOK_EVERY_S)

    def catch_up(self, record: StationRecord, deadline: float = math.inf) -> bool:
        """The newest days first. Returns whether any are left."""
        now = self._context.clock()
        with self._context.database.reading() as connection:
            if (metered := _metered_days(connection, record)) is None:
                return False
            last = min(metered[1], record.config.date_of(now - _LATE_TELEMETRY) - timedelta(days=1))
            unsettled = set(days_between(metered[0], last)) - settled_days.current_dates(
                connection, record.id
            )
            newest = sorted(unsettled, reverse=True)[:_DAYS_PER_TICK]
            settings = settings_of_days(connection, record, newest)
        due = {day: station for day, station in settings.items() if station.day(day).end <= now}
        done = len(list(_settle(self._context, record.id, due, now, deadline)))
        return 0 < done < len(unsettled)
