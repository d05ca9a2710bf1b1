import json
import sys

import pytest
from typer.testing import CliRunner

from app import __version__
from app.cli import cli
from app.cli.studies import run
from app.engines.studies.registry import STUDIES
from app.errors import InvalidInput


@pytest.fixture
def case(tmp_path):
    (path := tmp_path / "case.json").write_text(STUDIES["economics"].example().model_dump_json())
    return path


def test_a_terminal_gets_a_summary_unless_it_asks_for_json(case, capsys, monkeypatch):
    run("economics", case)
    piped = capsys.readouterr().out
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    run("economics", case)
    summary = capsys.readouterr().out
    run("economics", case, as_json=True)

    assert capsys.readouterr().out == piped
    assert f"Project IRR {json.loads(piped)['project']['irr']:.1%}" in " ".join(summary.split())
    assert summary.count("\n") < 20


def test_the_version_is_a_flag_and_a_command():
    for argument in ("--version", "version"):
        assert CliRunner().invoke(cli, [argument]).output == f"{__version__}\n"


@pytest.mark.parametrize("command", ["run", "example"])
def test_the_help_lists_every_kind(command):
    shown = CliRunner().invoke(cli, [command, "--help"]).output
    assert [kind for kind in STUDIES if f"{kind}:" not in shown] == []


def test_a_case_for_another_study_is_called_that(case):
    with pytest.raises(
        InvalidInput, match=r"a case for another kind of study.*'power_mw'.*lacks 'step_seconds'"
    ):
        run("storage-operation", case)
