"""Measurements survive a few bad rows, and running totals become power. Other kinds are all or nothing."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from app.series.grid import to_ms
from tests.series.reading import codes, read, refusal

TEN = datetime.fromisoformat("2025-06-17 10:00")
BAD_ROWS = [
    "2025-06-17 10:01:60,5.5",
    "2025-06-17 25:00:00,5.5",
    "2025-06-31 10:00:00,5.5",
    "0000-00-00 00:00:00,0.0",
    "1970-01-01 00:00:02,5.5",
    "2000-01-01 00:00:02,5.5",
    "2036-02-07 06:28:16,5.5",
    "2025-06-17 10:00:30,5.5x7",
    "2025-06-17 10:00:30,5,5",
    "2025-06-17 10:00:30,5.2025-06-17 10:00:31,5.5",
    "2025-06-17 20:00:00,65535",
    "2025-06-17 09:59:00,900.5",
]
BETWEEN = ["void,0.0", ",5.5", "ERR,timeout", "2025-03-02 10:00:00,5.5", f"{TEN},7.5", "\0" * 512 + "x,5.5"]


def log(inserted, count=600):
    rows = [f"{TEN + timedelta(minutes=k)},{5 + k % 7 / 10}" for k in range(count)]
    for position, row in inserted.items():
        rows.insert(position, row)
    return "\n".join(["time,Power (MW)", *rows])


@pytest.mark.parametrize(
    ("row", "position"),
    [(row, at) for row in BAD_ROWS for at in (0, 100, 600)]
    + [(row, at) for row in BETWEEN for at in (9, 500)],
)
def test_a_bad_row_is_left_out_and_counted(row, position):
    intake = read(log({position: row}), "renewable_power")
    assert intake.samples.value.tolist() == [5 + k % 7 / 10 for k in range(600)]
    assert (intake.report.rejected, intake.report.gap_count) == (1, 0)
    assert codes(intake) in (["rows_left_out"], ["samples_rejected"])


def test_the_first_five_bad_rows_are_shown():
    intake = read(log({10 * k: f"void{k},5.5" for k in range(1, 9)}), "renewable_power")
    detail = intake.report.warnings[0].detail
    assert detail.startswith("8 of 608 rows were left out. Row 12: 'void1' is not a time.")
    assert ("void5" in detail, "void6" in detail) == (True, False)


@pytest.mark.parametrize(
    "row", ["void,5.5", "2025-06-31 10:00:00,5.5", f"{TEN},7.5", "2025-06-17 09:{:02}:00,900"]
)
def test_too_many_bad_rows_refuse_the_file(row):
    text = log({10 * k: row.format(k) for k in range(1, 41)})
    assert refusal(text, "renewable_power").code in (
        "unreadable_file",
        "conflicting_values",
        "value_out_of_range",
    )


@pytest.mark.parametrize("kind", ["renewable_forecast", "export_limit"])
@pytest.mark.parametrize(
    "row", [BAD_ROWS[0], BAD_ROWS[4], BAD_ROWS[7], BAD_ROWS[-1], *BETWEEN[:2], BETWEEN[4]]
)
def test_one_bad_row_refuses_a_forecast_or_a_limit(kind, row):
    assert refusal(log({100: row}), kind).status == 422


def test_a_wrong_unit_is_not_taken_for_a_few_spikes():
    rows = (f"{TEN + timedelta(minutes=k)},{0 if k < 590 else 400}" for k in range(600))
    assert refusal("\n".join(["time,MW", *rows]), "renewable_power").code == "value_out_of_range"


def test_a_repeated_autumn_hour_is_not_taken_for_a_few_bad_rows():
    start = datetime.fromisoformat("2025-10-24 00:00")
    quarters = [*range(204), *range(200, 400)]
    text = "time,MW\n" + "".join(
        f"{start + k * timedelta(minutes=15)},{i % 9}\n" for i, k in enumerate(quarters)
    )
    assert refusal(text, "renewable_power").context["parameter"] == "timezone"
    assert read(text, "renewable_power", timezone="Europe/Berlin").report.accepted == 404


def meter(totals, name="Energy", minutes=60):
    rows = (f"{TEN + timedelta(minutes=k * minutes)},{total}" for k, total in enumerate(totals))
    return "\n".join([f"time,{name} (kWh)", *rows])


@pytest.mark.parametrize(
    ("text", "options", "megawatts"),
    [
        (meter([900_000, 902_000, 905_000]), {}, [2, 3]),
        (meter([10, 510, 1260], "Zählerstand", 15), {}, [2, 3]),
        (meter([0, 2000, 5000]), {"unit": "kWh total"}, [2, 3]),
        (meter([0, 2000, 5000], "Reading"), {"unit": "kWh per step"}, [0, 2, 5]),
        (meter([900_000, 902_000, "", 908_000, 909_000, 912_000]), {}, [2, 1, 3]),
        (meter([900_000 + 2000 * k if k != 9 else 0 for k in range(30)]), {}, [2] * 27),
        (meter([100 * (k % 24) for k in range(48)]), {}, [0.1] * 46),
    ],
)
def test_a_running_total_becomes_power(text, options, megawatts):
    intake = read(text, "renewable_power", **options)
    assert (intake.samples.value.tolist(), intake.report.start.hour) == (megawatts, 10)
    assert codes(intake) == ([] if options else ["running_total_read"])


def test_the_range_of_a_step_does_not_settle_the_mark_of_a_total():
    text = meter(['"900,000"', '"902,000"', '"905,000"'])
    assert refusal(text, "renewable_power").code == "ambiguous_decimal"


def test_a_total_is_read_at_the_end_of_its_interval():
    text = meter([900_000, 902_000, 905_000]).replace("time", "Interval end")
    assert read(text, "renewable_power").report.start.hour == 10


def test_the_energy_of_a_sunny_day_is_not_taken_for_a_total():
    day = np.round(5000 * np.sin(np.linspace(0, np.pi, 24)))
    assert codes(read(meter(day), "renewable_power")) == []
    morning = read(meter(day[:12]), "renewable_power")
    assert (morning.samples.value.tolist(), codes(morning)) == (
        (day[:12] / 1000).tolist(),
        ["looks_cumulative"],
    )


def seconds_past_ten(intake):
    return ((intake.samples.time - to_ms(datetime.fromisoformat("2025-01-31T10:00Z"))) / 1000).tolist()


@pytest.mark.parametrize(
    ("header", "rows", "seconds", "warned"),
    [
        ("Year,Month,Day,Hour,Minute,Second", ["2025,1,31,10,0,58", "2025,1,31,10,1,3"], [58, 63], False),
        ("Date,Hour,Min,Sec,ms", ["2025-01-31,10,0,1,250", "2025-01-31,10,0,1,750"], [1.25, 1.75], False),
        ("Date,Hour,Minute,SS", ["2025-01-31,10,0,30", "2025-01-31,10,1,30"], [30, 90], False),
        ("Date,Hour,Minute,P,S", ["2025-01-31,10,0,4,5", "2025-01-31,10,1,4,6"], [0, 60], True),
        ("time,us", ["2025-01-31 10:00:07,0", "2025-01-31 10:00:07,500000"], [7, 7.5], True),
        ("Date,Hour -,Minute -,Second -", ["2025-01-31,10,0,1", "2025-01-31,10,0,2"], [1, 2], False),
        ("time,ms", ["2025-01-31 10:00:07,100", "2025-01-31 10:00:07,600"], [7.1, 7.6], True),
        ("日期,时间,秒", ["2025-01-31,10:00,0", "2025-01-31,10:00,30.5"], [0, 30.5], True),
        ("time,seconds", ["2025-01-31 10:00,12", "2025-01-31 10:01,40"], [0, 60], True),
        ("time,seconds", ["2025-01-31 10:00,60", "2025-01-31 10:01,60"], [0, 60], False),
        ("time,seconds", ["2025-01-31 10:00:05,5", "2025-01-31 10:00:06,6"], [5, 6], False),
    ],
)
def test_seconds_in_a_column_of_their_own_are_read_or_warned_of(header, rows, seconds, warned):
    intake = read(f"{header},f (Hz)\n{rows[0]},50.01\n{rows[1]},49.98\n", "frequency", column="f (Hz)")
    assert seconds_past_ten(intake) == seconds
    assert intake.samples.value.tolist() == [50.01, 49.98]
    assert codes(intake) == ["seconds_assumed"] * warned


def test_a_row_whose_column_of_seconds_holds_60_is_left_out():
    rows = (f"2025,1,31,10,0,{second},50.01" for second in range(61))
    intake = read("\n".join(["Year,Month,Day,Hour,Minute,Second,Hz", *rows]), "frequency")
    assert seconds_past_ten(intake) == list(range(60))
    assert codes(intake) == ["rows_left_out"]
