"""Readings that are dated after their own arrival, as those from a wrong clock are."""

from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

from app.schema import Notice
from app.series.grid import from_ms, to_ms
from app.series.intake import Intake
from app.series.samples import Samples
from app.series.standing import doubt_ms
from app.series.view import SeriesView

CLOCK_SKEW = timedelta(minutes=5)
"""A measurement that is dated further ahead is left out."""
PROMPTLY = timedelta(seconds=30)
"""A smaller lead says nothing about the sender's clock."""


class Ahead(NamedTuple):
    seconds: float
    """How far readings were dated after their arrival, if that shows a wrong clock."""
    warnings: list[Notice]


def without_the_future(intake: Intake, now: datetime) -> tuple[Intake, Ahead]:
    """A measurement from well in the future is left out and counted. The rest of its request is kept."""
    report, lead = intake.report, from_ms(intake.samples.time[-1]) - now
    if not report.kind.is_measured or lead <= PROMPTLY:
        return intake, Ahead(0.0, [])
    kept = intake.samples.where(intake.samples.time <= to_ms(now + CLOCK_SKEW))
    left_out = len(intake.samples) - len(kept)
    detail = f"Measurements are dated up to {timedelta(seconds=round(lead.total_seconds()))} in the future"
    if left_out:
        detail += f". {left_out} of {len(intake.samples)} were over five minutes ahead, and were left out"
        counts: dict[str, object] = {"accepted": len(kept), "rejected": report.rejected + left_out}
        if len(kept):
            end = from_ms(kept.end[-1]).astimezone(report.start.tzinfo)
            counts |= {"end": end, "lowest": float(kept.value.min()), "highest": float(kept.value.max())}
        intake = replace(intake, samples=kept, report=report.model_copy(update=counts))
    warning = Notice(code="future_measurement", detail=f"{detail}. Check the sender's clock and time zone.")
    return intake, Ahead(lead.total_seconds(), [warning])


def limit_ahead(series: SeriesView, readings: Samples, now: datetime) -> Ahead:
    leads_ms = readings.time[readings.time > to_ms(now + PROMPTLY)] - to_ms(now)
    doubtful_ms = leads_ms[leads_ms <= doubt_ms(series, to_ms(now))] if len(leads_ms) else leads_ms
    if not len(doubtful_ms):
        return Ahead(0.0, [])
    detail = (
        "This limit is dated ahead, as a reading from a wrong clock would be. If it is lower, it "
        "applies from now. To announce a limit that starts soon, send it with step_seconds."
    )
    return Ahead(float(doubtful_ms[-1]) / 1000, [Notice(code="early_limit", detail=detail)])
