import json
import os
import re
import subprocess
from pathlib import Path

import pytest

from app.settings import Settings
from tests.support.service import ADMIN_KEY, ISDC, server_process

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.fixture(scope="module")
def answers_to(tmp_path_factory):
    """Runs a page's shell blocks that use `call`, against the demo."""
    with server_process(tmp_path_factory.mktemp("demo"), "demo") as (api, _, _):
        env = {"PATH": os.environ["PATH"], "ISDC": str(api.http.base_url).rstrip("/"), "ISDC_KEY": ADMIN_KEY}

        def follow(page):
            blocks = re.findall(r"```sh\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
            script = "".join(block for block in blocks if "call" in block).replace(".venv/bin/isdc", ISDC)
            run = subprocess.run(["bash", "-euc", script], env=env, capture_output=True, text=True)
            assert run.returncode == 0, run.stdout[-500:] + run.stderr
            return [json.loads(line) for line in run.stdout.splitlines() if line.startswith(("{", "["))]

        yield follow


def test_the_readmes_examples_run_as_written(answers_to):
    setpoint, plan, upload, study = answers_to("README.md")
    assert setpoint["source"] in ("day_ahead", "hour_ahead")
    assert (len(plan["steps"]), upload["stored"], study["state"]) == (96, 2, "succeeded")


def test_the_integration_walk_through_runs_as_written(answers_to):
    answers = answers_to("docs/integration.md")
    assert [answer["state"] for answer in answers if "state" in answer] == ["succeeded"] * 2
    assert [answer["source"] for answer in answers if "source" in answer] == ["hour_ahead"]


def test_the_reserve_walk_through_runs_as_written(answers_to):
    answers = answers_to("docs/reserves.md")
    (offers,) = (answer["offers"] for answer in answers if "offers" in answer)
    assert len(offers) == 6
    assert all(offer["min_price"] <= offer["price"] for offer in offers if offer["mw"])
    assert answers[-1]["reserves"] == {"fcr": 7}


def test_every_link_between_pages_leads_to_a_file_and_a_heading():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            linked = page.parent / target if target else page
            assert linked.exists(), (page, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", linked.read_text().lower(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], (
                    page,
                    anchor,
                )


def test_every_setting_is_documented():
    documented = set(re.findall(r"`ISDC_(\w+)`", (ROOT / "docs/operating.md").read_text()))
    assert documented == {name.upper() for name in Settings.model_fields}
