"""The data of a backtest, with the moment at which each value became known."""

from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta

import numpy as np

from app.engines.station.commitments import price_kind
from app.engines.station.config import Station
from app.engines.station.forecast.history import HISTORY
from app.engines.station.scheduling.timetable import day_ahead_due, day_ahead_runs
from app.engines.studies.backtest.case import INTRADAY, BacktestCase, StoredData, kind_of
from app.errors import InvalidInput
from app.schema import Notice
from app.series.grid import HOUR_MS, Ints, local_moment, to_ms
from app.series.intake import take_in
from app.series.kinds import LIMITS, SeriesKind
from app.series.samples import Samples
from app.series.tracks import MemoryTracks, Tracks, early_track, standing_track
from app.series.upload import SeriesBody
from app.series.versions import newest_samples, newest_spans, unretracted
from app.series.view import SeriesView

_USUAL_ISSUE = time(11)
_NEWS_REACH_MS = 48 * HOUR_MS
_MARKET = (SeriesKind.PRICE, SeriesKind.IMPORT_PRICE, SeriesKind.RENEWABLE_FORECAST)
_MEASURED = (SeriesKind.FREQUENCY, SeriesKind.RENEWABLE_POWER)
# The replayed battery has its rated capacity throughout.
_LIMITS = tuple(kind for kind in LIMITS if kind is not SeriesKind.BATTERY_CAPACITY)


@dataclass(frozen=True)
class Record:
    station: Station
    tracks: MemoryTracks
    warnings: list[Notice]

    def news(self, start_ms: int, end_ms: int) -> list[tuple[int, bool]]:
        """When prices, forecasts or limits were issued in this range, and whether it was a limit."""
        limits = [track for kind in _LIMITS for track in (kind, standing_track(kind), early_track(kind))]
        found = {
            (issued, track in limits)
            for track in (*_MARKET, *limits)
            for issued in np.unique(
                self.tracks.between(track, start_ms, end_ms + _NEWS_REACH_MS).issued
            ).tolist()
        }
        return sorted(one for one in found if start_ms <= one[0] < end_ms)

    @property
    def hindsight(self) -> SeriesView:
        return SeriesView(self.tracks)


def _forecasts(station: Station) -> list[SeriesKind]:
    of_reserves = (price_kind(product.name) for product in station.reserves)
    return [*_MARKET, SeriesKind.FREQUENCY_INTEGRAL_FORECAST, *of_reserves]


def attach_stored(case: BacktestCase, station: Station, stored: Tracks) -> BacktestCase:
    """Copy what the backtest needs, so that it can run far from the database."""
    start, end = to_ms(station.day(case.first_day).start), to_ms(station.day(case.last_day).end)
    learning = to_ms(day_ahead_due(station, case.first_day) - HISTORY)
    tracks: dict[str, Samples] = {
        kind: stored.between(kind, start, end)
        for kind in (*_forecasts(station), *_LIMITS, *map(early_track, _LIMITS))
    }
    tracks[SeriesKind.FREQUENCY] = stored.between(SeriesKind.FREQUENCY, learning, end)
    tracks[SeriesKind.RENEWABLE_POWER] = stored.between(SeriesKind.RENEWABLE_POWER, start - HOUR_MS, end)
    for track in map(standing_track, _LIMITS):
        before = SeriesView(stored).last(track, start)
        tracks[track] = stored.between(track, int(before.time[0]) if len(before) else start, end)
    return case.with_stored(StoredData(station, tracks))


def open_record(case: BacktestCase) -> Record:
    warnings: list[Notice] = []
    if case.stored:
        station, tracks = case.stored.station, dict(case.stored.tracks)
    elif case.station:
        station = case.station
        tracks, warnings = _given_tracks(case, station)
    else:
        raise InvalidInput("invalid_input", "station_id: a stored station can be named only over HTTP.")
    for kind in _forecasts(station):
        late = _known_only_afterwards(tracks.get(kind, Samples.join([])))
        if len(late):
            backdated = replace(late, issued=_usual_issue(station, case.days, kind, late.time))
            tracks[kind] = Samples.join([tracks[kind], backdated])
            detail = (
                f"{len(late)} values of {kind} were stored only after their time had begun. They are taken "
                "as known the day before, which flatters the result if they were made with hindsight."
            )
            warnings.append(Notice(code="stored_after_the_fact", detail=detail))
    for kind in _MEASURED:
        # A measurement is known once it has been taken, whenever it was uploaded. A mean takes its step.
        samples = unretracted(newest_samples(tracks.get(kind, Samples.join([]))))
        tracks[kind] = replace(samples, issued=samples.time if kind is SeriesKind.FREQUENCY else samples.end)
    return Record(station, MemoryTracks(tracks), warnings)


def _given_tracks(case: BacktestCase, station: Station) -> tuple[dict[str, Samples], list[Notice]]:
    parts: dict[str, list[Samples]] = {}
    warnings: list[Notice] = []
    for name, body in case.series.items():
        kind = kind_of(name)
        try:
            intake = take_in(body.to_upload(), station.expectation(kind))
        except InvalidInput as error:
            raise InvalidInput(error.code, f"series.{name}: {error.detail}", error.context) from None
        for part in intake.parts():
            issued = _issue_times(station, case.days, name, body, part.samples.time)
            samples = replace(
                part.samples, issued=issued, sequence=np.full(len(issued), int(name == INTRADAY))
            )
            parts.setdefault(standing_track(kind) if part.standing else kind, []).append(samples)
        warnings += [Notice(code=w.code, detail=f"series.{name}: {w.detail}") for w in intake.report.warnings]
    if station.reserves and any(
        kind_of(name).is_price and not body.issued_at for name, body in case.series.items()
    ):
        detail = "Prices with no issued_at are taken as known at the gate, and every offer as accepted."
        warnings.append(Notice(code="prices_known_at_gate", detail=detail))
    return {track: Samples.join(samples) for track, samples in parts.items()}, warnings


def _issue_times(station: Station, days: list[date], name: str, body: SeriesBody, times: Ints) -> Ints:
    if body.issued_at is not None:
        return np.full(len(times), to_ms(body.issued_at))
    if name == INTRADAY:
        return times - (times - to_ms(station.day(days[0]).start)) % HOUR_MS - HOUR_MS
    return _usual_issue(station, days, kind_of(name), times)


def _usual_issue(station: Station, days: list[date], kind: SeriesKind, times: Ints) -> Ints:
    """11:00 the day before, or the day-ahead run if that is earlier. Prices come before the first gate."""

    def begins(day: date) -> datetime:
        product = next((one for one in station.reserves if one.name == kind.product), None)
        return product.blocks(day, station.zone)[0][0] if product else station.day(day).start

    def issue(day: date) -> datetime:
        run = day_ahead_runs(station, day)[0] if kind.is_price else day_ahead_due(station, day)
        return min(local_moment(day - timedelta(days=1), _USUAL_ISSUE, station.zone), run)

    # Values for the days after the last become known in the same way.
    days = [*days, days[-1] + timedelta(days=1), days[-1] + timedelta(days=2)]
    starts, issues = (np.array([to_ms(moment(day)) for day in days]) for moment in (begins, issue))
    day_of_time = np.maximum(np.searchsorted(starts, times, side="right") - 1, 0)
    return np.asarray(np.minimum(issues[day_of_time], times))


def _known_only_afterwards(versions: Samples) -> Samples:
    first = newest_spans(replace(versions, issued=-versions.issued, sequence=-versions.sequence))
    first = replace(first, issued=-first.issued, sequence=-first.sequence)
    return unretracted(first.where(first.issued > first.time))
