"""A file that leaves a doubt is refused with the parameter that settles it, and a faulty one with its row."""

import io
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.errors import IsdcError
from app.series.files import workbook
from tests.series.reading import codes, points, read, refusal, xlsx

A, B = "2025-01-31 10:00", "2025-01-31 11:00"
WHOLE_DAY = "".join(f"2025-01-{30 + hour // 24} {hour % 24}:00,{hour + 9}\n" for hour in range(1, 25))
SMALL = "".join(f"2025-01-31 {hour}:00,0.35\n" for hour in range(12))


@pytest.mark.parametrize(
    ("text", "parameter", "answer", "first"),
    [
        ("t,p\n01/02/2025 10:00,5\n01/02/2025 11:00,6", "date_order", "mdy", ("2025-01-02 10:00", 5)),
        ("t,p\n25/02/24 10:00,5", "date_order", "ymd", ("2025-02-24 10:00", 5)),
        (f"t;p\n{A};1.234\n{B};987", "decimal", "comma", (A, 1234)),
        (f't,p\n{A},"1,234"', "decimal", "point", (A, 1234)),
        (f"t,p\n{A},13.900\n{B},200", "decimal", "comma", (A, 13900)),
        (f"t,low,high\n{A},5,6", "column", "HIGH", (A, 6)),
        (f"t,p,p\n{A},5,6", "column", "3", (A, 6)),
        (f"t,p\n{WHOLE_DAY}", "label", "end", ("2025-01-30 00:00", 10)),
        (f"t,p\n{SMALL}", "unit", "EUR/kWh", ("2025-01-31 00:00", 350)),
        (f"t,p (x1000 kWh) [MWh]\n{A},5", "unit", "EUR/MWh", (A, 5)),
        (f"one,other,p\n{A},{B},5", "time_column", "other", (B, 5)),
        ("date,hour,p\n2025-01-31,10,5\n2025-01-31,11,6", "label", "start", (A, 5)),
        ("date,period,p\n2025-01-31,1,5\n2025-01-31,2,6", "step_seconds", 900, ("2025-01-31 00:00", 5)),
    ],
)
def test_a_doubt_names_the_parameter_that_settles_it(text, parameter, answer, first):
    error = refusal(text)
    assert error.code.startswith("ambiguous_")
    assert error.context["parameter"] == parameter
    assert parameter in error.detail
    assert str(answer).lower() in map(str.lower, error.context["choices"])
    assert next(iter(points(read(text, **{parameter: answer})).items())) == first


@pytest.mark.parametrize(
    ("day", "repeated", "blames_the_zone"),
    [("2025-10-26", 4, True), ("2025-08-17", 4, False), ("2025-10-26", 1, False)],
)
def test_a_clock_change_is_blamed_only_where_there_can_be_one(day, repeated, blames_the_zone):
    quarters = [*range(12), *range(8, 8 + repeated), *range(12, 20)]
    error = refusal(
        "t,p\n" + "".join(f"{day} {k // 4}:{k % 4 * 15:02},{i + 9}\n" for i, k in enumerate(quarters))
    )
    assert (error.code, "timezone" in error.detail) == ("conflicting_values", blames_the_zone)


def test_too_many_periods_in_august_blame_the_step():
    text = "date,period,p\n" + "".join(f"2025-08-17,{k},50\n" for k in range(1, 49))
    assert refusal(text, zone="Europe/Berlin", step_seconds=3600).context["parameter"] == "step_seconds"


def test_each_choice_of_where_picks_one_series():
    keys = [(site, source) for site in ("East", "West") for source in ("Sun", "Wind")]
    rows = (f"{at},{a},{b},{a}land,{10 + k}\n" for k, (a, b) in enumerate(keys) for at in (A, B))
    text = "t,site,source,region,p\n" + "".join(rows)
    choices = refusal(text).context["choices"]
    assert [points(read(text, where=choice))[A] for choice in choices] == [10, 11, 12, 13]
    assert refusal(text, where="site=West").context["choices"] == choices[2:]
    assert points(read(text, where=["source=sun", "site=West"])) == {A: 12, B: 12}


def test_two_sheets_of_series_need_a_choice():
    content = xlsx(north=[["t", "a"], [A, 5]], south=[["t", "b"], [A, 6]])
    assert refusal(content).context == {"parameter": "sheet", "choices": ["north", "south"]}
    assert points(read(content, sheet="south")) == points(read(content, column="b")) == {A: 6}


def test_what_the_rest_of_the_file_settles_is_reported():
    days = "t,p\n" + "".join(f"0{day}/03/2025 {hour}:00,5\n" for day in (1, 2) for hour in range(24))
    assert (read(days).report.start.month, codes(read(days))[0]) == (3, "date_order_inferred")
    frequency = read(f"t;f\n{A};50,012", "frequency")
    assert (points(frequency), codes(frequency)) == ({A: 50.012}, ["decimal_inferred"])
    assert points(read(f"t;a;b\n{A};1.234;0,5", column="a")) == {A: 1234}
    quarters = "".join(f"2025-01-{30 + k // 96} {k // 4 % 24}:{k % 4 * 15:02},5\n" for k in range(1, 97))
    assert (read(quarters).report.start.minute, codes(read(quarters))[0]) == (0, "label_inferred")


def test_a_parameter_that_contradicts_the_file_wins_with_a_warning():
    intake = read(f"time (UTC),p (kW)\n{B},5", "renewable_power", unit="MW", timezone="UTC+1")
    assert (points(intake), codes(intake)) == ({A: 5}, ["timezone_overridden", "unit_overridden"])


@pytest.mark.parametrize(
    "text",
    [
        f"t,p [€/MWh]\n{A},5",
        f"t,Euro\n{A},5",
        f"t,p\n{A},$5",
        f"t,p,Currency\n{A},5,GBP",
        f"In EUR/MWh\nt,p\n{A},5",
    ],
)
def test_another_currency_is_reported_wherever_the_file_names_it(text):
    for unit in (None, "per MWh"):
        assert refusal(text, currency="CNY", unit=unit).code == "currency_mismatch"


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("", "empty"),
        ("time,price\n", "one row"),
        ("a,b\n1,2\n3,4", "No column of times"),
        ("time,price\n10:00,5\n11:00,6", "no date"),
        (f"t,p\n{A},5\n{B},five", "Row 3: 'five' in 'p' is not a number"),
        (f"t,p\n{A},5\n{B},inf", "Row 3"),
        (f"t,p\n{A},5\n{B},1e999", "Row 3"),
        (f"t,p\n{A},5\n{B},1.2.3", "Row 3"),
        (f"t,p\n{A},5\n\nyesterday,6\n{B},7", "Row 4: 'yesterday' is not a time"),
        (f"t,p\n{A},5\n,6\n{B},7", "Row 3 has no time"),
        (f"t,p\n,6\n{A},5\n{B},7", "Row 2 has no time"),
        (f"t,p\n2025-01-31 25:00,6\n{A},5\n{B},7", "Row 2"),
        (f"t,p\n{A},5\n{B},7\n2025-01-31 12:61,6", "Row 4"),
        (f"t,p\n{A},5\n2025-02-30 10:00,7", "Row 3: 2025-02-30 is not a date"),
        ("t,p\n13/01/2025 10:00,5\n01/14/2025 10:00,7", "order of the other dates"),
        (f"t,p\n{A},5\n{B},7,25", "Row 3 has more cells"),
        (f"t;p\n{A};5.5\n{B};7,25", "a point in row 2"),
        (f't,p,note\n{A},5,"open\n{B},7,x', "Row 2 opens a quotation mark"),
        (f"t,p\n{A},5\nt,other\n{B},7", "another table"),
        (f"t,p\n{A},5\n{A},7", "5 in row 2 and 7 in row 3"),
        (f"t,p\n{A},5 €/kWh\n{B},7 €/MWh", "Row 2 is in €/kWh and row 3"),
        (f"t,Wind (m/s)\n{A},5", "no unit of price"),
        (f"t,p\n{A},-\n{B},-", "no value"),
        (f"t,p\n{A}+08:00,5\n{B},7", "Row 3 has no offset"),
        ('{"start": "2025-01-31T10:00Z", "step_seconds": 900, "values": [1], "units": "x"}', "units"),
        ('[{"time": ', "JSON"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"\xd0\xcf\x11\xe0 cut short", "damaged"),
        (b"%PDF-1.7", "PDF"),
        (bytes(range(256)), "not CSV"),
    ],
)
def test_a_fault_is_named(text, named):
    assert named in refusal(text).detail


def test_a_percentage_that_may_be_a_fraction_is_not_guessed():
    content = xlsx([["t", "SOC (%)"], [A, 0.51]])
    assert refusal(content, "soc").code == "ambiguous_unit"
    assert points(read(content, "soc", unit="fraction")) == {A: 0.51}


def test_a_stated_encoding_is_used_if_it_is_one():
    content = f"t,Ceny energií\n{A},5".encode("mac-latin2")
    assert read(content, encoding="mac-latin2").report.column == "Ceny energií"
    assert points(read(f"t,p\n{A},5".encode("utf-16-be"), encoding="utf-16")) == {A: 5}
    with pytest.raises(ValueError, match="not an encoding"):
        read(content, encoding="idna")


def test_limits_are_refused_before_the_work_is_done():
    assert "10,000,000 rows" in refusal(b"\n" * 10_000_001).detail
    assert "2,000 columns" in refusal(f"{A},5\n{B}" + ",1" * 2001).detail
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(far_corner := io.BytesIO())
    assert (refusal(far_corner.getvalue()).status, refusal(far_corner.getvalue()).code) == (
        413,
        "file_too_large",
    )


def test_a_workbook_that_unpacks_too_far_is_refused(monkeypatch):
    monkeypatch.setattr(workbook, "MAX_UNPACKED_MB", 1)
    with zipfile.ZipFile(
        packed := io.BytesIO(xlsx([["t", "p"], [A, 5]])), "a", zipfile.ZIP_DEFLATED
    ) as archive:
        archive.writestr("xl/padding.xml", b" " * 2**21)
    assert "unpacks to over 1 MB" in refusal(packed.getvalue()).detail


CELLS = st.sampled_from(
    [
        A,
        B,
        "2025-01-31",
        "31/01/25",
        "10:00",
        "24:00",
        "10:00-11:00",
        "1738317600",
        "45688.5",
        "20250131",
        "1",
        "24",
        "0",
        "1,234",
        "0.5",
        "",
        "-",
        "time",
        "hour",
        "end",
        "Year",
        "kW",
        "€",
        '"',
        "#",
        "CET",
    ]
)


@settings(max_examples=300)
@given(
    st.lists(st.lists(CELLS, max_size=4), max_size=5),
    st.sampled_from(",;\t "),
    st.sampled_from(["price", "export_limit"]),
)
def test_any_jumble_is_read_or_refused_and_never_crashes(rows, separator, kind):
    try:
        outcome = len(read("\n".join(map(separator.join, rows)), kind, zone="Europe/Berlin").samples)
    except IsdcError as error:
        outcome = error.detail
    assert outcome


@pytest.mark.parametrize("before", ["```json", "// prices"])
def test_json_behind_other_text_is_named_as_the_cause(before):
    text = f'{before}\n[\n {{"time": "2025-01-31T10:00Z", "price": 5}}\n]\n'
    assert "JSON seems to start in row 2" in refusal(text).detail
