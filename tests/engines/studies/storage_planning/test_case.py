import re

import numpy as np
import pytest

from app.engines.studies.storage_planning.case import Year
from app.engines.studies.storage_planning.typical_days import pick_typical_days
from app.errors import InvalidInput
from tests.engines.studies.storage_planning.systems import one_day, rts_24, synthetic_year, tiny, tiny_units

FLAT = one_day([100] * 4, [0] * 4)


def windows(*spans):
    return {"storage": {"peak_shaving_windows": [{"from": start, "to": end} for start, end in spans]}}


def year(load_mw, wind_mw):
    return {"typical_days": [], "year": {"load_mw": load_mw, "wind_mw": wind_mw}}


def test_the_papers_windows_leave_nine_standby_hours():
    assert np.flatnonzero(rts_24().standby).tolist() == [6, 7, 8, 14, 15, 16, 20, 21, 22]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"step_seconds": 7000}, "step_seconds 7000 does not divide a day"),
        ({"cases": ["joint", "joint"]}, "cases names a case twice"),
        ({"typical_days": []}, "give either typical_days or year"),
        (
            {"typical_days": one_day([100] * 4, [0] * 3)},
            "typical_days.0.wind_mw has 3 values, but a day has 4",
        ),
        ({"typical_days": one_day([100, 0, 100, 100], [0] * 4)}, "typical_days.0.load_mw is 0 in step 1"),
        ({"typical_days": one_day([100, None, 100, 100], [0] * 4)}, "typical_days.0.load_mw.1"),
        ({"typical_days": FLAT * 2}, "more than one typical day is named only"),
        ({"typical_days": [*FLAT, {**FLAT[0], "name": "more"}]}, "add up to 720, which is over a year"),
        (year([100] * 1460, [0] * 1459), "year.load_mw has 1460 values, but year.wind_mw has 1459"),
        (year([100] * 1459, [0] * 1459), "1460 for 365 days"),
        (year([100] * 1459 + [0], [0] * 1460), "year.load_mw.1459 is 0"),
        (
            windows(("01:00", "06:00")),
            "windows.0 (01:00 to 06:00) does not start and end on steps of 21600 s",
        ),
        (windows(("06:00", "06:00")), "is empty"),
        (windows(("00:00", "24:00")), "cover the whole day"),
        (windows(("6", "12:00")), "peak_shaving_windows.0.from"),
        ({"storage": {"size_step": 0.1}}, "max_power_mw 120 is more than 1000 steps of 0.1"),
        ({"given_size": {"power_mw": 130, "energy_mwh": 0}}, "given_size.power_mw 130 is above storage.max"),
        ({"units": tiny_units(gas={"name": "coal"})}, "more than one unit is named coal"),
        ({"units": tiny_units(gas={"forced_outage_rate": 5})}, "units.1.forced_outage_rate"),
        ({"units": tiny_units(gas={"count": 50}), "faults": {"max_simultaneous": 4}}, "set faults.sampling"),
        ({"frequency": {"max_steady_deviation_hz": 3}}, "must not be above max_deviation_hz"),
    ],
)
def test_a_bad_case_is_refused_with_its_cause(changes, cause):
    with pytest.raises(InvalidInput, match=re.escape(cause)):
        tiny(**changes)


def test_a_year_of_four_kinds_of_day_gives_those_days_and_its_two_peaks():
    seasons = rts_24().typical_days
    days = [seasons[day % 4] for day in range(364)]
    load_mw, wind_mw = np.array([day.load_mw for day in days]), np.array([day.wind_mw for day in days])
    load_mw[100, 18], wind_mw[200, 17] = 2150, 0
    year = Year(load_mw=load_mw.ravel().tolist(), wind_mw=wind_mw.ravel().tolist(), typical_day_count=6)
    picked, selection = pick_typical_days(year, 24)
    assert [(day.name, day.days_per_year) for day in picked] == [
        *(("day 1", 89), ("day 2", 91), ("day 3", 91), ("day 4", 91)),
        *(("day 101 (peak)", 1), ("day 201 (net peak)", 1)),
    ]
    assert [day.load_mw for day in picked[:4]] == [day.load_mw for day in seasons]
    assert (selection.load_energy_error, selection.wind_energy_error) == (0, 0)


@pytest.mark.parametrize("count", [2, 4, 12])
def test_the_peak_day_is_kept_and_the_energy_error_is_true(count):
    year = Year(**synthetic_year(rts_24()), typical_day_count=count)
    picked, selection = pick_typical_days(year, 24)
    assert (len(picked), sum(day.days_per_year for day in picked)) == (count, 365)
    assert max(max(day.load_mw) for day in picked) == max(year.load_mw)
    wind_mwh = sum(day.days_per_year * sum(day.wind_mw) for day in picked)
    assert wind_mwh == pytest.approx((1 + selection.wind_energy_error) * sum(year.wind_mw))
