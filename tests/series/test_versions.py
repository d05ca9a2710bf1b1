import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from app.series.grid import from_ms
from app.series.kinds import SeriesKind
from app.series.resample import step_means, step_minima
from app.series.samples import Samples
from app.series.tracks import MemoryTracks, standing_track
from app.series.view import SeriesView

SPANS = st.lists(
    st.tuples(st.integers(0, 40), st.integers(1, 15), st.integers(0, 4)), min_size=1, max_size=12
)
LIMIT = SeriesKind.BATTERY_AVAILABLE_POWER


@given(SPANS, st.integers(0, 4))
def test_each_moment_has_the_last_value_painted_over_it(spans, as_of):
    time, duration, issued = np.array(spans).T
    order = np.arange(len(spans))
    painted = {}
    for k in sorted(order[issued <= as_of], key=lambda k: (issued[k], k)):
        painted.update(dict.fromkeys(range(time[k], time[k] + duration[k]), float(k)))
    samples = Samples.of(time, order, duration, issued=issued, sequence=order)
    view = SeriesView(MemoryTracks({"price": samples}), from_ms(as_of))

    assert [view.value_at(SeriesKind.PRICE, from_ms(t)) for t in range(60)] == list(
        map(painted.get, range(60))
    )
    means = step_means(view.read(SeriesKind.PRICE, from_ms(0), from_ms(60)), np.arange(0, 61, 4))
    by_hand = np.array([painted.get(t, np.nan) for t in range(60)]).reshape(-1, 4).mean(axis=1)
    np.testing.assert_allclose(means, by_hand)


def limits(bounded, standing):
    return SeriesView(MemoryTracks({LIMIT: bounded, standing_track(LIMIT): standing}))


def test_a_standing_limit_tightens_an_earlier_schedule_and_never_erases_its_outage():
    schedule = Samples.of([0, 10, 20], [2.0, 0.0, 2.0], 10, issued=1)
    view = limits(schedule, Samples.of([5], [1.0], issued=2))
    assert [view.value_at(LIMIT, from_ms(t)) for t in (4, 5, 15, 25, 999)] == [2.0, 1.0, 0.0, 1.0, 1.0]


def test_a_later_schedule_does_not_lift_a_standing_limit():
    view = limits(Samples.of([10], [2.0], 10, issued=2), Samples.of([5], [1.0], issued=1))
    assert [view.value_at(LIMIT, from_ms(t)) for t in (4, 5, 15, 25)] == [None, 1.0, 1.0, 1.0]


def test_a_limit_that_touches_a_step_limits_all_of_it():
    minima = step_minima(Samples.of([12], [0.5], 8), np.array([0, 10, 20, 30]), 2.0)
    assert minima.tolist() == [2.0, 0.5, 2.0]


def test_a_measurement_holds_for_five_minutes_and_no_longer():
    view = SeriesView(MemoryTracks({"soc": Samples.of([0], [0.4])}))
    assert view.value_at(SeriesKind.SOC, from_ms(299_999)) == 0.4
    assert view.value_at(SeriesKind.SOC, from_ms(300_000)) is None
