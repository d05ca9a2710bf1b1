"""The order of the queue, and jobs that a fault has left behind."""

import itertools
from datetime import timedelta

import pytest
from sqlalchemy import update

from app.store.tables import jobs
from tests.support.service import at, running_service
from tests.support.stations import DAY

pytestmark = pytest.mark.slow


def test_a_re_plan_for_a_limit_and_a_request_go_before_earlier_dry_runs(tmp_path, clock):
    with running_service(tmp_path, clock, plan_workers=1) as api:
        site = api.station().with_forecast()
        site.day_ahead(initial_soc=0.5)
    clock.now = at("10:07")
    with running_service(tmp_path, clock, plan_workers=0) as site.api:
        post = {"method": "POST", "path": f"{site.path}/day-ahead"}
        dry = [site.api.call(**post, json={"date": str(DAY), "dry_run": True})["id"] for _ in range(8)]
        asked = site.api.call(**post, json={"date": str(DAY)})["id"]
        site.point("battery_available_power", clock.now, 0.5)
        (limit,) = (job["id"] for job in site.api.get("/jobs") if job["trigger"] == "limit")
    ticks = itertools.count(1)
    with running_service(
        tmp_path, lambda: clock.now + timedelta(microseconds=next(ticks)), plan_workers=1
    ) as api:
        api.settle()
        order = [job["id"] for job in sorted(api.get("/jobs"), key=lambda job: job["started_at"])]
    # A solver process has two jobs on hand.
    assert (set(order[1:3]), set(order[3:])) == ({limit, asked}, set(dry))


@pytest.mark.both_databases
def test_jobs_that_nobody_runs_and_jobs_that_the_queue_has_lost_are_run(api):
    abandoned, orphaned, lost = (api.job("/studies/errand", {})["id"] for _ in range(3))
    with api.service.context.database.writing() as connection:
        # Their workflows have ended, so the queue will not deliver them again.
        for job_id, changes in (
            (abandoned, {"state": "running"}),
            (orphaned, {"state": "running", "worker": "long-gone"}),
            (lost, {"state": "queued"}),
        ):
            connection.execute(update(jobs).where(jobs.c.id == job_id).values(ended_at=None, **changes))
    for job_id in (abandoned, orphaned, lost):
        assert api.get(f"/jobs/{job_id}", wait=60)["state"] == "succeeded"
