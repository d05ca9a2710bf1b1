"""Plans read stored summaries, and get what the samples themselves would give."""

from datetime import timedelta

import numpy as np
import pytest

from app.engines.station.forecast.history import read_history
from app.operations.plans.frequency_history import load_summaries
from app.series.grid import to_ms
from app.series.view import SeriesView
from app.store import stations
from app.store.series import StoredTracks
from tests.support.service import MIDNIGHT, at

pytestmark = pytest.mark.both_databases


class CountingTracks(StoredTracks):
    samples_read = 0

    def between(self, track, start_ms, end_ms):
        samples = super().between(track, start_ms, end_ms)
        CountingTracks.samples_read += len(samples)
        return samples


def history(site, until=MIDNIGHT):
    """The history from the stored summaries, checked against that from the samples, and the samples read."""
    with site.api.service.context.database.reading() as connection:
        record = stations.get(connection, site.name)
        series = SeriesView(CountingTracks(connection, site.name))
        from_samples = read_history(record.config, series, until)
        CountingTracks.samples_read = 0
        found = read_history(record.config, series, until, load_summaries(connection, record, until))
    for name in ("seconds", "deviation_hz_s", "response_hz_s", "activation_s", "largest_response_hz"):
        np.testing.assert_allclose(getattr(found, name), getattr(from_samples, name), atol=1e-7)
    np.testing.assert_allclose(*map(np.trim_zeros, (found.seconds_at_level, from_samples.seconds_at_level)))
    return found, CountingTracks.samples_read


def zigzag(low, high, hours):
    return [low, high] * (hours * 180)


@pytest.fixture
def site(api):
    """Two days at 50.04 and 50.06 Hz in turn, which is 0.017 Hz past the deadband on average."""
    api.clock.now = MIDNIGHT
    site = api.station().with_forecast()
    site.send("frequency", MIDNIGHT - timedelta(days=2), zigzag(50.04, 50.06, 48), 10)
    return site


def test_only_the_last_hours_are_read_as_samples(site):
    found, samples_read = history(site)
    assert found.hours == 48
    assert found.response_hz_s.sum() == pytest.approx(0.017 * 48 * 3600)
    assert found.largest_response_hz == pytest.approx(0.027)
    assert samples_read <= 3 * 360


def test_a_correction_a_backlog_and_a_retraction_reach_the_summaries(site):
    site.send("frequency", at("10:00", -2), zigzag(49.9, 49.88, 1), 10)
    assert history(site)[0].response_hz_s.sum() == pytest.approx((0.017 * 47 - 0.077) * 3600)
    site.send("frequency", at("22:00", -3), zigzag(50.0, 50.01, 2), 10)
    assert history(site)[0].hours == 50
    span = {"start": at("10:00", -2).isoformat(), "end": at("11:00", -2).isoformat()}
    site.api.call("DELETE", f"{site.path}/series/frequency", params=span)
    assert history(site)[0].largest_response_hz == pytest.approx(0.027)


def test_a_late_sample_that_shows_a_meter_to_be_frozen_reaches_the_day_before(site):
    site.send("frequency", at("23:45", -2), [50.05] * 90, 10)
    site.day_ahead()
    assert history(site)[0].hours == 48
    site.send("frequency", at("00:00", -1), [50.05] * 90, 10)
    assert history(site)[0].hours == 47.5


def test_new_settings_have_the_summaries_made_again_by_the_next_plan(site):
    site.api.station(pfr={"deadband_hz": 0.02})
    found, samples_read = history(site)
    assert found.response_hz_s.sum() == pytest.approx(0.03 * 48 * 3600)
    assert samples_read >= 48 * 360
    site.day_ahead()
    assert history(site)[1] <= 3 * 360


def test_a_plan_for_an_earlier_moment_sees_nothing_after_it(site):
    site.send("frequency", at("12:10", -1), zigzag(50.2, 50.21, 2), 10)
    found, _ = history(site, at("12:10", -1))
    assert found.minutes.end == at("12:10", -1)
    assert found.largest_response_hz == pytest.approx(0.027)


def test_summaries_of_days_that_no_plan_reads_any_more_are_deleted(site):
    site.api.clock.now = MIDNIGHT + timedelta(days=20)
    site.send("frequency", MIDNIGHT + timedelta(days=19), zigzag(50.0, 50.01, 3), 10)
    with site.api.service.context.database.reading() as connection:
        left = load_summaries(connection, stations.get(connection, site.name), MIDNIGHT)
    assert [one for one in left if one.start_ms < to_ms(MIDNIGHT)] == []
