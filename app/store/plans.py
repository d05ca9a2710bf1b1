"""Plan versions. They are added and never changed."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import Any

from sqlalchemy import Connection, Row, bindparam, func, insert, select

from app.engines.station.case import PlanCase, PlanKind
from app.engines.station.config import Station
from app.engines.station.schedule import Schedule
from app.schema import Schema
from app.series.grid import to_ms
from app.store import settled_days
from app.store.tables import plans

_LONGEST_DAY = timedelta(hours=27)


class PlanSummary(Schema):
    id: str
    station_id: str
    date: date
    version: int
    """Counts from 1 for each date."""
    kind: PlanKind
    timezone: str
    step_seconds: int
    effective_from: datetime
    effective_until: datetime
    measured_until: datetime
    """The plan used no measurement from after this."""
    droop_coefficient: float
    trigger: str
    """`request`, `timer`, `limit`, `soc`, `hold`, `settings`, `price`, `forecast` or `reserve`."""
    job_id: str | None
    created_at: datetime

    def fits(self, station: Station) -> bool:
        """Whether its steps are still the station's, whose zone or step length may since have changed."""
        return (self.timezone, self.step_seconds) == (station.timezone, station.step_seconds)


@dataclass(frozen=True)
class PlanRecord:
    summary: PlanSummary
    schedule: Schedule

    @property
    def measured_until(self) -> datetime:
        return self.summary.measured_until


_SUMMARIES = select(*(plans.c[name] for name in PlanSummary.model_fields))
_OF_STATION = plans.c.station_id == bindparam("station")
_OVERLAPPING = _SUMMARIES.where(
    _OF_STATION,
    plans.c.effective_until > bindparam("start"),
    plans.c.effective_until < bindparam("horizon"),
    plans.c.effective_from <= bindparam("end"),
).order_by(plans.c.sequence.desc())
_OF_DAY = _SUMMARIES.where(_OF_STATION, plans.c.date == bindparam("day")).order_by(plans.c.version)
_COUNT_OF_DAY = select(func.count()).where(_OF_STATION, plans.c.date == bindparam("day"))
_IN_ORDER = (
    select(plans.c.id).where(plans.c.id.in_(bindparam("ids", expanding=True))).order_by(plans.c.sequence)
)
_SCHEDULE = select(plans.c.schedule).where(plans.c.id == bindparam("id"))
_INPUTS = select(plans.c.inputs).where(plans.c.id == bindparam("id"))


def _summary(row: Row[Any]) -> PlanSummary:
    return PlanSummary(**row._mapping)


@lru_cache(maxsize=32)
def _parse(schedule: str) -> Schedule:
    return Schedule.model_validate_json(schedule)


def of_day(connection: Connection, station_id: str, day: date) -> list[PlanSummary]:
    """Oldest first."""
    return [_summary(row) for row in connection.execute(_OF_DAY, {"station": station_id, "day": day})]


def overlapping(connection: Connection, station_id: str, start: datetime, end: datetime) -> list[PlanSummary]:
    """The versions that cover any moment from `start` to `end` inclusive, oldest first.

    Those from before the newest proper plan that covers every moment are left out: they govern none.
    """
    where = {"station": station_id, "start": start, "end": end, "horizon": end + _LONGEST_DAY}
    found = []
    with connection.execute(_OVERLAPPING, where) as rows:
        for version in map(_summary, rows):
            found.append(version)
            if (
                version.effective_from <= start
                and end < version.effective_until
                and version.kind != "holding"
            ):
                break
    return found[::-1]


def oldest_first(connection: Connection, versions: list[PlanSummary]) -> list[PlanSummary]:
    by_id = {version.id: version for version in versions}
    return [by_id[plan_id] for plan_id in connection.execute(_IN_ORDER, {"ids": list(by_id)}).scalars()]


def find(connection: Connection, station_id: str, plan_id: str) -> PlanSummary | None:
    row = connection.execute(
        _SUMMARIES.where(_OF_STATION, plans.c.id == plan_id), {"station": station_id}
    ).first()
    return None if row is None else _summary(row)


def last_planned(connection: Connection, station_id: str, until: date) -> PlanSummary | None:
    """The newest version that is not a holding plan, of the latest date up to `until` that has one."""
    query = _SUMMARIES.where(_OF_STATION, plans.c.date <= until, plans.c.kind != "holding")
    query = query.order_by(plans.c.date.desc(), plans.c.version.desc()).limit(1)
    row = connection.execute(query, {"station": station_id}).first()
    return None if row is None else _summary(row)


def last_made(connection: Connection, station_id: str, first: date, last: date) -> dict[date, datetime]:
    """When the newest version of each of these days was made."""
    query = select(plans.c.date, func.max(plans.c.created_at)).where(
        _OF_STATION, plans.c.date.between(first, last)
    )
    rows = connection.execute(query.group_by(plans.c.date), {"station": station_id})
    return {row[0]: row[1] for row in rows}


def load(connection: Connection, summary: PlanSummary) -> PlanRecord:
    text = connection.execute(_SCHEDULE, {"id": summary.id}).scalar_one()
    return PlanRecord(summary, _parse(text))


def load_inputs(connection: Connection, summary: PlanSummary) -> PlanCase:
    text = connection.execute(_INPUTS, {"id": summary.id}).scalar_one()
    return PlanCase.model_validate_json(text)


def count_of_day(connection: Connection, station_id: str, day: date) -> int:
    return connection.execute(_COUNT_OF_DAY, {"station": station_id, "day": day}).scalar_one()


def add(connection: Connection, record: PlanRecord, inputs: PlanCase) -> None:
    texts = {"schedule": record.schedule.model_dump_json(), "inputs": inputs.model_dump_json()}
    connection.execute(insert(plans), {**dict(record.summary), **texts})
    # Later days with no plan fall back on this one's droop.
    settled_days.outdate(connection, record.summary.station_id, to_ms(record.summary.effective_from))
