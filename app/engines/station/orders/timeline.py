"""Which plan governs a moment, and where it will take the battery."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Generic, Protocol, TypeVar

from app.engines.components.storage.battery import Battery
from app.engines.station.schedule import Schedule, Step
from app.schema import Schema
from app.series.grid import to_ms


class Version(Protocol):
    @property
    def schedule(self) -> Schedule: ...

    @property
    def measured_until(self) -> datetime: ...


class Hold(Schema):
    """An operator's order, which overrides every plan while it lasts."""

    power_mw: float
    droop_coefficient: float
    since: datetime
    until: datetime
    reason: str | None = None
    placed_by: str | None = None


_Version = TypeVar("_Version", bound=Version, covariant=True)


@dataclass(frozen=True)
class Timeline(Generic[_Version]):
    versions: Sequence[_Version]
    """Oldest first."""
    holds: Sequence[Hold] = ()
    """Oldest first. Where two overlap, the newer one governs."""

    def governing(self, at: datetime) -> _Version | None:
        """The newest version that covers the moment."""
        covering = (
            v for v in reversed(self.versions) if v.schedule.effective_from <= at < v.schedule.effective_until
        )
        return next(covering, None)

    def step(self, at: datetime) -> Step | None:
        version = self.governing(at)
        if version is None:
            return None
        schedule = version.schedule
        return schedule.steps[(at - schedule.effective_from) // timedelta(seconds=schedule.step_seconds)]

    def hold(self, at: datetime) -> Hold | None:
        return next((hold for hold in reversed(self.holds) if hold.since <= at < hold.until), None)

    def power_mw(self, at: datetime) -> float | None:
        order = self.hold(at) or self.step(at)
        return order.power_mw if order else None

    def changes_ms(self) -> list[int]:
        """Every instant at which a step or a hold begins or ends."""
        changes = [to_ms(moment) for hold in self.holds for moment in (hold.since, hold.until)]
        for schedule in (version.schedule for version in self.versions):
            first, last = to_ms(schedule.effective_from), to_ms(schedule.effective_until)
            changes += range(first, last + 1, 1000 * schedule.step_seconds)
        return changes

    def project_soc(self, battery: Battery, soc: float, start: datetime, end: datetime) -> float:
        """Follow the orders in force from `start` to `end`. The battery stops at its limits."""
        at = start
        while at < end:
            version, step = self.governing(at), self.step(at)
            changes = [end, *(moment for hold in self.holds for moment in (hold.since, hold.until))]
            changes += (v.schedule.effective_from for v in self.versions)
            drift_per_hour = 0.0
            if version and step:
                step_seconds = version.schedule.step_seconds
                changes.append(step.start + timedelta(seconds=step_seconds))
                drift_per_hour = step.pfr_energy_mwh / battery.energy_mwh * 3600 / step_seconds
            until = min(moment for moment in changes if moment > at)
            hours = (until - at) / timedelta(hours=1)
            moved = soc + battery.soc_change(self.power_mw(at) or 0.0, hours) + drift_per_hour * hours
            soc, at = min(max(moved, min(soc, battery.soc_min)), max(soc, battery.soc_max)), until
        return soc
