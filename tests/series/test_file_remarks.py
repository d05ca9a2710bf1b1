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


QUARTERS = "Time (UTC);Power (MW)\n2025-01-31 02:00;5\n2025-01-31 02:15;6\n2025-01-31 02:30;7\n"


@pytest.mark.parametrize(
    ("title", "expected"),
    [
        ("Timestamp = end of measuring period", ["label_assumed"]),
        ("Values are stamped at the end of each 15 min period", ["label_assumed"]),
        ("Time stamp: end", ["label_assumed"]),
        ("Zeitstempel = Ende der Messperiode", ["label_assumed"]),
        ("Horodatage en fin de période", ["label_assumed"]),
        ("Timestamp convention: right", ["label_assumed"]),
        ("Start time: 2025-01-31 02:00 End time: 2025-01-31 02:45", []),
        ("West End wind farm", []),
        ("Scale factor: 0.1", ["unit_assumed"]),
        ("Multiplier = 40", ["unit_assumed"]),
        ("倍率;3000", ["unit_assumed"]),
        ("Multiplier: 1.0", []),
        ("Power factor: 0.95", []),
        ("Utility-scale 20 MW plant", []),
    ],
)
def test_a_title_that_could_change_the_time_or_the_scale_gets_a_warning(title, expected):
    assert codes(read(f"{title}\n{QUARTERS}", "renewable_power")) == expected


@pytest.mark.parametrize(("factor", "expected"), [("0.1", ["unit_assumed"]), ("1", [])])
def test_a_column_of_multipliers_gets_a_warning(factor, expected):
    text = f"Time (UTC),Power (MW),Multiplier\n2025-01-31 02:00,5,{factor}\n2025-01-31 02:15,6,{factor}\n"
    assert codes(read(text, "renewable_power", column="Power")) == expected


def test_a_terse_chinese_remark_on_the_sign_is_followed():
    text = "时间,储能功率(kW)(充正放负)\n2025-01-31 10:00,500\n2025-01-31 10:15,-300\n"
    assert read(text, "battery_power").samples.value.tolist() == [-0.5, 0.3]


@pytest.mark.parametrize(("day", "expected"), [("2025-01-31", ["label_assumed"]), ("2025-03-30", [])])
def test_hours_1_to_23_may_lack_hour_0_unless_the_clocks_change(day, expected):
    text = "Date,Hour,Price (EUR/MWh)\n" + "".join(f"{day},{hour},80\n" for hour in range(1, 24))
    assert codes(read(text, zone="Europe/Berlin")) == expected


def test_a_time_that_is_not_understood_is_not_blamed_on_a_number():
    text = "Time,Price\n2025-01-31 00:00 Europe/Berlin,80\n2025-01-31 01:00 Europe/Berlin,81\n"
    assert "No column of times" in refusal(text).detail


E_FILE = (
    "<DQYC::North Date='2025-01-31'>\n@ 序号 预测功率\n% i f\n$ - kW\n# 1 12500\n# 2 12500\n</DQYC::North>\n"
)


def test_an_e_file_gives_its_units_in_a_row_and_shows_a_cut_by_its_missing_tag():
    def upload(text):
        return read(text, "renewable_forecast", step_seconds=900)

    assert (upload(E_FILE).samples.value.tolist(), codes(upload(E_FILE))) == ([12.5, 12.5], [])
    unclosed = E_FILE[: E_FILE.index("</")]
    assert codes(upload(unclosed)) == ["end_missing"]
    assert "cut off" in refusal(unclosed[:-3], "renewable_forecast").detail
    assert read(unclosed[:-3], "renewable_power").samples.value.tolist() == [12.5]


def test_the_market_code_for_kilowatts_is_known():
    assert read(QUARTERS.replace("MW", "KWT"), "renewable_power").samples.value.tolist() == [
        0.005,
        0.006,
        0.007,
    ]
