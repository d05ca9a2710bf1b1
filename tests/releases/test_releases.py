"""Each folder here is named for a released schema, and was written by that release through `record.py`."""

import contextlib
import gzip
import json
import sqlite3
from pathlib import Path

import psycopg
import pytest

from tests.releases.record import surface
from tests.support.postgres import new_database
from tests.support.service import ManualClock, at, running_service

pytestmark = pytest.mark.parametrize(
    "release", sorted(Path(__file__).parent.glob("0*")), ids=lambda path: path.name
)


def read(release, name):
    return gzip.decompress((release / f"{name}.gz").read_bytes()).decode()


def differences(released, now, place=""):
    """Where a released answer is not contained in today's, which may have more fields."""
    if isinstance(released, dict) and isinstance(now, dict):
        return [
            d
            for key in released
            for d in differences(released[key], now.get(key, "absent"), f"{place}.{key}")
        ]
    if isinstance(released, list) and isinstance(now, list) and len(released) == len(now):
        return [
            d
            for k, pair in enumerate(zip(released, now, strict=True))
            for d in differences(*pair, f"{place}[{k}]")
        ]
    return [] if released == now else [(place, released, now)]


def test_every_released_route_field_value_flag_and_setting_is_still_there(release, api):
    released = set(read(release, "surface.txt").splitlines())
    assert "GET /api/v1/stations/{station_id}/setpoint 200.gain_mw_per_hz" in released
    assert sorted(released - surface(api.http.get("/openapi.json").json())) == []


@pytest.mark.both_databases
def test_a_released_database_opens_whole_and_its_queued_job_runs(release, tmp_path, backend):
    clock = ManualClock(at("10:01"))
    with new_database(backend) as url:
        if url:
            with psycopg.connect(url) as connection:
                connection.execute(read(release, "postgresql.sql"))
        for dump in () if url else release.glob("*.sqlite.sql.gz"):
            with contextlib.closing(
                sqlite3.connect(tmp_path / dump.name.removesuffix(".sql.gz"))
            ) as connection:
                connection.executescript(read(release, dump.stem))
        with running_service(tmp_path, clock, database_url=url, plan_workers=0) as api:
            for path, answer in json.loads(read(release, "answers.json"))[backend].items():
                assert differences(answer, api.call("GET", path), path) == []
            (queued,) = api.get("/jobs", state="queued")
        with running_service(tmp_path, clock, database_url=url) as api:
            api.settle()
            assert api.get(f"/jobs/{queued['id']}/result")["kind"] == "hour_ahead"
