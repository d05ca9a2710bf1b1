"""Any list of numbers in any case may be a column of a file."""

import io
import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from app.cli.studies import run as run_study
from app.engines.studies.case_files import parse_case
from app.engines.studies.registry import STUDIES
from app.errors import InvalidInput
from tests.support.service import isdc

OPERATION = STUDIES["storage-operation"]
SITE = {
    "currency": "EUR",
    "step_seconds": 3600,
    "asset": json.loads(OPERATION.example().model_dump_json())["asset"],
}


def read(content, field="price_per_mwh", steps=None, **options):
    """The list, and the codes of the warnings."""
    fields = SITE | {"price_per_mwh": [1] * (steps or 1), field: {"file": "data", **options}}
    files = {"data": content.encode() if isinstance(content, str) else content}
    case, warnings = parse_case(OPERATION, fields, files.__getitem__)
    return getattr(case, field), [warning.code for warning in warnings]


def timed(header, values, minutes=60, start=datetime(2025, 1, 15, tzinfo=UTC), zone=UTC):
    times = ((start + timedelta(minutes=minutes * n)).astimezone(zone) for n in range(len(values)))
    return f"Time,{header}\n" + "".join(
        f"{t:%Y-%m-%d %H:%M},{v}\n" for t, v in zip(times, values, strict=True)
    )


def with_lists_in_files(value, files):
    if isinstance(value, dict):
        return {name: with_lists_in_files(part, files) for name, part in value.items()}
    if isinstance(value, list) and value and all(type(item) in (int, float) for item in value):
        files[name := f"{len(files)}.csv"] = "\n".join(
            ["value", *(f"{item:.17e}" for item in value)]
        ).encode()
        return {"file": name, "column": "value"}
    return [with_lists_in_files(item, files) for item in value] if isinstance(value, list) else value


@pytest.mark.parametrize("kind", sorted(set(STUDIES) - {"backtest"}))
def test_every_list_of_an_example_can_come_from_a_file(kind):
    study, files = STUDIES[kind], {}
    fields = with_lists_in_files(study.example().model_dump(mode="json"), files)
    assert files
    assert parse_case(study, fields, files.__getitem__)[0].model_dump() == study.example().model_dump()


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("10\n20.5\n30\n", {}),
        ("Price\n10\n20,5\n30\n", {}),
        ("Tariff of the site\n\nLoad;Price\n1;10\n2;20,5\n3;30\nTotal;60,5\n", {"column": "Price"}),
        ("1,10\n2,20.5\n3,30\n", {"column": 2}),
        ("hour,price\n0,10\n1,20.5\n2,30\n", {}),
        ("Time,Price (EUR/kWh)\n23:00,0.01\n00:00,0.0205\n01:00,0.03\n", {}),
        ("Price,Load\n10,1\n20.5,1\n30,1\n,1\n", {"column": "Price"}),
        ('{"load": [1, 2, 3], "price": [10, 20.5, 30]}', {"column": "price"}),
        (timed("Price [ct/kWh]", [1, 2.05, 3]), {}),
        ("Time,Price\n2025-01-15 02:00,30\n2025-01-15 01:00,20.5\n2025-01-15 00:00,10\n", {}),
    ],
)
def test_a_column_is_read_with_or_without_times(content, options):
    assert read(content, **options)[0] == [10, 20.5, 30]


def test_a_worksheet_with_no_dates_is_read_past_its_first_400_rows():
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Site")
    for row in [["Step", "Load (kW)"], *([n, 1500 + n] for n in range(500))]:
        sheet.append(row)
    book.save(saved)
    assert read(saved.getvalue(), "load_mw", 500, column="Load") == (
        [(1500 + n) / 1000 for n in range(500)],
        [],
    )


@pytest.mark.parametrize(
    "zone", ["UTC", "Europe/Berlin", "Europe/London", "America/Chicago", "Australia/Perth"]
)
def test_a_year_in_local_time_needs_no_zone(zone):
    values = [10 + n % 97 for n in range(8760)]
    start = datetime(2025, 1, 1, tzinfo=ZoneInfo(zone)).astimezone(UTC)
    assert read(timed("EUR/MWh", values, start=start, zone=ZoneInfo(zone))) == (values, [])


def test_a_column_that_ends_in_a_missing_value_gets_a_warning():
    assert read("EUR/MWh\n10\n20\nn/a\n") == ([10, 20], ["short_column"])


def test_a_repeated_hour_with_one_price_is_two_hours():
    night = timed(
        "EUR/MWh", [7] * 6, start=datetime(2025, 10, 25, 22, tzinfo=UTC), zone=ZoneInfo("Europe/Paris")
    )
    assert read(night)[0] == [7] * 6


@pytest.mark.parametrize(
    ("field", "content", "options", "values"),
    [
        ("price_per_mwh", timed("EUR/MWh", [10, 20, 30, 40, 8, 8, 8, 8], 15), {}, [25, 8]),
        ("price_per_mwh", timed("EUR/MWh", [10, 20], 120), {}, [10, 10, 20, 20]),
        ("price_per_mwh", "Time,EUR/MWh\n0:00,10\n0:30,20\n1:00,5\n1:30,7\n", {}, [15, 6]),
        ("price_per_mwh", "EUR/MWh\n10\n20\n5\n7\n", {"step_seconds": 1800}, [15, 6]),
        ("load_mw", timed("Load (kWh)", [250, 250, 500, 1000], 15), {}, [2]),
        ("export_limit_mw", timed("Limit (MW)", [9, 2, 9, 9], 15), {}, [2]),
    ],
)
def test_another_step_is_converted_with_a_warning(field, content, options, values):
    assert read(content, field, len(values), **options) == (values, ["step_converted"])


def test_the_step_is_the_cases_default_when_it_gives_none():
    study = STUDIES["market-bidding"]
    fields = {"mode": "price_taker", "plant": study.example().plant.model_dump()}
    fields["forecast"] = {"energy_price_per_mwh": {"file": "prices"}}
    case, _ = parse_case(study, fields, lambda _: timed("Price", [10, 30, 50, 70], 30).encode())
    assert case.forecast.energy_price_per_mwh == [20, 60]


@pytest.mark.parametrize(
    ("content", "options", "code", "named"),
    [
        (timed("Price", [10] * 5, 15), {}, "step_mismatch", "steps of 900 s.*steps of 3600 s"),
        (timed("Price", [10, "", 30]), {}, "missing_values", "2025-01-15 01:00"),
        (timed("Price", [10, 20, "n/a"]), {}, "missing_values", "2025-01-15 02:00"),
        (timed("Price", [10] * 5).replace("2025-01-15 03:00,10\n", ""), {}, "missing_values", "03:00"),
        ("Price\n10\n20\n\n30\n40\n", {}, "missing_values", "number 3"),
        ("Price\nn/a\n20\n30\n", {}, "missing_values", "number 1"),
        ("Price\n10\nten\n30\n", {}, "unreadable_file", "Row 3"),
        ("Time,Price\n0:00,10\n1:00,20\n3:00,30\n", {}, "ambiguous_step", "Row 4"),
        ("Low,High\n10,20\n10,20\n", {}, "ambiguous_column", "'Low', 'High'"),
        ("Low,High\n10,20\n10,20\n", {"column": "Price"}, "ambiguous_column", "no column 'Price'"),
        ("USD/MWh\n10\n20\n", {}, "currency_mismatch", "not in EUR"),
        ("Price\n10\n", {"colum": "Price"}, "invalid_input", "colum"),
        ("", {}, "unreadable_file", "no column of numbers"),
    ],
)
def test_a_faulty_file_is_refused_by_field_and_name(content, options, code, named):
    with pytest.raises(InvalidInput, match=f"^price_per_mwh, from 'data': .*{named}") as refusal:
        read(content, **options)
    assert refusal.value.code == code


def test_files_that_start_at_different_times_get_a_warning():
    files = {
        "a": timed("EUR/MWh", [10, 20]),
        "b": timed("MW", [1, 2], start=datetime(2025, 1, 15, 1, tzinfo=UTC)),
    }
    fields = SITE | {"price_per_mwh": {"file": "a"}, "load_mw": {"file": "b"}}
    _, (warning,) = parse_case(OPERATION, fields, lambda name: files[name].encode())
    assert warning.code == "starts_differ"
    assert "load_mw starts at 2025-01-15 01:00" in warning.detail


@pytest.mark.parametrize(("hour", "expected"), [(0, ["starts_differ"]), (1, [])])
def test_starts_in_known_zones_are_compared_as_instants(hour, expected):
    files = {
        "a": timed("EUR/MWh", [10, 20]).replace("Time", "Time (UTC)"),
        "b": timed("MW", [1, 2], start=datetime(2025, 1, 15, hour, tzinfo=UTC)).replace("Time", "Time (CET)"),
    }
    fields = SITE | {"price_per_mwh": {"file": "a"}, "load_mw": {"file": "b"}}
    _, warnings = parse_case(OPERATION, fields, lambda name: files[name].encode())
    assert [warning.code for warning in warnings] == expected


def test_the_command_line_reads_a_file_beside_the_case(tmp_path):
    (tmp_path / "prices.csv").write_text(timed("EUR/MWh", [10, 30, 80, 100], 30))
    (tmp_path / "case.json").write_text(json.dumps(SITE | {"price_per_mwh": {"file": "prices.csv"}}))
    run = isdc(tmp_path, "run", "storage-operation", tmp_path / "case.json")
    assert json.loads(run.stdout)["price_per_mwh"] == [20, 90]
    assert "step_converted" in run.stderr


@pytest.mark.parametrize("field", ["price_per_mwh", "export_limit_mw"])
def test_the_api_refuses_a_file_that_exists(api, tmp_path, field):
    (file := tmp_path / "prices.csv").write_text("Price\n10\n20\n")
    case = SITE | {"price_per_mwh": [1, 2], field: {"file": str(file), "column": "Price"}}
    problem = api.refused("POST", "/studies/storage-operation", 422, json=case)
    assert problem["detail"].startswith(field)
    assert "A file is not read here" in problem["detail"]


@pytest.mark.parametrize(("start", "expected"), [("2025-01-15T01:00+01:00", 0), ("2025-07-01T00:00Z", 1)])
def test_a_start_that_contradicts_a_files_dates_gets_a_warning(start, expected):
    content = timed("EUR/MWh", [10, 20]).replace("Time", "Time (UTC)").encode()
    _, warnings = parse_case(
        OPERATION, SITE | {"start": start, "price_per_mwh": {"file": "a"}}, lambda _: content
    )
    assert [warning.detail[:25] for warning in warnings] == ["start is 2025-07-01 00:00"] * expected


@pytest.mark.parametrize("field", ["load_mw", "import_limit_mw"])
@pytest.mark.parametrize(("header", "values"), [("Hz", [50, 50]), ("MW", ["", ""])])
def test_a_refusal_names_the_cases_field_and_no_kind_of_series(field, header, values):
    fields = SITE | {"price_per_mwh": [1, 2], field: {"file": "a"}}
    with pytest.raises(InvalidInput, match=f" of {field}") as refusal:
        parse_case(OPERATION, fields, lambda _: timed(header, values).encode())
    assert not {"renewable_forecast", "export_limit"} & set(refusal.value.detail.replace(".", " ").split())


def test_a_powers_column_is_asked_for_with_its_choices():
    fields = SITE | {"price_per_mwh": [1, 2], "load_mw": {"file": "a"}}
    with pytest.raises(InvalidInput) as refusal:
        parse_case(OPERATION, fields, lambda _: b"Wind (MW),Temperature (\xc2\xb0C)\n1,5\n2,6\n")
    assert refusal.value.context["choices"] == ["Wind (MW)", "Temperature (°C)"]


def test_rows_left_out_of_a_backtests_file_are_told_in_its_result(tmp_path, capsys):
    case = STUDIES["backtest"].example().model_dump(mode="json") | {"strategies": ["pfr_only"]}
    start, values = (
        datetime.fromisoformat(case["series"]["frequency"]["start"]),
        case["series"]["frequency"]["values"],
    )
    rows = [f"{start + timedelta(minutes=k)},{'5O.01' if k == 7 else hz}\n" for k, hz in enumerate(values)]
    (tmp_path / "hz.csv").write_text("time,Frequency (Hz)\n" + "".join(rows))
    case["series"]["frequency"] = {"file": "hz.csv"}
    (tmp_path / "case.json").write_text(json.dumps(case))

    run_study("backtest", tmp_path / "case.json")

    warning = json.loads(capsys.readouterr().out)["warnings"][0]
    assert warning["detail"].startswith(
        "series.frequency, from 'hz.csv': 1 of 2,880 rows were left out. Row 9"
    )


@pytest.mark.parametrize("spoilt", ["n/a", "#DIV/0!", "inf", "about 4.5"])
@pytest.mark.parametrize(
    "rows", ["00:00,{}\n01:00,2\n02:00,3", "00:00,1\n01:00,2\n02:00,{}", "{}\n2\n3", "a,{}\nb,2"]
)
def test_a_spoilt_value_at_the_end_of_an_undated_list_never_shifts_or_shortens_it_in_silence(rows, spoilt):
    header = "When,Price (EUR/MWh)" if "," in rows else "Price (EUR/MWh)"
    content = f"{header}\n{rows.format(spoilt)}\n".encode()
    try:
        _, warnings = parse_case(OPERATION, SITE | {"price_per_mwh": {"file": "a"}}, lambda _: content)
    except InvalidInput as error:
        warnings = [error]
    assert [one.code for one in warnings] in (["missing_values"], ["unreadable_file"], ["short_column"])


def test_an_empty_row_between_consecutive_clock_times_is_no_gap():
    content = b"Hour,Price (EUR/MWh)\n00:00,1\n,\n01:00,2\n\n02:00,3\nSource: model 1.5\n"
    case, _ = parse_case(OPERATION, SITE | {"price_per_mwh": {"file": "a"}}, lambda _: content)
    assert case.price_per_mwh == [1, 2, 3]
