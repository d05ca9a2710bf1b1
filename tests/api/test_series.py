import json

import pytest

from app.series.files import apart, reader
from app.series.kinds import SeriesKind
from tests.support.service import MIDNIGHT, ManualClock, at, running_service
from tests.support.stations import station_json

pytestmark = pytest.mark.both_databases


@pytest.fixture
def site(api):
    api.clock.now = at("12:00", days=1)
    return api.station()


def test_every_kind_is_stored_and_sending_it_again_changes_nothing(api, site):
    for kind in SeriesKind:
        values = [50.0, 50.01] if kind == "frequency" else [0.5, 0.25]
        assert site.send(kind, MIDNIGHT, values)["stored"] == 2
        again = site.send(kind, MIDNIGHT, values)
        assert (again["stored"], again["unchanged"]) == (0, 2)
        assert site.values(kind) == values
        assert site.values(kind, start=at("00:15"), end=at("00:30")) == values[1:]


@pytest.mark.parametrize("kind", ["renewable_forecast", "renewable_power"])
def test_as_of_gives_the_version_known_then_whatever_the_order_of_arrival(site, kind):
    site.send(kind, at("00:15"), [7.0], issued_at=at("15:00", -1).isoformat())
    site.send(kind, MIDNIGHT, [1.0, 2.0], issued_at=at("11:00", -1).isoformat())
    assert site.values(kind) == [1, 7]
    assert site.values(kind, as_of=at("14:59", -1)) == [1, 2]
    assert site.values(kind, as_of=at("10:00", -1)) == []


def test_a_confirmed_forecast_outranks_one_that_is_back_filled_before_it(site):
    for hour, value in (("10:00", 1.0), ("12:00", 1.0), ("11:00", 2.0)):
        site.send("renewable_forecast", MIDNIGHT, [value], issued_at=at(hour, -1).isoformat())
    assert site.values("renewable_forecast") == [1]


def test_a_value_can_be_changed_back(site):
    for value in (1.0, 2.0, 1.0):
        assert site.send("price", MIDNIGHT, [value])["stored"] == 1
    assert site.values("price") == [1]


def test_hourly_prices_per_kwh_serve_a_quarter_hourly_day(site):
    points = [{"time": at(f"{hour:02}:00").isoformat(), "value": hour / 10} for hour in range(24)]
    site.api.call("POST", f"{site.path}/series/price", json={"points": points, "unit": "CNY/kWh"})
    plan = site.with_forecast().day_ahead(initial_soc=0.5)
    assert [step["price"] for step in plan["steps"]] == [100 * (k // 4) for k in range(96)]


def test_soc_sent_as_51_is_refused_until_it_has_a_unit(api, site):
    body = {
        "points": [
            {"time": MIDNIGHT.isoformat(), "value": 0.9},
            {"time": at("00:01").isoformat(), "value": 51},
        ]
    }
    problem = api.refused("POST", f"{site.path}/series/soc", 422, json=body)
    assert problem["code"] == "value_out_of_range"
    assert "51 at 2025-03-10T00:01" in problem["detail"]
    assert '"%"' in problem["detail"]
    assert site.values("soc") == []
    site.point("soc", MIDNIGHT, 51, unit="%")
    assert site.values("soc") == [0.51]


def test_a_frequency_of_zero_is_left_out_and_reported(api, site):
    report = site.send("frequency", MIDNIGHT, [50.01, 0, None, 49.99], 1)
    assert (report["accepted"], report["rejected"], report["missing"], report["gap_count"]) == (2, 1, 1, 1)
    assert report["warnings"][0]["code"] == "samples_rejected"
    assert site.values("frequency") == [50.01, 49.99]


def test_faulty_uploads_name_their_fault_and_store_nothing(api, site):
    start, later = MIDNIGHT.isoformat(), at("06:00").isoformat()
    regular = {"start": start, "step_seconds": 900}
    for body, named in [
        ({**regular, "values": [8000]}, "send their unit"),
        ({**regular, "values": [1, "2"]}, "values.1"),
        ({**regular, "values": [None]}, "no value"),
        ({**regular, "values": [1], "unit": "Hz"}, "unit"),
        ({**regular, "values": [1], "sigma": 2}, "sigma"),
        ({**regular, "start": "2025-03-10T00:00:00", "values": [1]}, "timezone"),
        ({"start": start, "values": [1]}, "step_seconds is missing"),
        ({"points": [{"time": start, "value": 1}, {"time": start, "value": 2}]}, "appears twice"),
        ({"points": [{"time": start, "value": 1}, {"time": later, "value": 2}]}, "Give step_seconds"),
    ]:
        assert (
            named in api.refused("POST", f"{site.path}/series/renewable_forecast", 422, json=body)["detail"]
        )
    assert site.values("renewable_forecast") == []


def test_a_file_is_read_as_the_body_or_as_a_form_and_a_dry_run_stores_nothing(api, site):
    path, text = (
        f"{site.path}/series/renewable_forecast",
        "time,a,b\n2025-03-10 08:00,1,2000\n2025-03-10 08:15,3,4000\n",
    )
    assert "column" in api.refused("POST", path, 422, content=text)["detail"]
    options = {"column": "b", "unit": "kW", "timezone": "Asia/Shanghai"}
    report = api.call("POST", path, content=text, params={**options, "dry_run": True})
    assert (report["start"], report["step_seconds"], report["stored"]) == ("2025-03-10T00:00:00Z", 900, 2)
    assert site.values("renewable_forecast") == []
    api.call("POST", path, files={"file": ("forecast.csv", text)}, params=options)
    assert site.values("renewable_forecast") == [2, 4]


def test_an_unescaped_plus_in_a_query_is_still_an_offset(api, site):
    site.send("price", MIDNIGHT, [1.0, 2.0])
    assert len(api.call("GET", f"{site.path}/series/price?start=2025-03-10T08:15:00+08:00")["points"]) == 1


def test_a_measurement_from_the_future_is_flagged(site):
    assert site.point("soc", at("20:00", days=1), 0.5)["warnings"][0]["code"] == "future_measurement"


def test_a_body_over_the_limit_is_refused(tmp_path):
    with running_service(tmp_path, ManualClock(MIDNIGHT), max_body_mb=1) as api:
        site = api.station()
        for path, method in ((f"{site.path}/series/soc", "POST"), (site.path, "PUT")):
            for content in (b" " * 2**21, iter([b" " * 2**20] * 2)):
                assert api.refused(method, path, 413, content=content)["code"] == "body_too_large"


def test_a_file_with_a_fault_in_its_last_row_stores_nothing(api, site):
    text = "time;power (kW)\n10.03.2025 08:00;1,5\n10.03.2025 08:15;2,5\n10.03.2025 08:30;"
    path = f"{site.path}/series/renewable_power"
    assert "Row 4" in api.refused("POST", path, 422, content=text + "broken")["detail"]
    assert site.values("renewable_power") == []
    report = api.call("POST", f"{path}?timezone=UTC+08:00", content=text.encode("utf-16"))
    assert (report["start"], report["source_unit"], report["missing"]) == ("2025-03-10T00:00:00Z", "kW", 1)
    assert (report["file"]["separator"], report["file"]["decimal"]) == (";", "comma")


def test_a_body_from_a_windows_editor_is_read(api, site):
    for value, encoding in enumerate(["utf-8-sig", "utf-16", "utf-16-be"]):
        body = json.dumps({"start": MIDNIGHT.isoformat(), "step_seconds": 900, "values": [value]})
        api.call("POST", f"{site.path}/series/price", content=body.encode(encoding))
        assert site.values("price") == [value]
        station = json.dumps(station_json(name=f"风电场 {value}"), ensure_ascii=False)
        api.call("PUT", "/stations/other", content=station.encode(encoding))
        assert api.get("/stations/other")["name"] == f"风电场 {value}"


def test_a_large_file_is_read_in_a_process_of_its_own_and_so_is_its_fault(api, site, monkeypatch):
    monkeypatch.setattr(apart, "LARGE_BYTES", 0)
    monkeypatch.setattr(reader, "open_sheets", lambda *_: pytest.fail("read in the server's process"))
    path = f"{site.path}/series/price"
    api.call("POST", path, content="time,price\n2025-03-10T00:00Z,5")
    assert site.values("price") == [5]
    assert api.refused("POST", path, 422, content="time,a,b\n2025-03-10T00:00Z,5,6")["choices"] == ["a", "b"]


def test_a_version_that_is_dated_ahead_does_not_hide_corrections_silently(api):
    def codes(report):
        return [warning["code"] for warning in report["warnings"]]

    site = api.station()
    assert codes(site.send("price", at("01:00"), [10], issued_at=at("00:00", 9).isoformat())) == [
        "future_issue"
    ]
    assert codes(site.send("price", at("00:30"), [20], 3600)) == ["later_issue_stands"]
    assert codes(site.send("price", at("00:45"), [3, None, 3])) == []
