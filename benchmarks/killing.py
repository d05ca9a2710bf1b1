"""Kill a server again and again while it stores uploads and runs jobs, and count what is lost.

Each server and its solver is forked from a process that has the imports done, which take most of a start.
"""

import contextlib
import multiprocessing
import os
import random
import signal
import socket
import sqlite3
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import timedelta
from pathlib import Path

import httpx
import uvicorn

from app.application import create_app
from app.operations.context import open_context
from app.operations.jobs import solvers
from app.operations.service import Service
from app.settings import Settings
from tests.support.service import ADMIN_KEY, MIDNIGHT, Api, Site, bearer, eventually
from tests.support.stations import DAY

LANES, BATCH = 2, 200


def kill_repeatedly(kills: int) -> Counter[str]:
    """In two installations side by side, one for each core."""
    with ProcessPoolExecutor(LANES, multiprocessing.get_context("spawn")) as lanes:
        return sum(lanes.map(_lane, range(LANES), [kills // LANES] * LANES), Counter())


def _lane(seed: int, kills: int) -> Counter[str]:
    chance, tally = random.Random(seed), Counter[str]()
    sent: list[bool] = []
    accepted: list[str] = []
    with tempfile.TemporaryDirectory() as folder:
        with _server(folder) as api:
            api.station().with_forecast()
        for _ in range(kills):
            with _server(folder) as api:
                # A job that is cut off three times is given up, so each is let finish after one kill.
                eventually(lambda api=api: all(job["ended_at"] for job in api.get("/jobs", limit=5)))
                site = Site(api, "site")
                feeder = threading.Thread(target=_feed, args=(site, sent))
                feeder.start()
                for _ in range(2):
                    accepted.append(api.call("POST", f"{site.path}/day-ahead", json={"date": str(DAY)})["id"])
                time.sleep(chance.uniform(0, 0.25))
            feeder.join()
            tally["cut off"] += _ask(folder, "SELECT count(*) FROM jobs WHERE ended_at IS NULL")
        with _server(folder) as api:
            api.settle()
            tally["lost"] += _lost_uploads(Site(api, "site"), sent) + _lost_jobs(Site(api, "site"), accepted)
        tally["lost"] += _ask(folder, "PRAGMA integrity_check") != "ok"
    return tally + Counter(uploads=sum(sent), jobs=len(accepted))


@contextlib.contextmanager
def _server(folder: str) -> Iterator[Api]:
    """The block ends with SIGKILL to the server and its solver."""
    listener = socket.create_server(("127.0.0.1", 0))
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if not (pid := os.fork()):
        try:
            os.setsid()
            solvers.child_processes = lambda _: multiprocessing.get_context("fork")
            chosen = {"admin_key": ADMIN_KEY, "scheduler": False, "plan_workers": 1, "study_workers": 0}
            app = create_app(Service(open_context(Settings(data_dir=folder, database_url=None, **chosen))))
            uvicorn.Server(uvicorn.Config(app, log_level="error")).run([listener])
        finally:
            os._exit(1)
    url = f"http://127.0.0.1:{listener.getsockname()[1]}"
    listener.close()
    http = httpx.Client(base_url=url, headers=bearer(ADMIN_KEY), timeout=60, trust_env=False)
    try:
        http.get("/healthz")
        yield Api(http)
    finally:
        os.killpg(pid, signal.SIGKILL)
        os.waitpid(pid, 0)
        http.close()


def _feed(site: Site, sent: list[bool]) -> None:
    """Each batch has its own number as its value. `sent` says of each whether it was acknowledged."""
    with contextlib.suppress(httpx.TransportError, RuntimeError, OSError):
        while True:
            number = len(sent)
            sent.append(False)
            site.send(
                "renewable_power", MIDNIGHT + timedelta(seconds=BATCH * number), [number / 10_000] * BATCH, 1
            )
            sent[number] = True


def _lost_uploads(site: Site, sent: list[bool]) -> int:
    stored, span = Counter[int](), timedelta(seconds=1000 * BATCH)
    for part in range(len(sent) // 1000 + 1):
        values = site.values(
            "renewable_power", start=MIDNIGHT + part * span, end=MIDNIGHT + (part + 1) * span
        )
        stored.update(round(value * 10_000) for value in values)
    return sum(
        stored[k] not in ((BATCH,) if acknowledged else (0, BATCH)) for k, acknowledged in enumerate(sent)
    )


def _lost_jobs(site: Site, accepted: list[str]) -> int:
    plans = Counter(version["job_id"] for version in site.versions())
    states = {job["id"]: job["state"] for job in site.api.get("/jobs", limit=1000)}
    return sum(states.get(job_id) != "succeeded" or plans[job_id] != 1 for job_id in accepted)


def _ask(folder: str, query: str) -> int | str:
    """Of a copy, so that the next server meets the files as the kill left them."""
    with tempfile.TemporaryDirectory() as copy:
        for name in ("isdc.sqlite", "isdc.sqlite-wal"):
            (Path(copy) / name).write_bytes((Path(folder) / name).read_bytes())
        with contextlib.closing(sqlite3.connect(Path(copy) / "isdc.sqlite")) as connection:
            return connection.execute(query).fetchone()[0]
