import io
import json
import zipfile

import pytest

from app.engines.studies.registry import STUDIES
from app.operations.jobs import cases, large
from app.web.forms import Draft
from tests.support.forms import inputs_of
from tests.support.visitor import SignedIn, text_of

NEW = "/studies/storage-operation/new"
PRICES = "Time,North (CNY/kWh),South (CNY/kWh)\n" + "".join(
    f"2025-03-10 {hour:02}:00,{0.1 * (hour + 1):.1f},0.5\n" for hour in range(4)
)
BATTERY = {"technology": "battery", "power_mw": 1, "energy_mwh": 1, "soc_min": 0, "soc_max": 1}
BATTERY |= {"charge_efficiency": 1, "discharge_efficiency": 1, "initial_soc": 0}


@pytest.fixture
def analyst(api):
    return SignedIn(api)


def finished(api, response):
    assert response.status_code == 303, text_of(response)
    api.settle()
    return api.get(f"{response.headers['location']}/result")


def small_form(analyst, **changes):
    typed = {"currency": "CNY", "step_seconds": "3600", "price_per_mwh": "100 400"}
    typed |= {f"asset.battery.{name}": str(value) for name, value in BATTERY.items()}
    return inputs_of(analyst.get(NEW, params={"empty": True}).text) | typed | changes


def test_a_study_with_no_page_of_its_own_runs_from_its_form(api, analyst):
    fields = inputs_of(analyst.get("/studies/errand/new").text) | {"number": "4"}
    assert finished(api, analyst.submit("/studies/errand/new", fields))["doubled"] == 8


def test_a_past_run_is_changed_and_run_again_and_both_are_listed_with_their_answers(api, analyst):
    first = analyst.submit(NEW, small_form(analyst, name="<i>One</i>"))
    assert finished(api, first)["totals"]["total_revenue"] == pytest.approx(300)
    again = inputs_of(analyst.get(f"{first.headers['location']}/inputs").text)
    assert again["price_per_mwh"] == ["100 400"]
    finished(api, analyst.submit(NEW, again | {"name": "Two", "price_per_mwh": "100 600"}))

    listed = analyst.get("/studies")
    for name, earned in (("<i>One</i>", 300), ("Two", 500)):
        assert f"{name} Storage operation The battery plant earns {earned} CNY in 2 hours." in text_of(listed)
    assert "<i>One" not in listed.text
    assert analyst.get(f"{first.headers['location']}/case.json").json()["price_per_mwh"] == [100, 400]


def test_a_files_columns_are_offered_and_its_warnings_reach_the_result(api, analyst):
    fields = small_form(analyst, step_seconds="7200", **{"price_per_mwh:from-file": "on"})
    assert "Choose a file." in text_of(analyst.submit(NEW, fields))

    files = {"price_per_mwh:file": ("prices.csv", PRICES)}
    refusal = analyst.submit(NEW, fields, files)
    assert refusal.status_code == 422
    assert '<option value="North (CNY/kWh)">' in refusal.text
    assert 'id="fault-price_per_mwh:options.column"' in refusal.text
    assert api.get("/jobs") == []

    fields = inputs_of(refusal.text) | {"price_per_mwh:options.column": "North (CNY/kWh)"}
    result = finished(api, analyst.submit(NEW, fields, files))
    assert result["price_per_mwh"] == [150, 350]
    assert result["warnings"][0]["detail"].startswith("price_per_mwh, from 'prices.csv': The file has steps")


def case_naming(path):
    prices = {"file": path, "column": "North"}
    case = {"currency": "CNY", "step_seconds": 3600, "asset": BATTERY, "price_per_mwh": prices}
    return "case", ("case.json", json.dumps(case))


def test_a_case_file_reaches_only_the_files_that_are_sent_with_it(api, analyst, tmp_path):
    (on_the_server := tmp_path / "prices.csv").write_text(PRICES)
    case = case_naming(str(on_the_server))
    refusal = analyst.submit("/studies/storage-operation", {}, [case])
    assert "Choose this file together with the case" in text_of(refusal)
    sent = analyst.submit("/studies/storage-operation", {}, [case, ("files", ("prices.csv", PRICES))])
    assert finished(api, sent)["price_per_mwh"] == [100, 200, 300, 400]


@pytest.mark.slow
def test_a_zip_is_read_outside_the_servers_process(api, analyst):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("prices.csv", PRICES)
    files = [case_naming("a.zip"), ("files", ("a.zip", packed.getvalue()))]
    assert finished(api, analyst.submit("/studies/storage-operation", {}, files))["price_per_mwh"][0] == 100


def test_economics_takes_another_runs_result_as_a_file(api, analyst):
    operation = finished(api, analyst.submit(NEW, small_form(analyst)))
    fields = inputs_of(analyst.get("/studies/economics/new", params={"empty": True}).text)
    fields |= {"currency": "CNY", "power_mw": "1", "energy_mwh": "1", "round_trip_efficiency": "1"}
    fields |= {"life_years": "2", "discount_rate": "0", "costs.construction.fixed": "1000"}
    fields |= {"revenue.operation:on": "on", "revenue.operation.result:from-file": "on"}
    files = {"revenue.operation.result:file": ("result.json", json.dumps(operation))}
    result = finished(api, analyst.submit("/studies/economics/new", fields, files))
    assert result["margin_by_source"] == {"operation": pytest.approx(300 * 12 * 365)}


def test_a_form_of_thousands_of_inputs_is_read(analyst):
    fields = {f"units.{number}.name": "G" for number in range(1500)} | {"step_seconds": "x"}
    assert 'id="fault-step_seconds"' in analyst.submit("/studies/grid-dispatch/new", fields).text


def test_a_limited_key_neither_runs_a_form_nor_opens_anothers_inputs(api, site, analyst):
    job = api.job("/studies/economics", STUDIES["economics"].example().model_dump(mode="json"))
    reader = SignedIn(
        api, api.call("POST", "/keys", json={"name": "r", "role": "read", "stations": ["site"]})["key"]
    )
    assert reader.submit("/studies/errand/new", {}).status_code == 403
    for page in ("inputs", "case.json"):
        assert reader.get(f"/jobs/{job['id']}/{page}").status_code == 403
    assert "net present value" in analyst.get("/studies").text
    assert "net present value" not in reader.get("/studies").text


@pytest.mark.slow
def test_a_large_case_and_its_result_are_never_parsed_in_the_process_that_answers_polls(
    api, analyst, monkeypatch
):
    def parsed_here(*_, **__):
        raise AssertionError("This would hold up every poll.")

    study = STUDIES["storage-operation"]
    fields = small_form(analyst, name="Large")
    for model in (study.case_type, study.result_type):
        for method in ("model_validate", "model_validate_json"):
            monkeypatch.setattr(model, method, parsed_here)
    monkeypatch.setattr(Draft, "read", parsed_here)
    for module in (large, cases):
        monkeypatch.setattr(module, "LARGE_BYTES", 0)

    refusal = analyst.submit(NEW, fields | {"asset.battery.soc_min": "20"})
    assert "Lowest SOC : Must be at most 1." in text_of(refusal)
    started = analyst.submit(NEW, fields)
    api.settle()
    job = started.headers["location"]
    for path in ("/studies", job, f"{job}/result.html"):
        assert "earns 300 CNY" in analyst.get(path).text
    assert inputs_of(analyst.get(f"{job}/inputs").text)["price_per_mwh"] == ["100 400"]
    assert analyst.get(f"{job}/case.json").json()["name"] == "Large"
    assert len(analyst.get(f"{job}/tables", params={"format": "csv"}).text.splitlines()) == 3


def test_a_form_over_the_limit_of_a_case_is_refused_unread(api, analyst, monkeypatch):
    monkeypatch.setitem(vars(api.service.context.settings), "max_case_mb", 1)
    refusal = analyst.submit(NEW, small_form(analyst, price_per_mwh="100 " * 300_000))
    assert (refusal.status_code, "The form holds over 1 MB" in text_of(refusal)) == (413, True)
