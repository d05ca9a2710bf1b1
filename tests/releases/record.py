"""Record what a release offers and stores, so that later ones can be held to it.

Run it with that release's own Python, from its checkout, with ISDC_TEST_POSTGRES_URL set:

    python PATH/record.py FOLDER

It writes the public surface, a dump of each kind of database with a job still queued, and
what the release answered from them. All the data is synthetic.
"""

import contextlib
import gzip
import json
import math
import socket
import sqlite3
import subprocess
import sys
import tempfile
from datetime import timedelta
from pathlib import Path

STATION = "/stations/site"
READS = [
    STATION,
    f"{STATION}/hold",
    f"{STATION}/plan?date=2025-03-10",
    f"{STATION}/plans?date=2025-03-10",
    f"{STATION}/setpoint?at=2025-03-10T05:00:00Z",
    f"{STATION}/series/price?as_of=2025-03-09T17:00:00Z",
    *(
        f"{STATION}/series/{kind}"
        for kind in ("price", "soc", "frequency", "battery_available_power", "export_limit")
    ),
    "/keys",
    "/webhooks",
    "/audit",
]


def surface(openapi):
    """One line for each route, parameter, field, allowed value, command, flag and setting."""
    from typer.main import get_command

    from app.cli import cli
    from app.settings import Settings

    lines = {f"setting ISDC_{name.upper()}" for name in Settings.model_fields}
    lines |= set(_commands(get_command(cli), "isdc"))
    schemas = openapi["components"]["schemas"]
    for path, operations in openapi["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            lines.add(route)
            for parameter in operation.get("parameters", []):
                lines |= set(
                    _fields(parameter["schema"], schemas, f"{route} {parameter['in']} {parameter['name']}")
                )
            answers = {code: answer for code, answer in operation["responses"].items() if code < "300"}
            for part, body in {"body": operation.get("requestBody", {}), **answers}.items():
                for media in body.get("content", {}).values():
                    lines |= set(_fields(media.get("schema", {}), schemas, f"{route} {part}"))
    for kind, study in _studies().items():
        result = study.result_type.model_json_schema(mode="serialization")
        lines |= set(_fields(result, result.get("$defs", {}), f"result {kind}"))
    return lines


def _studies():
    from app.engines.studies.registry import STUDIES

    return STUDIES


def _commands(command, name):
    yield name
    for parameter in command.params:
        yield from (f"{name} {flag}" for flag in [*parameter.opts, *parameter.secondary_opts])
    for part, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{name} {part}")


def _fields(schema, schemas, place, within=()):
    if not isinstance(schema, dict):
        return
    yield place
    if name := schema.get("$ref", "").rpartition("/")[2]:
        if name not in within:
            yield from _fields(schemas[name], schemas, place, (*within, name))
        return
    for value in schema.get("enum", [schema["const"]] if "const" in schema else []):
        yield f"{place} = {value}"
    for name, inner in schema.get("properties", {}).items():
        yield from _fields(inner, schemas, f"{place}.{name}", within)
    others = [schema.get(key) for key in ("items", "additionalProperties", "propertyNames")]
    for inner in [*others, *(one for key in ("anyOf", "oneOf", "allOf") for one in schema.get(key, []))]:
        yield from _fields(inner, schemas, place, within)


def _live_a_morning(api, at):
    """Store some of everything. Returns the routes that read it back."""
    api.clock.now = at("16:00", -1)
    site = api.station()
    api.call("POST", "/keys", json={"name": "SCADA", "role": "operate", "stations": ["site"]})
    api.call("POST", "/webhooks", json={"url": "http://127.0.0.1/hook", "stations": ["other"]})
    site.with_forecast().send(
        "frequency", at("15:00", -1), [round(50 + math.sin(k) / 20, 3) for k in range(60)], 60
    )
    site.send("price", at("00:00"), [300, 900, 200], 3600)
    site.send("export_limit", at("12:00"), [9, 9], 3600)
    plan = site.day_ahead(initial_soc=0.5)
    api.clock.now = at("18:00", -1)
    site.send("price", at("01:00"), [950], 3600)
    api.clock.now = at("10:00")
    site.send("battery_power", at("08:00", -1), [1], 3600)
    site.point("soc", at("10:00"), plan["steps"][40]["soc_start"])
    readings = [{"time": at(f"09:59:5{second}").isoformat(), "value": 1.5} for second in range(3)]
    api.call("POST", f"{site.path}/series/battery_available_power", json={"points": readings})
    api.settle()
    settled = f"{STATION}/settlement?date=2025-03-09"
    before_the_change = api.call("GET", settled)
    api.station(tariff=[{"from": "00:00", "to": "24:00", "price": 100}])
    api.settle()
    api.call(
        "PUT", f"{site.path}/hold", json={"power_mw": 0.5, "until": at("10:10").isoformat(), "reason": "Test"}
    )
    study = api.job("/studies/economics", _studies()["economics"].example().model_dump(mode="json"))
    reads = [*READS, f"{STATION}/plans/{plan['id']}", f"/jobs/{study['id']}/result", f"/jobs/{study['id']}"]
    return reads, {settled: before_the_change}


def _sell_reserve(api, at):
    """Offers, a settled day, alarms, a stuck SOC, a retraction, a later hold and an archived station."""
    api.call("DELETE", api.station("closed").path)
    site = api.station("seller", reserves=[{"name": "fcr", "preset": "continental-fcr"}])
    site.with_forecast().send("frequency", at("07:00", -2), [50.004, 49.996] * 720, 60)
    site.send("reserve_price.fcr", at("00:00"), [900] * 6, 14400)
    site.send("battery_power", at("08:00", -2), [1, -1], 3600)
    site.day_ahead(initial_soc=0.5)
    site.send("reserve_award.fcr", at("00:00"), [1] * 6, 14400)
    span = {"start": at("20:00").isoformat(), "end": at("00:00", 1).isoformat()}
    api.call("DELETE", f"{site.path}/series/reserve_award.fcr", params=span)
    site.send("battery_power", at("06:40", -1), [1] * 20, 60)
    site.send("soc", at("06:40", -1), [0.8] * 20, 60)
    api.settle()
    (alarm,) = site.stored_alarms("soc_implausible")
    api.call("POST", f"{site.path}/alarms/{alarm['id']}/acknowledge")
    site.hold(0, at("13:00"), since=at("12:00").isoformat())
    routes = ("alarms", "status", "offers?date=2025-03-10", "series/reserve_award.fcr")
    routes += ("setpoint?at=2025-03-10T12:30:00Z", "earnings?first_day=2025-03-08&last_day=2025-03-08")
    return ["/stations?archived=true", *(f"{site.path}/{route}" for route in routes)]


def record(folder):
    from tests.support.postgres import new_database
    from tests.support.service import ManualClock, at, running_service

    answers = {}
    for backend in ("sqlite", "postgresql"):
        with new_database(backend) as url, tempfile.TemporaryDirectory() as data:
            clock = ManualClock(at("07:00", -1))
            settings = {"database_url": url, "webhook_hosts": "127.0.0.1"}
            with running_service(Path(data), clock, **settings) as api:
                of_seller = _sell_reserve(api, at)
                reads, answers[backend] = _live_a_morning(api, at)
                lines = sorted(
                    line for line in surface(api.http.get("/openapi.json").json()) if "errand" not in line
                )
            clock.now += timedelta(minutes=1)
            with running_service(Path(data), clock, plan_workers=0, **settings) as api:
                api.call("POST", f"{STATION}/hour-ahead", json={})
                answers[backend] |= {path: api.call("GET", path) for path in reads + of_seller}
            if url:
                _write(folder / "postgresql.sql.gz", _dump_postgresql(url))
            for file in Path(data).glob("*.sqlite"):
                _write(folder / f"{file.name}.sql.gz", _dump_sqlite(file))
    _write(folder / "answers.json.gz", json.dumps(answers))
    _write(folder / "surface.txt.gz", "\n".join(lines))


def _write(path, text):
    path.write_bytes(gzip.compress(text.encode(), mtime=0))


def _dump_sqlite(file):
    with contextlib.closing(sqlite3.connect(file)) as connection:
        return "\n".join(connection.iterdump())


def _dump_postgresql(url):
    command = ["pg_dump", "--inserts", "--no-owner", "--no-privileges", url]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return "\n".join(line for line in lines if not line.startswith(("--", "\\")))


if __name__ == "__main__":
    sys.path[0] = str(Path.cwd())
    socket.gethostname = lambda: "recorder"
    record(Path(sys.argv[1]))
