"""Live readings from a sender that shares the machine's clock, after that has stepped back.

They would sort before the sender's older readings, and a trip would change nothing.
"""

from dataclasses import replace
from datetime import datetime, timedelta

from app.clock import MATERIAL_STEP
from app.schema import Notice
from app.series.grid import to_ms
from app.series.intake import Intake
from app.series.standing import DOUBT_MS
from app.series.upload import Upload

_NOTICEABLE_LEAD = timedelta(seconds=1)
_LIVE_MS = 60_000
"""A measurement this near to the machine's time is live. More would take a backlog for live data."""


def is_dated_behind(intake: Intake, now: datetime, lead: timedelta) -> bool:
    """`lead` is how far `now` is ahead of the machine's time."""
    off_ms, lead_ms = abs(int(intake.samples.time[-1]) - to_ms(now - lead)), 1000 * lead.total_seconds()
    if intake.standing:
        return lead > _NOTICEABLE_LEAD and off_ms < min(lead_ms / 2, DOUBT_MS)
    return intake.report.kind.is_measured and lead > MATERIAL_STEP and off_ms < min(lead_ms / 2, _LIVE_MS)


def in_present_time(upload: Upload, lead: timedelta, *, raises_limit: bool) -> Upload:
    detail = f"This is dated by a clock that is {lead.total_seconds():.0f} s behind ISDC's time. "
    if raises_limit:
        # It may be an old reading that arrives late, and that must not lift a trip.
        detail += "To raise a limit now, date it by the `at` of the setpoint."
    else:
        upload = replace(upload, time=upload.time + round(1000 * lead.total_seconds()))
        detail += "Its times were moved forward by that much."
    return replace(upload, warnings=[*upload.warnings, Notice(code="clock_behind", detail=detail)])
