"""The 23- and 25-hour days of Berlin in 2025, in each way that publishers write them."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from app.series.grid import to_ms
from tests.series.reading import codes, points, read, refusal

BERLIN = ZoneInfo("Europe/Berlin")
DAYS = {"2025-03-30": 23, "2025-10-26": 25}


def wall(moment):
    return moment.astimezone(BERLIN).replace(tzinfo=None)


def closing(start, end):
    return f"{start:%d.%m.%Y};{'24:00' if end.date() > start.date() else f'{end:%H:%M}'}"


FORMS = {
    "start": ("time", lambda at, step, k: f"{wall(at)}"),
    "abbreviation": ("time", lambda at, step, k: f"{at.astimezone(BERLIN):%F %R %Z}"),
    "summer mark": ("time", lambda at, step, k: f"{wall(at)}{' DST' * bool(at.astimezone(BERLIN).dst())}"),
    "true interval": ("time", lambda at, step, k: f"{wall(at)} - {wall(at + step)}"),
    "clock interval": ("time", lambda at, step, k: f"{wall(at)} - {wall(at) + step}"),
    "true end": ("day;time", lambda at, step, k: closing(wall(at), wall(at + step))),
    "clock end": ("day;time", lambda at, step, k: closing(wall(at), wall(at) + step)),
    "counted period": ("day;period", lambda at, step, k: f"{wall(at):%F};{k + 1}"),
    "clock period": (
        "day;period",
        lambda at, step, k: (
            f"{wall(at):%F};{(wall(at).hour * 60 + wall(at).minute) * 60 // step.seconds + 1}"
        ),
    ),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("day", DAYS)
def test_every_step_of_the_day_lands_on_its_instant(day, form):
    header, written = FORMS[form]
    midnight = datetime.fromisoformat(day).replace(tzinfo=BERLIN).astimezone(UTC)
    for minutes in (15, 60):
        step, count = timedelta(minutes=minutes), DAYS[day] * 60 // minutes
        rows = [f"{written(midnight + k * step, step, k)};{k + 10}" for k in range(count)]
        for ordered in (rows, rows[::-1]):
            samples = read("\n".join([f"{header};price", *ordered]), zone="Europe/Berlin").samples
            assert samples.value.tolist() == list(range(10, count + 10))
            assert np.array_equal(samples.time, to_ms(midnight) + np.arange(count) * minutes * 60_000)
            assert set(samples.duration) == {minutes * 60_000}


def test_a_row_a_day_with_a_spare_column_for_the_repeated_hour():
    labels = ["1", "2", "3A", "3B", *map(str, range(4, 25))]
    rows = {
        "2025-03-30": [10, 11, "", "", *range(12, 33)],
        "2025-10-25": [10, 11, 12, "", *range(13, 34)],
        "2025-10-26": range(10, 35),
    }
    for day, values in rows.items():
        text = f"day;{';'.join(f'Hour {label}' for label in labels)}\n{day};{';'.join(map(str, values))}"
        intake = read(text, zone="Europe/Berlin")
        assert intake.samples.value.tolist() == list(range(10, 10 + DAYS.get(day, 24)))
        assert (intake.report.gap_count, intake.report.start.hour, intake.report.end.hour) == (0, 0, 0)


def test_a_skipped_time_is_dropped_if_empty_and_refused_if_it_has_a_value():
    text = "t,p\n2025-03-30 01:00,5\n2025-03-30 02:00,{}\n2025-03-30 03:00,7"
    assert points(read(text.format(""), zone="Europe/Berlin")) == {
        "2025-03-30 00:00": 5,
        "2025-03-30 01:00": 7,
    }
    assert "Row 3: the clocks in Europe/Berlin skip" in refusal(text.format(6), zone="Europe/Berlin").detail
    assert list(points(read(text.format(6), timezone="UTC+01:00")))[-1] == "2025-03-30 02:00"


def test_a_repeated_hour_that_appears_once_is_reported_with_its_gap():
    intake = read("t,p\n2025-10-26 01:00,5\n2025-10-26 02:00,6\n2025-10-26 03:00,7", zone="Europe/Berlin")
    assert list(points(intake)) == ["2025-10-25 23:00", "2025-10-26 00:00", "2025-10-26 02:00"]
    assert ("repeated_hour" in codes(intake), intake.report.gap_count) == (True, 1)


def test_a_value_a_day_lasts_for_the_local_day():
    intake = read("day,p\n2025-10-25,5\n2025-10-26,6\n2025-10-27,7", zone="Europe/Berlin")
    assert (intake.samples.duration / 3_600_000).tolist() == [24, 25, 24]
