import csv
import io
import json
from datetime import datetime

import openpyxl
import pytest
from typer.testing import CliRunner

from app.cli import cli
from app.engines.studies.registry import STUDIES
from app.series.export import to_csv, to_xlsx
from app.series.kinds import SeriesKind
from app.series.table import Table
from tests.support.service import MIDNIGHT, at
from tests.support.stations import DAY
from tests.support.studies import ERRAND

FORMULAS = ["=1+1", "+1+1", "-1+1", "@SUM(A1)", "\t=1+1", " =1+1", "{=1+1}", "a;=1+1", "<r><t>x</t></r>"]


def fetch(api, path, **params):
    response = api.http.get(f"/api/v1{path}", params=params)
    assert response.status_code == 200, response.text
    return response


def csv_rows(content, **dialect):
    return list(csv.reader(io.StringIO(content.decode("utf-8-sig")), **dialect))


def sheets(content):
    book = openpyxl.load_workbook(io.BytesIO(content))
    return {sheet.title: [list(row) for row in sheet.values] for sheet in book}


def test_a_plan_downloads_with_the_numbers_of_its_json(api, site):
    job = api.job(f"{site.path}/day-ahead", {"date": str(DAY), "initial_soc": 0.5})
    plan = site.plan(DAY)
    steps = [(datetime.fromisoformat(step["start"]), step["power_mw"]) for step in plan["steps"]]
    for path, params in (
        (f"{site.path}/plan", {"date": str(DAY)}),
        (f"{site.path}/plans/{plan['id']}", {}),
        (f"/jobs/{job['id']}/result", {}),
    ):
        text = fetch(api, path, format="csv", **params)
        assert text.headers["content-disposition"] == f'attachment; filename="site-plan-{DAY}-v1-steps.csv"'
        book = sheets(fetch(api, path, format="xlsx", **params).content)
        for header, *rows in (csv_rows(text.content), book["steps"]):
            assert header[:2] == ["start", "power_mw"]
            assert [(datetime.fromisoformat(row[0]), float(row[1])) for row in rows] == steps
        assert dict(book["summary"])["expected_pfr_revenue"] == plan["expected"]["pfr_revenue"]


def test_a_studys_table_is_picked_by_name(api):
    path = f"/jobs/{api.job('/studies/errand', {'number': 4})['id']}/result"
    assert csv_rows(fetch(api, path, format="csv", table="answer").content) == [["doubled"], ["8.0"]]
    assert sheets(fetch(api, path, format="xlsx").content) == {"answer": [["doubled"], [8]]}
    assert "are: answer" in api.refused("GET", path, 404, params={"format": "csv", "table": "x"})["detail"]
    assert "format" in api.refused("GET", path, 422, params={"table": "answer"})["detail"]
    failed = api.job("/studies/errand", {"action": "refuse"})
    assert api.refused("GET", f"/jobs/{failed['id']}/result?format=csv", 409)["code"] == "infeasible"


@pytest.mark.parametrize("file_format", ["csv", "xlsx", "json"])
def test_every_kind_of_series_uploads_again_to_the_same_values(api, file_format):
    source, copy = (api.station(name, timezone="Europe/Berlin") for name in ("source", "copy"))
    repeated_hour = datetime.fromisoformat("2024-10-27T02:30+02:00")
    for kind in SeriesKind:
        values = [
            {"frequency": 50, "battery_capacity": 1}.get(kind, 0) + part
            for part in (0.1 + 0.2, 1 / 3, 0.125, 1e-7)
        ]
        extra = {"sigma": [1, 2.5, 0.125, 4, 5]} if kind == "frequency_integral_forecast" else {}
        source.send(kind, repeated_hour, [*values[:3], None, values[3]], **extra)
        if not kind.is_measured:
            source.send(kind, MIDNIGHT, [1.234], 7200)
        if kind.is_limit:
            source.point(kind, at("06:00"), 2.5)
        path = f"/series/{kind}"
        content = fetch(api, source.path + path, format=file_format).content
        assert api.call("POST", copy.path + path, content=content)["warnings"] == []
        assert api.get(copy.path + path) == api.get(source.path + path)


def test_text_is_never_a_formula_and_numbers_stay_numbers():
    table = Table("units", ["=name", "power_mw"], [[text, -1.5] for text in [*FORMULAS, "风机"]])
    for delimiter in ",;":
        cells = [cell.strip() for row in csv_rows(to_csv(table), delimiter=delimiter) for cell in row]
        assert {cell for cell in cells if cell.startswith(tuple("=+-@"))} <= {"-1.5"}
    assert to_csv(table).startswith(b"\xef\xbb\xbf")
    assert csv_rows(to_csv(table))[-1] == ["风机", "-1.5"]
    sheet = openpyxl.load_workbook(io.BytesIO(to_xlsx([table])))["units"]
    assert [cell.value.strip() for cell in sheet["A"]] == ["=name", *map(str.strip, FORMULAS), "风机"]
    assert {cell.data_type for cell in sheet["A"]} == {"s"}
    assert {cell.value for cell in sheet["B"][1:]} == {-1.5}


def test_the_command_saves_the_tables_of_a_case_from_a_windows_editor(tmp_path, monkeypatch):
    monkeypatch.setitem(STUDIES, ERRAND.name, ERRAND)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case.json").write_text('{"number": 4}', "utf-16")

    def run(place):
        return CliRunner().invoke(cli, ["run", "errand", "case.json", "--tables", place])

    assert json.loads(run("out").stdout)["doubled"] == json.loads(run("out.xlsx").stdout)["doubled"] == 8
    assert csv_rows((tmp_path / "out" / "answer.csv").read_bytes()) == [["doubled"], ["8.0"]]
    assert sheets((tmp_path / "out.xlsx").read_bytes()) == {"answer": [["doubled"], [8]]}
    refused = run("absent/out.xlsx")
    assert (refused.stdout, refused.exception.code) == ("", "unwritable_file")
