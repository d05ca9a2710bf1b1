"""Every study has the same shape, and a new one needs only its package and a line in the registry."""

import io
import json
import re
import shutil
from pathlib import Path

import openpyxl
import pytest

import app
from app.engines.studies.registry import STUDIES
from tests.support.service import ADMIN_KEY, isdc, server_process

ROOT = Path(app.__file__).parent.parent
PACKAGES = sorted(path.parent for path in ROOT.glob("app/engines/studies/*/__init__.py"))

LINE_LOSS = {
    "case": """
from app.schema import Schema
class LossCase(Schema):
    power_mw: float
""",
    "result": """
from app.schema import Schema
class LossResult(Schema):
    loss_mw: float
""",
    "run": """
from .result import LossResult
def run(case, report):
    return LossResult(loss_mw=case.power_mw / 50)
""",
    "tables": """
from app.series.table import Table
def tables(result):
    return [Table("losses", ["loss_mw"], [[result.loss_mw]])]
""",
    "example": """
from .case import LossCase
def example():
    return LossCase(power_mw=125)
""",
    "__init__": """
from app.engines.studies.study import Study
from . import case, example, result, run, tables
STUDY = Study(
    "line-loss", "Loses 2%.", case.LossCase, result.LossResult, run.run, example.example, tables.tables
)
""",
}


def test_every_study_package_is_registered_under_its_own_name():
    assert [package.name.replace("_", "-") for package in PACKAGES] == sorted(STUDIES)


@pytest.mark.parametrize("kind", STUDIES)
def test_each_part_of_a_study_is_in_the_file_of_its_name(kind):
    study, package = STUDIES[kind], f"app.engines.studies.{kind.replace('-', '_')}"
    parts = [study.case_type, study.result_type, study.run, study.tables, study.example]
    files = ["case", "result", "run", "tables", "example"]
    assert [part.__module__ for part in parts] == [f"{package}.{file}" for file in files]


@pytest.fixture
def with_line_loss(tmp_path):
    """The environment that runs a copy of the source, with one more package and one more line."""
    for folder in ("app", "migrations"):
        shutil.copytree(ROOT / folder, tmp_path / "source" / folder)
    studies = tmp_path / "source/app/engines/studies"
    (studies / "line_loss").mkdir()
    for name, text in LINE_LOSS.items():
        (studies / "line_loss" / f"{name}.py").write_text(text)
    registry = studies / "registry.py"
    registry.write_text(registry.read_text().replace("_PACKAGES = [\n", '_PACKAGES = [\n    "line_loss",\n'))
    return {"PYTHONPATH": str(tmp_path / "source")}


@pytest.mark.slow
def test_a_new_study_runs_on_the_command_line(tmp_path, with_line_loss):
    case = tmp_path / "case.json"
    case.write_text(isdc(tmp_path, "example", "line-loss", **with_line_loss).stdout)
    ran = isdc(tmp_path, "run", "line-loss", case, "--tables", tmp_path / "out", **with_line_loss)
    assert json.loads(ran.stdout) == {"loss_mw": 2.5}
    assert (tmp_path / "out/losses.csv").read_text().split() == ["loss_mw", "2.5"]


@pytest.mark.slow
def test_a_new_study_has_a_route_an_openapi_entry_downloads_and_a_page(tmp_path, with_line_loss):
    with server_process(tmp_path, **with_line_loss) as (api, _, _):
        http = api.http
        assert "LossCase" in str(http.get("/openapi.json").json()["paths"]["/api/v1/studies/line-loss"])
        job = api.job("/studies/line-loss", {"power_mw": 75})
        path = f"/jobs/{job['id']}/result"
        assert api.get(path) == {"loss_mw": 1.5}
        assert http.get(f"/api/v1{path}?format=csv").text.split() == ["loss_mw", "1.5"]
        book = openpyxl.load_workbook(io.BytesIO(http.get(f"/api/v1{path}?format=xlsx").content))
        assert list(book["losses"].values) == [("loss_mw",), (1.5,)]
        http.post("/sign-in", data={"key": ADMIN_KEY})
        assert "Loses 2%." in http.get("/studies").text
        assert re.findall(r"<t[hd] [^>]*>([^<]*)", http.get(f"/jobs/{job['id']}").text) == [
            "Loss, MW",
            "1.50",
        ]
