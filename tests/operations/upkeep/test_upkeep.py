from contextlib import closing
from dataclasses import replace
from datetime import timedelta

import pytest
from prometheus_client.parser import text_string_to_metric_families

from app.errors import IsdcError
from app.operations.access.callers import COMMAND_LINE
from app.operations.access.keys import KeyRequest, issue_key
from app.operations.context import open_context
from app.operations.upkeep.backups import back_up, restore
from app.operations.upkeep.retention import apply_retention
from app.settings import Settings
from app.store.tables import metadata
from tests.support.postgres import new_database
from tests.support.service import MIDNIGHT, at, bearer

pytestmark = pytest.mark.both_databases


def contents(context):
    kept = (table for table in metadata.sorted_tables if table.name != "workers")
    with context.database.reading() as connection:
        return {t.name: connection.execute(t.select().order_by(*t.primary_key)).all() for t in kept}


@pytest.fixture
def backup(api, site, tmp_path):
    site.day_ahead(initial_soc=0.5)
    api.call("PUT", f"{site.path}/hold", json={"power_mw": 0, "until": at("09:00").isoformat()})
    api.call("POST", "/keys", json={"name": "风电场", "role": "read"})
    back_up(api.service.context.settings, tmp_path / "backup")
    return tmp_path / "backup"


@pytest.mark.parametrize("target", ["sqlite", "postgresql"])
def test_a_backup_of_a_running_service_restores_whole_into_either_database(api, backup, tmp_path, target):
    with new_database(target) as url:
        context = open_context(Settings(data_dir=tmp_path / "new", database_url=url))
        with closing(context.database):
            restore(context, backup, replace=False)
            restored = contents(context)
            assert restored["audit_log"].pop().action == "database.restored"
            assert restored == contents(api.service.context)
            assert all(restored[table] for table in ("plans", "series_blocks", "holds", "jobs", "api_keys"))
            issue_key(context, COMMAND_LINE, KeyRequest(name="made afterwards", role="read"))
            assert len(contents(context)["audit_log"]) == len(restored["audit_log"]) + 2


def test_a_restore_or_backup_that_could_lose_data_is_refused(api, backup, tmp_path):
    context = open_context(Settings(data_dir=tmp_path / "new", database_url=None))
    issue_key(context, COMMAND_LINE, KeyRequest(name="precious", role="read"))
    (tmp_path / "cut").write_bytes(backup.read_bytes()[:-20_000])
    (tmp_path / "empty").touch()
    before = contents(context)
    for attempt, code in [
        (lambda: restore(context, backup, replace=False), "database_not_empty"),
        (lambda: restore(context, tmp_path / "cut", replace=True), "unreadable_file"),
        (lambda: restore(context, tmp_path / "empty", replace=True), "unreadable_file"),
        (lambda: restore(api.service.context, backup, replace=True), "service_running"),
        (lambda: back_up(context.settings, backup), "file_exists"),
        (
            lambda: back_up(Settings(data_dir=tmp_path / "none", database_url=None), tmp_path / "b"),
            "no_database",
        ),
    ]:
        with pytest.raises(IsdcError) as refusal:
            attempt()
        assert refusal.value.code == code
    assert contents(context) == before
    restore(context, backup, replace=True)
    assert [key.name for key in contents(context)["api_keys"]] == ["风电场"]


def test_retention_deletes_old_samples_and_jobs_and_nothing_else(api, site):
    plan, context = site.day_ahead(initial_soc=0.5), api.service.context
    api.clock.now = at("12:00", days=20)
    site.send("frequency", api.clock.now - timedelta(days=14), [50.0])
    recent = api.job("/studies/errand", {})
    apply_retention(context)
    assert len(site.values("frequency")) > 1
    settings = context.settings.model_copy(update={"keep_samples_days": 15, "keep_jobs_days": 7})
    apply_retention(replace(context, settings=settings))
    assert site.values("frequency") == [50.0]
    assert [job["id"] for job in api.get("/jobs")] == [recent["id"]]
    assert site.plan(plan["date"]) == plan
    assert len(site.values("renewable_forecast")) == 24


def scrape(api, **options):
    families = text_string_to_metric_families(api.http.get("/metrics", **options).text)
    return {(s.name, *(s.labels[k] for k in sorted(s.labels))): s.value for f in families for s in f.samples}


def test_metrics_give_ages_solve_times_failures_and_depth(api, site):
    api.station("idle")
    site.day_ahead(initial_soc=0.5)
    api.job("/studies/errand", {"action": "refuse"})
    api.clock.now = at("00:01")
    site.point("soc", MIDNIGHT, 0.5)
    metrics = scrape(api)
    assert metrics["isdc_plan_age_seconds", "site"] == 8 * 3600 + 60
    assert metrics["isdc_plan_age_seconds", "idle"] == float("inf")
    assert metrics["isdc_data_age_seconds", "soc", "site"] == 60
    assert metrics["isdc_jobs_total", "errand", "failed"] == metrics["isdc_workers", "control"] == 1
    assert metrics["isdc_solve_seconds_sum", "day-ahead", "succeeded"] > 0
    assert metrics["isdc_queue_depth", "study", "queued"] == 0
    limited = api.call("POST", "/keys", json={"name": "one", "role": "read", "stations": ["idle"]})
    assert all("idle" in name for name in scrape(api, headers=bearer(limited["key"])))
