"""Files whose meaning hangs on a remark, a change of step or their last line."""

from datetime import UTC, datetime, timedelta

import pytest

from tests.series.reading import codes, points, read, refusal


def table(header, values, minutes=None, time="time UTC"):
    times = (
        datetime(2025, 6, 2, tzinfo=UTC) + timedelta(minutes=m)
        for m in minutes or range(0, 60 * len(values), 60)
    )
    return f"{time};{header}\n" + "".join(
        f"{t:%Y-%m-%d %H:%M};{v}\n" for t, v in zip(times, values, strict=True)
    )


def test_energy_per_step_is_refused_where_the_step_grows():
    content = table("kWh", [250] * 8 + [1000] * 4, [*range(0, 120, 15), *range(120, 360, 60)])
    assert refusal(content, "renewable_power").code == "ambiguous_step"
    assert codes(read(content, "renewable_power", step_seconds=900)) == ["step_changes"]


def test_a_gap_in_energy_per_step_is_only_a_gap():
    intake = read(table("kWh", [250] * 6, [0, 15, 30, 90, 105, 120]), "renewable_power")
    assert (set(points(intake).values()), codes(intake)) == ({1.0}, [])


@pytest.mark.parametrize("last", ["2025-06-02 03:00;15", '2025-06-02 03:00;153;"10'])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_prices_that_are_cut_off_are_refused(last, encoding):
    content = table("EUR/MWh;Volume", ["150.25;100"] * 3) + last
    assert "cut off" in refusal(content.encode(encoding), column="EUR").detail


@pytest.mark.parametrize("count", [3, 399, 500])
def test_a_log_that_is_cut_off_loses_its_last_row(count):
    intake = read(table("MW;Wind", ["12.5;7"] * (count + 1))[:-6], "renewable_power", column="MW")
    assert (list(points(intake).values()), intake.report.rejected) == ([12.5] * count, 1)


@pytest.mark.parametrize("last", ["", "\nEnd of report"])
def test_a_whole_file_needs_no_line_break_at_its_end(last):
    assert len(points(read(table("EUR/MWh", [10, 20, 30]).strip() + last))) == 3


@pytest.mark.parametrize(
    ("unit", "stored"),
    [
        *((unit, 60) for unit in ("(EUR/MW)/h", "EUR per MW per hour", "EUR per MW and hour")),
        *(("EUR/MW-hr", 60), ("EUR/MW,h", 60), ("EUR/MW/4h", 15), ("EUR/MW/30min", 120)),
    ],
)
def test_reserve_prices_are_stored_per_mw_and_hour(unit, stored):
    named = read(table(f"CAPACITY_PRICE_[{unit}]", [60] * 3), "reserve_price.fcr", highest=1e3)
    stated = read(table("Price", [60] * 3), "reserve_price.fcr", highest=1e3, unit=unit)
    assert set(points(named).values()) == set(points(stated).values()) == {stored}


@pytest.mark.parametrize(("header", "options"), [("Price (EUR/MW)", {}), ("Price", {"unit": "EUR/MW"})])
def test_the_price_of_a_block_needs_its_hours(header, options):
    assert "needs its hours" in refusal(table(header, [60] * 3), "reserve_price.fcr", **options).detail


def test_a_footer_can_say_that_times_are_ends():
    intake = read(table("EUR/MWh", [10, 20, 30]) + "\nTimes are hour ending\n")
    assert (points(intake)["2025-06-01 23:00"], codes(intake)) == (10, ["label_inferred"])


@pytest.mark.parametrize(
    ("remark", "stored"),
    [
        ("(+ charge / - discharge)", -2),
        ("(negative = discharging)", -2),
        ("(- charge / + discharge)", 2),
        ("- discharge", 2),
    ],
)
def test_a_stated_sign_is_followed(remark, stored):
    assert (
        points(read(table(f"Battery (MW) {remark}", [2, -1, 1]), "battery_power"))["2025-06-02 00:00"]
        == stored
    )


@pytest.mark.parametrize("zone", ["CET no DST", "MEZ ohne Sommerzeit", "Europe/Berlin without summer time"])
def test_a_zone_without_summer_time_keeps_its_winter_offset(zone):
    intake = read(table("EUR/MWh", [10, 20, 30], time=f"Time ({zone})"), zone="Europe/Berlin")
    assert points(intake)["2025-06-01 23:00"] == 10
