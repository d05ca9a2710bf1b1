import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.gateway import gateway_process
from tests.support.service import ADMIN_KEY, Site, environment, eventually, isdc, server_process

pytestmark = pytest.mark.slow

PAGE = Path(__file__).resolve().parents[2] / "docs/gateway.md"
WITHOUT = "import sys; sys.modules.update(dict.fromkeys({!r})); from app.cli import main; main()"


def test_without_the_extra_the_rest_works_and_the_gateway_says_what_to_install(tmp_path):
    def run(*arguments):
        command = [sys.executable, "-c", WITHOUT.format(["pymodbus", "hat"]), *arguments]
        return subprocess.run(command, env=environment(tmp_path), capture_output=True, text=True, timeout=120)

    assert "gateway" in run("--help").stdout
    assert run("gateway", "--print-points").stdout.startswith("name,access,")
    refused = run("gateway")
    assert (refused.returncode, refused.stderr.count("\n")) == (1, 1)
    assert "pip install -c constraints.txt '.[gateway]'" in refused.stderr


def test_a_bad_start_is_refused_in_one_line_that_names_the_cause(tmp_path):
    (tmp_path / "bad.toml").write_text("[points.soc]\nscale = 0")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        usual = ("gateway", "--url", f"http://127.0.0.1:{port}", "--station", "north", "--modbus", "0")
        for flags, key, cause in (
            ((), "", "ISDC_KEY"),
            (("--url", "isdc.example"), "key", "--url"),
            (("--station", "../keys"), "key", "--station"),
            (("--modbus", port), "key", "cannot listen"),
            (("--points", tmp_path / "bad.toml"), "key", "bad.toml, line 2"),
            (("--data-dir", tmp_path / "bad.toml"), "key", "--data-dir"),
        ):
            run = isdc(tmp_path, *usual, *flags, ISDC_KEY=key)
            assert (run.returncode, run.stderr.count("\n"), cause in run.stderr) == (1, 1, True), run.stderr


def test_the_pages_reads_and_writes_work_as_written_against_the_demo(tmp_path):
    with (
        server_process(tmp_path, "demo") as (api, _, _),
        gateway_process(tmp_path, api.http.base_url, "demo") as gateway,
    ):
        second = ("gateway", "--url", api.http.base_url, "--station", "demo", "--modbus", "0")
        assert "Another gateway" in isdc(tmp_path, *second, ISDC_KEY=ADMIN_KEY).stderr
        eventually(lambda: "The service answers" in gateway.log.read_text())
        commands = re.findall(r"^mbpoll .*", PAGE.read_text(), re.MULTILINE)
        script = "\n".join(commands).replace("-p 5020", f"-o 10 -p {gateway.modbus}")
        run = subprocess.run(
            ["bash", "-euc", script], env={"PATH": os.environ["PATH"]}, capture_output=True, text=True
        )
        assert run.returncode == 0, run.stderr
        values = [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", run.stdout, re.MULTILINE)]
        assert (values[1] > 0, values[3:5], values[8:]) == (True, [0.033, 15], [0, 0])
        eventually(lambda: Site(api, "demo").values("battery_available_power") == [0, 2])
