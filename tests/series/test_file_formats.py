"""Market documents, zips, E files, and tables whose header holds the times."""

import pytest

from app.series.files import archive, market_xml
from tests.series.reading import codes, points, read, refusal, xlsx, zipped

CSV = "time,EUR/MWh\n2025-01-31 10:00,5"
EUROS = "<currency_Unit.name>EUR</currency_Unit.name><price_Measure_Unit.name>MWH</price_Measure_Unit.name>"


def series(
    values, resolution="PT60M", curve="A03", about=EUROS, field="price.amount", end="2025-01-31T14:00Z"
):
    listed = "".join(
        f"<Point><position>{k}</position><{field}>{v}</{field}></Point>" for k, v in values.items()
    )
    return (
        f"<TimeSeries><mRID>1</mRID>{about}<curveType>{curve}</curveType><Period><timeInterval>"
        f"<start>2025-01-31T10:00Z</start><end>{end}</end></timeInterval>"
        f"<resolution>{resolution}</resolution>{listed}</Period></TimeSeries>"
    )


def document(*parts):
    return f'<?xml version="1.0"?><GL_MarketDocument xmlns="urn:example">{"".join(parts)}</GL_MarketDocument>'


def test_an_omitted_position_repeats_only_in_curve_type_a03():
    assert read(document(series({1: 5.125, 3: 7}))).samples.value.tolist() == [5.125, 5.125, 7, 7]
    assert list(points(read(document(series({1: 5, 3: 7}, curve="A01"))))) == [
        "2025-01-31 10:00",
        "2025-01-31 12:00",
    ]


@pytest.mark.parametrize(
    ("parts", "kind"),
    [
        ([series({1: 5}), series({1: 6}, "PT15M")], "price"),
        ([series({1: 4 + k}, about=f"{EUROS}<class.position>{k}</class.position>") for k in (1, 2)], "price"),
        (
            [
                series(
                    {1: value},
                    about=f"<quantity_Measure_Unit.name>MAW</quantity_Measure_Unit.name>"
                    f"<MktPSRType><psrType>{source}</psrType></MktPSRType>",
                    field="quantity",
                )
                for source, value in (("B16", 5), ("B19", 6))
            ],
            "renewable_forecast",
        ),
    ],
)
def test_the_series_of_a_document_are_offered_as_choices(parts, kind):
    choices = refusal(document(*parts), kind).context["choices"]
    intakes = [read(document(*parts), kind, where=choice) for choice in choices]
    assert [(set(intake.samples.value), intake.report.warnings) for intake in intakes] == [
        ({5}, []),
        ({6}, []),
    ]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (document("<Reason><code>999</code><text>No matching data</text></Reason>"), "No matching data"),
        (document(series({1: 5}))[:-30], "faulty"),
        (document(series({9: 5})), "position 9"),
        (document(series({1: 5}, "P1M")), "'P1M'"),
        (document(series({1: 5}, curve="A05")), "'A05'"),
        (document(series({1: 5}, "PT1S", end="2125-01-31T10:00Z")), "over 500,000 values"),
        (document(series({1: 5}, about=EUROS.replace("EUR", "PLN"))), "in PLN"),
    ],
)
def test_a_faulty_document_is_refused_with_the_cause(text, named):
    assert named in refusal(text).detail


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("body", [document(series({1: "&price;"}))[21:], "<table><tr><td>&price;</table>"])
def test_xml_resolves_no_entity(tmp_path, body, encoding):
    (path := tmp_path / "price.txt").write_text("77")
    for entity in ('"77"', f'SYSTEM "{path.as_uri()}"'):
        text = f'<?xml version="1.0"?><!DOCTYPE d [<!ENTITY price {entity}>]>{body}'
        assert "entities, which are not read" in refusal(text.encode(encoding)).detail


def test_xml_and_zip_over_a_limit_are_refused(monkeypatch):
    monkeypatch.setattr(market_xml, "MAX_TAGS", 10)
    monkeypatch.setattr(archive, "MAX_FILE_MB", 1)
    monkeypatch.setattr(archive, "MAX_MEMBERS", 2)
    for content in (document(series({1: 5})), zipped(a=" " * 2**21), zipped(a=CSV, b=CSV, c=CSV)):
        assert refusal(content).code == "file_too_large"


def test_a_zip_gives_its_one_table_or_offers_its_files():
    clutter = {"data/": "", "__MACOSX/._a.csv": "x", "README.txt": "About"}
    for table in (CSV, xlsx([["t", "p"], ["2025-01-31 10:00", 5]]), document(series({1: 5}, curve="A01"))):
        assert points(read(zipped(**clutter, **{"data/a": table}))) == {"2025-01-31 10:00": 5}
    two = zipped(a=CSV, b=CSV.replace(",5", ",6"))
    assert refusal(two).context == {"parameter": "sheet", "choices": ["a", "b"]}
    assert read(two, sheet="b").samples.value.tolist() == [6]
    assert "another zip" in refusal(zipped(inner=two)).detail


def block(attributes, labels, name="时间", gap="\t"):
    rows = (gap.join([f"#{k + 1}", str(label), str(k % 9 + 1)]) for k, label in enumerate(labels))
    return "\n".join(
        [f"<Plan::Site {attributes}>", gap.join(["@序号", name, "功率(MW)"]), *rows, "</Plan::Site>\n"]
    )


@pytest.mark.parametrize(
    ("text", "label", "first", "count"),
    [
        (block("date='2025-06-17 22:00:00'", range(1, 17)), "end", "17 21:45", 16),
        (block("date='2025-06-17' time='22:00'", range(1, 17), gap=" "), "start", "17 22:00", 16),
        (block("time='2025-06-17_23:30'", ["23:30", "23:45", "00:00", "00:15"]), None, "17 23:30", 4),
        (block("date='2025-06-17'", range(1, 289)), None, "17 00:00", 288),
        (block("date='20250617'", range(1, 193)), "end", "17 00:00", 192),
        (block("date='2025-06-17 00:15:00'", range(1, 97)), None, "17 00:00", 96),
        (
            "<!System=EMS Version=1.0 time='2025-06-16 08:00'!>\n// Two days\n"
            + "".join(block(f"date='2025-06-{day}'", range(1, 97)) for day in (17, 18)),
            None,
            "17 00:00",
            192,
        ),
    ],
    ids=range(7),
)
def test_an_e_file_counts_from_the_time_in_its_tag(text, label, first, count):
    report = read(text.encode("gbk"), "renewable_forecast", label=label).report
    assert (f"{report.start:%d %H:%M}", report.accepted, report.step_seconds, report.gap_count) == (
        first,
        count,
        900,
        0,
    )


def test_periods_under_a_title_with_a_time_never_start_at_midnight_in_silence():
    text = "Forecast from 2025-06-17 17:00\nPeriod,MW\n" + "".join(f"{k},5\n" for k in range(1, 41))
    intake = read(text, "renewable_forecast", step_seconds=900)
    assert (intake.report.start.hour, intake.report.accepted, codes(intake)) == (17, 40, ["start_assumed"])


@pytest.mark.parametrize(
    "title", ["Prices for 17 June 2025", "Created:;18.06.2025\nDay:;17.06.2025", "June 17, 2025"]
)
@pytest.mark.parametrize(
    "labels",
    [
        [f"{hour:02}:00" for hour in range(24)],
        [f"HE{hour}" for hour in range(1, 25)],
        [f"H{k // 4 + 1}Q{k % 4 + 1}" for k in range(96)],
        [f"2025-06-17 {hour:02}:00" for hour in range(6)],
    ],
    ids=lambda labels: labels[0],
)
def test_series_may_run_down_under_times_across(title, labels):
    values = list(range(10, 10 + len(labels)))
    rows = [["", *labels], ["North (EUR/MWh)", *values[::-1]], ["South (ct/kWh)", *values]]
    text = "\n".join([title, *(";".join(map(str, row)) for row in rows)])
    intake = read(text, column="south")
    assert (intake.samples.value.tolist(), f"{intake.report.start:%d %H:%M}") == (
        [10 * v for v in values],
        "17 00:00",
    )
    assert len(refusal(text).context["choices"]) == 2


def test_many_tags_and_slashes_are_not_an_e_file():
    assert refusal("<a> " * 500 + "//" * 1000).code == "unreadable_file"


def test_hours_may_end_in_a_point_and_their_sum_is_no_clock_time():
    text = "2025-06-17\nArea,Hour,MW\n" + "".join(f"A,{k}.0,5\n" for k in range(1, 25))
    assert read(text, "renewable_power").report.step_seconds == 3600
    assert refusal(text + "Total,300,20", "renewable_power").code == "ambiguous_step"


def test_numbered_columns_beside_whole_times_are_not_hours():
    rows = [["time", *range(1, 25)], *([f"2025-06-17 {hour}:00", *range(24)] for hour in (10, 11))]
    text = "\n".join(",".join(map(str, row)) for row in rows)
    assert set(points(read(text, "renewable_power", column="7")).values()) == {6}


def test_a_second_table_without_the_wanted_column_is_passed_over():
    tables = (
        f"Hour\t{name}\tOther\n" + "".join(f"{k}\t{v}\t0\n" for k in range(1, 25))
        for name, v in (("Wind", 5), ("Gas", 9))
    )
    intake = read(
        "06/17/25\tOutput (MW)\n" + "\n".join(tables), "renewable_power", column="Wind", date_order="mdy"
    )
    assert (intake.samples.value.tolist(), codes(intake)) == ([5] * 24, ["rows_skipped"])
