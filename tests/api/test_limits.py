import errno
import json

from tests.support.service import at, running_service


def test_each_limit_refuses_clearly(tmp_path, clock, monkeypatch):
    monkeypatch.setattr("app.operations.stations.series.MAX_POINTS", 10)
    limits = {"max_case_mb": 2, "max_queued_jobs": 2, "plan_workers": 0, "study_workers": 0}
    with running_service(tmp_path, clock, **limits) as api:
        site = api.station()
        assert "1 MB" in api.refused("PUT", site.path, 413, content=b" " * (2**20 + 1))["detail"]
        assert "2 MB" in api.refused("POST", "/studies/errand", 413, content=b" " * (2**21 + 1))["detail"]
        for method, path in (
            ("PUT", site.path),
            ("POST", f"{site.path}/series/soc"),
            ("POST", "/studies/errand"),
        ):
            assert (
                api.refused(method, path, 422, content='{"a":' * 5000 + "1" + "}" * 5000)["code"]
                == "invalid_json"
            )

        site.send("soc", at("00:00", -1), [0.5] * 11, 60)
        assert api.refused("GET", f"{site.path}/series/soc", 422)["code"] == "range_too_large"
        assert len(site.values("soc", end=at("00:10", -1))) == 10

        waiting = [api.call("POST", "/studies/errand", json={}) for _ in range(2)]
        assert api.refused("POST", "/studies/errand", 429, json={})["code"] == "queue_full"
        api.call("POST", f"{site.path}/hour-ahead")
        api.call("POST", f"/jobs/{waiting[0]['id']}/cancel")
        api.call("POST", "/studies/errand", json={})

        readiness = api.http.get("/readyz")
        assert readiness.status_code == 503
        assert readiness.json()["checks"] == {
            "database": "ok",
            "workers": "none for plans",
            "solvers": "off",
            "timers": "off",
        }


def test_an_unexpected_error_gives_the_request_id_and_nothing_of_its_cause(api, monkeypatch, caplog):
    monkeypatch.setattr(
        "app.operations.stations.settings.list_stations", lambda *_, **__: json.loads("private")
    )
    problem = api.refused("GET", "/stations", 500, headers={"X-Request-ID": "poll-17"})
    assert "poll-17" in problem["detail"]
    assert "JSONDecodeError" in caplog.text
    assert "JSON" not in problem["detail"]


def test_a_form_that_finds_no_room_for_its_file_says_so(api, monkeypatch):
    def no_room(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("tempfile.SpooledTemporaryFile.rollover", no_room)
    form = {"file": ("large.csv", b"0" * 2**21)}
    assert api.refused("POST", f"{api.station().path}/series/soc", 503, files=form)["code"] == "disk_full"
