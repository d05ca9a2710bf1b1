"""Entries of the audit log in words."""

import contextlib
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from app.engines.station.config import Station
from app.operations.plans.causes import differences
from app.store.audit import AuditEntry
from app.web.plain_text import moment_text, path_text, value_text

_TIMES = {"since", "until", "start", "end", "issued_at"}
_UNSAID = {"placed_by", "after"}
"""The first is the actor, and the second all of a new station's settings."""


@dataclass(frozen=True)
class AuditLine:
    entry: AuditEntry
    time: datetime
    """In the zone of the station whose log is shown, or else in UTC."""
    facts: list[str]


def describe(entry: AuditEntry, station: Station | None) -> AuditLine:
    zone, detail = station.zone if station else UTC, entry.detail

    def text(name: str, value: Any) -> str:
        with contextlib.suppress(ValueError):
            if name in _TIMES and isinstance(value, str):
                return moment_text(datetime.fromisoformat(value).astimezone(zone))
        return value_text(value)

    if "before" in detail:
        changes = differences(detail["before"], detail.get("after"))
        facts = [f"{path_text(path)}: {value_text(old)} → {value_text(new)}" for path, old, new in changes]
    else:
        unsaid = _UNSAID | ({"id"} if entry.station_id else set())
        given = ((name, value) for name, value in detail.items() if value is not None and name not in unsaid)
        facts = [f"{path_text(name)}: {text(name, value)}" for name, value in given]
    return AuditLine(entry, entry.time.astimezone(zone), facts)
