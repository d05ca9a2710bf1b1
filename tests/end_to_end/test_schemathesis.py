import os
import subprocess
from pathlib import Path

import pytest

from tests.support.service import ADMIN_KEY, ISDC, server_process

pytestmark = pytest.mark.slow

CONFIG = """
[parameters]
"path.station_id" = "site"
"path.job_id" = "{job_id}"
"query.wait" = 0
"""
CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def test_generated_requests_get_no_server_error_and_no_answer_outside_the_schema(tmp_path):
    """ISDC_TEST_EXAMPLES asks for a deeper search. Studies are accepted and left queued."""
    with server_process(tmp_path, ISDC_STUDY_WORKERS="0") as (api, _, log):
        site = api.station().with_history().with_forecast()
        job = api.job(f"{site.path}/day-ahead", {"date": "2025-03-10"})
        (tmp_path / "schemathesis.toml").write_text(CONFIG.format(job_id=job["id"]))
        command = [Path(ISDC).with_name("schemathesis"), "run", api.http.base_url.join("/openapi.json")]
        options = {
            "--header": f"Authorization: Bearer {ADMIN_KEY}",
            "--checks": CHECKS,
            "--phases": os.environ.get("ISDC_TEST_PHASES", "examples,fuzzing"),
            "--max-examples": os.environ.get("ISDC_TEST_EXAMPLES", "4"),
            "--seed": "2024",
            "--generation-database": "none",
            "--suppress-health-check": "all",
            "--request-timeout": "60",
        }
        command += [part for option in options.items() for part in option]
        run = subprocess.run(list(map(str, command)), cwd=tmp_path, capture_output=True, text=True)
        api.call("GET", f"{site.path}/setpoint")
    assert run.returncode == 0, run.stdout[-8000:] + run.stderr[-2000:]
    assert "unexpected error" not in log.read_text()
