"""What a file says about its values, outside their own column."""

import pytest

from tests.series.reading import codes, points, read, refusal


def table(header, *rows, title=""):
    lines = (f"2025-03-14 10:0{minute},{row}" for minute, row in enumerate(rows))
    return "\n".join([title, header, *lines])


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [("Quality", "Good", "Bad_CommFailure"), ("OPCQuality", "192", "24"), ("Validity", "1", "0")],
)
def test_a_value_of_bad_quality_is_missing(name, good, bad):
    intake = read(table(f"Time,SOC (%),{name}", f"51,{good}", f"0,{bad}", f"52,{good}"), "soc")
    assert (list(points(intake).values()), codes(intake)) == ([0.51, 0.52], ["bad_quality"])


def test_another_columns_quality_and_unknown_codes_hide_nothing():
    other = table("Time,SOC (%),P (kW),P quality", "51,0,Bad", "52,3,Good")
    assert len(points(read(other, "soc"))) == 2
    assert len(points(read(table("Time,SOC (%),Quality", "51,0", "52,0"), "soc"))) == 2


def test_a_historians_states_are_missing_values():
    assert read(table("Time,SOC (%)", "51", "Scan Off", "Shutdown", "52"), "soc").report.missing == 2


@pytest.mark.parametrize(
    ("unit", "currency", "price"),
    [
        ("gr/kWh", "PLN", 105),
        ("snt/kWh", "EUR", 105),
        ("cts €/kWh", "EUR", 105),
        ("NGN/kWh", "NGN", 10500),
        ("price/kWh", "EUR", 10500),
    ],
)
def test_money_per_kwh(unit, currency, price):
    assert list(points(read(table(f"Time,Spot ({unit})", "10.5"), currency=currency)).values()) == [price]


@pytest.mark.parametrize(
    ("unit", "code"),
    [
        ("bani per kWh", "ambiguous_unit"),
        ("k€/MWh", "ambiguous_unit"),
        ("TL/MWh", "currency_mismatch"),
        ("NGN/kWh", "currency_mismatch"),
    ],
)
def test_other_money_is_never_taken_for_the_stations(unit, code):
    assert refusal(table(f"Time,Spot ({unit})", "10.5")).code == code


@pytest.mark.parametrize(
    ("text", "first"),
    [
        (table("time,MW", "1", "2", title="Wind output (UTC)"), "10:00"),
        (table("time,MW", "1", "2", title="# time in UTC; local_time in Europe/Berlin"), "10:00"),
        (table("time,MW", "1", "2", title="Created at 08:00 (UTC)"), "09:00"),
        (table("time,timezone,MW", "Europe/London,1", "Europe/London,2"), "10:00"),
        (table("time (SGT),MW", "1", "2"), "02:00"),
        (table("time,MW", "1", "2", title="时间均为世界时"), "10:00"),
    ],
)
def test_a_zone_that_the_file_names_is_used(text, first):
    assert next(iter(points(read(text, "renewable_power", zone="Europe/Berlin")))) == f"2025-03-14 {first}"


@pytest.mark.parametrize(
    ("header", "first", "warnings"),
    [
        ("time (UTC+5.5)", "04:30", []),
        ("time GMT+5.75", "04:15", []),
        ("time (UTC-3.5)", "13:30", []),
        ("时间(世界时)", "10:00", []),
        ("协调世界时", "10:00", []),
        ("time (UTC+5.30)", "10:00", ["timezone_assumed"]),
    ],
)
def test_a_zone_in_decimal_hours_or_in_chinese_is_understood(header, first, warnings):
    intake = read(table(f"{header},MW", "1", "2"), "renewable_power", zone="Europe/Berlin")
    assert (next(iter(points(intake))), codes(intake, but=())) == (f"2025-03-14 {first}", warnings)


def test_an_unclear_offset_in_a_title_is_not_taken_for_utc_in_silence():
    intake = read(table("time,MW", "1", "2", title="Time zone: UTC+5.30"), "renewable_power")
    assert codes(intake, but=()) == ["timezone_assumed"]


@pytest.mark.parametrize(
    ("header", "options", "assumed"),
    [
        ("time", {}, True),
        ("time (PST)", {}, True),
        ("time (CET standard)", {}, True),
        ("time (UTC)", {}, False),
        ("time (UTC+1)", {}, False),
        ("time", {"timezone": "UTC+10:00"}, False),
    ],
)
def test_a_zone_that_was_assumed_is_reported(header, options, assumed):
    intake = read(table(f"{header},MW", "1", "2"), "renewable_power", zone="Australia/Sydney", **options)
    assert ("timezone_assumed" in codes(intake, but=())) == assumed


@pytest.mark.parametrize(
    ("name", "cells", "options", "first", "warned"),
    [
        ("Battery power", "12", {}, 1, False),
        ("Entladeleistung", "12", {}, 1, False),
        ("Ladeleistung", "12", {}, -1, True),
        ("BATTERYCHARGEPOWER", "12", {}, -1, True),
        ("储能充电功率", "12", {}, -1, True),
        ("储能充放电功率", "12", {}, 1, True),
        ("Charge power", ["1", "-2"], {}, 1, True),
        ("Charge/discharge", "12", {}, 1, True),
        ("Laddning", "12", {}, 1, True),
        ("Laddning", "12", {"positive": "charge"}, -1, False),
        ("Charge power", "12", {"positive": "discharge"}, 1, False),
    ],
)
def test_the_sign_of_battery_power_is_understood_or_reported(name, cells, options, first, warned):
    intake = read(table(f"time,{name} (MW)", *cells), "battery_power", **options)
    assert (intake.samples.value[0], codes(intake)) == (first, ["sign_assumed"] * warned)


@pytest.mark.parametrize("title", ["Values in thousands", "All values x1000", "Unit: 0.1 kW"])
def test_a_scale_in_a_title_is_never_passed_over(title):
    assert refusal(table("time,power", "1", "2", title=title), "renewable_power").code == "ambiguous_unit"
    assert codes(read(table("time,power (kW)", "900", title=title), "renewable_power")) == ["unit_assumed"]


def test_a_factor_in_the_unit_settles_a_scaled_column():
    text = table("time,power (0.1 kW)", "25000", "26000")
    assert refusal(text, "renewable_power").code == "ambiguous_unit"
    assert read(text, "renewable_power", unit="0.1 kW").samples.value.tolist() == [2.5, 2.6]


def test_a_title_may_say_that_times_mark_ends():
    ends = table("time,MW", "1", "2", title="Timestamps mark the end of the interval")
    assert next(iter(points(read(ends, "renewable_power")))) == "2025-03-14 09:59"
    report = table("time,MW", "1", "2", title="Report for the period ending 2025-03-31")
    assert next(iter(points(read(report, "renewable_power")))) == "2025-03-14 10:00"


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("Interval,GMTIntervalEnd", {}),
        ("Interval,GMTIntervalEnd", {"label": "end"}),
        ("LocalEnd,UTCEnd", {}),
        ("Interval,IntervalEnd", {"label": "end"}),
        ("Interval,IntervalEnd", {"label": "end", "time_column": "Interval"}),
    ],
)
@pytest.mark.parametrize(
    ("zone", "east"), [("America/Chicago", -6), ("Europe/Berlin", 1), ("Atlantic/Azores", -1)]
)
def test_two_ends_in_two_zones_are_not_a_start_and_an_end(header, options, zone, east):
    rows = (
        f"2025-01-14 {hour + east:02}:{m},2025-01-14 {hour}:{m},5" for hour in (10, 11) for m in ("00", "30")
    )
    intake = read("\n".join([f"{header},price", *rows]), zone=zone, **options)
    assert list(points(intake)) == [f"2025-01-14 {at}" for at in ("09:30", "10:00", "10:30", "11:00")]


@pytest.mark.parametrize(
    ("name", "minutes", "warnings"),
    [("Hour", 60, []), ("Half hour", 30, []), ("Quarter-hour", 15, []), ("Period", 60, ["step_assumed"])],
)
def test_the_length_of_24_periods_is_named_or_reported_as_assumed(name, minutes, warnings):
    text = f"Date,{name},EUR/MWh\n" + "".join(f"2025-03-14,{k},50\n" for k in range(1, 25))
    assert (read(text).report.step_seconds, codes(read(text))) == (60 * minutes, warnings)
    assert refusal(text.replace(name, "Settlement Period")).context["parameter"] == "step_seconds"


def test_the_range_of_a_query_is_not_the_time_of_its_rows():
    rows = (f"2025-03-14T00:00Z,2025-03-15T00:00Z,2025-03-14T10:0{minute}Z,50.01" for minute in range(3))
    intake = read("\n".join(["_start,_stop,_time,_value", *rows]), "frequency")
    assert list(points(intake)) == [f"2025-03-14 10:0{minute}" for minute in range(3)]


@pytest.mark.parametrize(("unit", "price"), [("元/千千瓦时", 10.5), ("元/kWh", 10500)])
def test_yuan_in_gbk(unit, price):
    content = table(f"time,value ({unit})", "10.5").encode("gbk")
    assert list(points(read(content, currency="CNY")).values()) == [price]
    assert refusal(content).code == "currency_mismatch"


@pytest.mark.parametrize("order", [1, -1])
def test_a_night_under_one_date_is_refused(order):
    rows = [f"2025-03-14,{hour:02}:00,{hour}" for hour in (22, 23, 0, 1, 2)][::order]
    assert "passes midnight" in refusal("\n".join(["Date,Time,MW", *rows]), "renewable_power").detail


def test_dotted_dates_may_begin_with_a_short_year():
    rows = (f"25.03.{day} {hour}:00,1" for day in (14, 15) for hour in (10, 11))
    intake = read("\n".join(["Time,MW", *rows]), "renewable_power")
    assert (next(iter(points(intake))), codes(intake)) == ("2025-03-14 10:00", ["date_order_inferred"])


@pytest.mark.parametrize(
    ("zone", "month", "hour_utc", "is_doubted"),
    [
        *(("CET", 6, 8, True), ("MEZ", 6, 8, True), ("EET", 6, 7, True), ("CEST", 1, 9, True)),
        *(
            ("CET", 1, 9, False),
            ("CEST", 6, 8, False),
            ("CET/CEST", 6, 8, False),
            ("CET no DST", 6, 9, False),
        ),
    ],
)
def test_a_zones_name_for_the_other_season_gets_a_warning(zone, month, hour_utc, is_doubted):
    text = f"Time ({zone}),Price (EUR/MWh)\n2025-{month:02}-17 10:00,80\n2025-{month:02}-17 11:00,90"
    intake = read(text, zone="Europe/Berlin")
    assert next(iter(points(intake))) == f"2025-{month:02}-17 {hour_utc:02}:00"
    assert codes(intake, but=()) == ["timezone_assumed"] * is_doubted


@pytest.mark.parametrize(
    ("header", "options", "is_doubted"),
    [
        ("Power (mW)", {}, True),
        ("power_mWh", {}, True),
        ("Power", {"unit": "mW"}, True),
        ("power_mw", {}, False),
    ],
)
def test_milliwatts_are_not_taken_for_megawatts_in_silence(header, options, is_doubted):
    intake = read(f"time,{header}\n2025-06-17 10:00,2\n2025-06-17 11:00,1", "renewable_forecast", **options)
    assert codes(intake) == ["unit_assumed"] * is_doubted


@pytest.mark.parametrize(
    ("name", "per_mwh"),
    [("Rate (Rs/unit)", 4500), ("Rs. per Unit", 4500), ("₹/unit", 4500), ("paise/unit", 45)],
)
def test_a_unit_that_is_priced_in_rupees_is_a_kwh(name, per_mwh):
    intake = read(f"time,{name}\n2025-06-17 10:00,4.5", currency="INR")
    assert (intake.samples.value.tolist(), codes(intake)) == ([per_mwh], [])


@pytest.mark.parametrize("name", ["Price (EUR/unit)", "EUR per therm", "price_eur_per_t", "€/MMBtu"])
def test_a_price_per_something_unknown_is_refused(name):
    assert refusal(f"time,{name}\n2025-06-17 10:00,45").context["parameter"] == "unit"


@pytest.mark.parametrize(
    ("header", "times", "counts"),
    [
        ("Time,lead_hour", ["2025-06-17 06:00", "2025-06-17 18:00"], (1, 2, 3)),
        ("Time,Horizon", ["2025-06-17 06:00"], (0, 15, 30)),
        ("Date,Hour,Block", [f"2025-06-17,{hour}" for hour in range(24)], (1, 2, 3, 4)),
    ],
)
def test_a_repeated_time_is_blamed_on_the_column_that_counts_its_rows(header, times, counts):
    rows = [f"{time},{count},{count / 7:.2f}" for time in times for count in counts]
    text, name = "\n".join([f"{header},Power (MW)", *rows]), header.rpartition(",")[2]
    error = refusal(text, "renewable_forecast", column="Power")
    assert f"differ in '{name}'" in error.detail
    chosen = read(
        text, "renewable_forecast", column="Power", where=error.context["choices"][1], step_seconds=900
    )
    assert chosen.samples.value.tolist() == [round(counts[1] / 7, 2)] * len(times)


@pytest.mark.parametrize(("unit", "mw"), [("K Wh", 0.002), ("k W", 0.002), ("M W", 2)])
def test_a_prefix_that_stands_apart_from_its_unit_counts(unit, mw):
    intake = read(f"time,Output ({unit})\n2025-06-17 10:00,2\n2025-06-17 11:00,1", "renewable_forecast")
    assert (intake.samples.value[0], codes(intake)) == (mw, [])


@pytest.mark.parametrize(
    ("header", "kind", "is_other"),
    [
        ("DoD (%)", "soc", True),
        ("BatterySOH (%)", "soc", True),
        ("SOC, health-adjusted (%)", "soc", False),
        ("Reactive power (MW)", "renewable_power", True),
        ("无功功率(MW)", "renewable_power", True),
        ("ActivePower (MW)", "renewable_power", False),
    ],
)
def test_another_quantity_in_the_right_unit_is_not_taken_in_silence(header, kind, is_other):
    assert ("other_quantity" in codes(read(table(f'Time,"{header}"', "5", "6"), kind))) == is_other


@pytest.mark.parametrize("title", ["Averages over the preceding hour", "Mean of the previous 15 minutes"])
def test_a_title_that_looks_back_casts_doubt_on_the_label(title):
    assert "label_assumed" in codes(read(table("Time,P (MW)", "5", "6", title=title), "renewable_power"))


def test_json_of_something_else_is_said_to_have_no_table():
    assert "no table of times" in refusal('{"name": "A", "currency": "EUR", "life": 20, "tax": {}}').detail


@pytest.mark.parametrize(
    ("header", "time"),
    [
        ("timestamp", "1735725600"),
        ("time", "2025-01-01T10:00Z"),
        ("time_utc", "2025-01-01 10:00"),
        ("time", "2025-01-01 11:00"),
    ],
)
@pytest.mark.parametrize("zone", ["CET", "+01:00"])
def test_a_zone_column_moves_only_local_times(header, time, zone):
    intake = read(f"{header},timezone,EUR/MWh\n{time},{zone},5\n")
    assert (points(intake), codes(intake, but=())) == ({"2025-01-01 10:00": 5}, [])


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("date,time,AM/PM,MW\n2025-01-31,11:00,AM,1\n2025-01-31,1:00,PM,2", ["11:00", "13:00"]),
        ("time,half,MW\n2025-01-31 12:00,a.m.,1\n2025-01-31 12:15,a.m.,2", ["00:00", "00:15"]),
        ("date time MW\n2025-01-31 01:00 pm 1\n2025-01-31 02:00 pm 2", ["13:00", "14:00"]),
        ("time,shift,MW\n2025-01-31 12:00,AM,1\n2025-01-31 13:00,PM,2", ["12:00", "13:00"]),
    ],
)
def test_am_and_pm_in_a_column_of_their_own_belong_to_a_clock_of_twelve_hours(text, times):
    assert [time[11:] for time in points(read(text, "renewable_power"))] == times


def test_an_unknown_unit_in_a_column_of_units_gets_a_warning():
    assert codes(read(table("time,value,unit", "5,kW", "6,hp"), "renewable_power")) == ["unit_assumed"]
