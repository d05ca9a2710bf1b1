import html
import json
import re
from datetime import datetime, timedelta

import pytest

from app.engines.station.config import Station
from tests.support.forms import inputs_of
from tests.support.service import MIDNIGHT, at
from tests.support.stations import DAY
from tests.support.visitor import SignedIn, text_of

FCR = {"name": "fcr", "preset": "nordic-fcr-n", "max_mw": 0.5}


@pytest.fixture
def admin(api):
    return SignedIn(api)


def chart(response, title):
    found = re.search(f'aria-label="{title}" data-chart="([^"]+)"', response.text)
    described = json.loads(html.unescape(found[1]))
    return {trace["name"]: trace for trace in described["data"]}, described["layout"]


def test_a_hold_is_drawn_as_the_order_in_force_with_who_placed_it_and_why(api, site, admin):
    plan = site.day_ahead(initial_soc=0.5)
    api.clock.now = at("10:07")
    admin.submit(f"{site.path}/hold", {"power_mw": "-1.5", "minutes": "30", "reason": "Cell <b>check</b>"})
    page = admin.get(site.path)
    traces, layout = chart(page, "Battery power")
    in_force = dict(zip((x[11:16] for x in traces["In force"]["x"]), traces["In force"]["y"], strict=True))
    planned = [step["power_mw"] for step in plan["steps"]]
    assert [in_force[t] for t in ("10:00", "10:07", "10:30", "10:37")] == pytest.approx(
        [planned[40], -1.5, -1.5, planned[42]], abs=1e-6
    )
    shade = layout["shapes"][0]
    assert (shade["x0"][11:16], shade["x1"][11:16]) == ("10:07", "10:37")
    assert shade["label"]["text"].startswith("Cell &lt;b&gt;check&lt;/b&gt;<br>by Administrator")
    admin.submit(re.search(r'action="([^"]+/acknowledge)"', page.text)[1], {"from": "day"})
    assert any(alarm["acknowledged_by"] for alarm in site.stored_alarms())
    assert "10:07 to 10:37 at −1.50 MW" in text_of(page)
    assert not re.search(r"\d{4}-\d\d-\d\dT", text_of(page))


def test_a_hold_that_is_refused_comes_back_beside_its_field_and_a_later_one_can_be_cancelled(
    api, site, admin
):
    page = admin.submit(f"{site.path}/hold", {"power_mw": "5", "minutes": "30", "reason": "Test"})
    assert page.status_code == 422
    assert re.search(r'id="fault-power_mw">The battery has 2 MW\.', page.text)
    assert 'value="Test"' in page.text
    site.hold(0, at("19:00", days=-1), since=at("18:00", days=-1).isoformat())
    since = re.search(r'name="since" value="([^"]+)"', admin.get(site.path).text)[1]
    admin.submit(f"{site.path}/release", {"since": since})
    assert api.get(f"{site.path}/status")["later_holds"] == []


def test_zoomed_in_each_reading_is_drawn_and_a_gap_breaks_the_line(api, admin):
    site = api.station(timezone="Asia/Shanghai")
    api.clock.now = at("12:00")
    site.send("battery_power", at("02:00"), [0.1, 0.2, 0.3], 1)
    site.send("battery_power", at("02:20"), [0.4], 1)
    zoom = {"start": f"{DAY}T10:00:00", "end": f"{DAY}T10:30:00"}
    traces, layout = chart(admin.get(site.path, params=zoom), "Battery power")
    measured = traces["Measured"]
    assert layout["xaxis"]["range"] == list(zoom.values())
    assert [(x[11:], y) for x, y in zip(measured["x"], measured["y"], strict=True)] == [
        *(("10:00:00", 0.1), ("10:00:01", 0.2), ("10:00:02", 0.3), ("10:05:02", 0.3), ("10:05:02", None)),
        *(("10:20:00", 0.4), ("10:25:00", 0.4)),
    ]


def test_too_many_readings_are_thinned_without_losing_a_peak(api, admin):
    site, values = api.station(), [50.0 + 0.001 * (n % 7) for n in range(21_600)]
    values[12_345], values[17_003] = 49.8, 50.2
    api.clock.now = at("12:00")
    site.send("frequency", MIDNIGHT, values, 1)
    traces, _ = chart(admin.get(site.path, params={"end": f"{DAY}T06:00:00"}), "Grid frequency")
    drawn = list(filter(None, traces["Frequency"]["y"]))
    assert (min(drawn), max(drawn), len(drawn) < 5000) == (49.8, 50.2, True)


def test_the_day_that_the_clocks_go_back_is_drawn_with_every_step_in_order(api, admin):
    site = api.station(timezone="Europe/Berlin")
    traces, layout = chart(admin.get(site.path, params={"date": "2024-10-27"}), "Price")
    times = traces["Price"]["x"]
    assert (len(set(times)), times == sorted(times), times[-1]) == (101, True, "2024-10-28T00:00:00")
    assert "UTC+01:00" in layout["xaxis"]["title"]["text"]


def test_a_new_station_is_told_what_it_lacks_and_is_alarmed_only_once_it_should_have_a_plan(api, admin):
    api.clock.now = at("10:07")
    site = api.station()
    for path in ("/", site.path, f"{site.path}/alarms"):
        assert "Critical" not in text_of(admin.get(path))
    assert "Done Prices for the rest of today To do The plant's forecast" in text_of(admin.get(site.path))
    site.with_forecast().point("soc", at("10:07"), 0.5)
    assert "Critical No plan" in text_of(admin.get(site.path))
    site.day_ahead()
    text = text_of(admin.get(site.path))
    assert ("takes effect at 10:15" in text, "Critical" in text, "no_plan" in site.alarms()) == (
        True,
        False,
        True,
    )
    api.clock.now = at("10:15")
    assert "New station" not in text_of(admin.get(site.path))
    api.clock.now = at("01:00", days=1)
    assert "Critical No plan" in text_of(admin.get(site.path))


def test_what_a_plan_lacked_does_not_contradict_the_readings_above_it(api, site, admin):
    assert "soc_unknown" in {warning["code"] for warning in site.day_ahead()["warnings"]}
    site.point("soc", api.clock.now, 0.42)
    text = text_of(admin.get(site.path, params={"date": str(DAY)}))
    assert ("42.0%" in text, "No SOC" in text) == (True, False)


def test_a_day_on_the_tariff_says_so(api, site, admin):
    site.send("price", MIDNIGHT - timedelta(days=1), [300.0] * 24, 3600)
    site.day_ahead()
    assert "planned on the tariff" in text_of(admin.get(site.path, params={"date": str(DAY)}))
    api.clock.now = at("10:00")
    assert "planned on the tariff" in text_of(admin.get("/"))


def test_a_plan_that_is_refused_says_why_on_the_days_page(api, site, admin):
    site.day_ahead()
    api.clock.now = at("10:00", days=1)
    page = admin.submit(f"{site.path}/day-ahead", {"date": str(DAY)})
    assert (page.status_code, "No plan was made. 10 Mar 2025 ran live" in text_of(page)) == (409, True)


def test_a_version_says_what_caused_it_and_what_had_changed(api, site, admin):
    site.day_ahead(initial_soc=0.5)
    api.clock.now = at("09:07")
    site.send("price", at("18:00"), [3000.0], 3600)
    api.settle()
    api.station(battery={"wear_cost_per_mwh": 7})
    api.settle()
    first, second, third = (text_of(admin.get(f"{site.path}/plans/{v['id']}")) for v in site.versions())
    assert "Cause Asked for by ISDC_ADMIN_KEY" in first
    assert "Cause New prices" in second
    assert "Price per MWh in 4 steps, most at 18:00: 1,066.00 → 3,000.00" in second
    assert "Battery / Wear cost, per MWh 0 → 7" in third
    file = admin.get(f"{site.path}/plans/{site.versions()[1]['id']}/file", params={"format": "csv"})
    assert "-v2" in file.headers["content-disposition"]


def test_the_history_of_alarms_is_paged_without_losing_one(api, site, admin, monkeypatch):
    monkeypatch.setattr("app.web.alarm_pages._PAGE_LENGTH", 2)
    for power in (0.1, 0.2, 0.3):
        site.hold(power, api.clock.now + timedelta(minutes=5))
        site.stored_alarms()
        api.clock.now += timedelta(minutes=6)
        site.stored_alarms()
    newest = admin.get(f"{site.path}/alarms")
    older = admin.get(html.unescape(re.search(r'href="([^"]+)">Older', newest.text)[1]))
    assert [re.findall(r"battery at (0\.\d) MW", page.text) for page in (newest, older)] == [
        ["0.3", "0.2"],
        ["0.1"],
    ]
    assert "16:00 to 16:06, 6 min" in text_of(older)


def test_a_new_station_starts_with_no_money_in_it_and_cannot_take_an_archived_id(api, site, admin):
    page = admin.get("/new-station")
    typed = {name: texts for name, texts in inputs_of(page.text).items() if any(texts)}
    assert not [
        name for name in typed if re.search("price|cost|revenue|penalty|fee|tariff|currency|_mw", name)
    ]
    fields = inputs_of(admin.get(f"{site.path}/settings").text) | {"id": "site", "name": "Another"}
    admin.submit(f"{site.path}/archive", {})
    refused = admin.submit("/new-station", fields)
    assert (refused.status_code, 'id="fault-id"' in refused.text) == (409, True)
    assert [one["name"] for one in api.get("/stations", archived=True)] == ["Synthetic 15 MW wind station"]


def test_the_settings_show_every_field_and_saving_them_untouched_changes_nothing(api, admin):
    site = api.station(reserves=[FCR], weights={"smoothing": 0.01}, import_limit_mw=2)
    before, fields = api.get(site.path), inputs_of(admin.get(f"{site.path}/settings").text)
    assert {re.split("[.:]", name)[0] for name in fields} >= set(Station.model_fields)
    assert admin.submit(f"{site.path}/settings", fields).status_code == 303
    assert api.get(site.path) == before
    refused = admin.submit(f"{site.path}/settings", fields | {"battery.soc_min": "10"})
    assert 'id="fault-battery.soc_min">Must be at most 1.' in refused.text
    admin.submit(f"{site.path}/settings", fields | {"reserves.0.preset": "nordic-fcr-d-up"})
    (product,) = api.get(site.path)["reserves"]
    assert (product["endurance_up_minutes"], product["max_mw"]) == (20, 0.5)


def test_a_hold_can_start_later_by_the_stations_clock_and_a_slip_starts_nothing(api, admin):
    site, hold = api.station(timezone="Europe/Berlin"), {"power_mw": "1", "minutes": "90"}
    api.clock.now = at("10:00")
    for start, fault in (
        ({"start_time": "10:30"}, "This has passed"),
        ({"start_day": "2025-03-11"}, "A hold on another day needs one"),
        ({"start_day": "2025-03-30", "start_time": "02:30"}, "The clock change"),
        ({"start_day": "2025-10-26", "start_time": "02:30"}, "The clock change"),
    ):
        assert f'id="fault-start_time">{fault}' in admin.submit(f"{site.path}/hold", hold | start).text
    admin.submit(f"{site.path}/hold", hold | {"start_day": "2025-03-30", "start_time": "01:30"})
    status = api.get(f"{site.path}/status")
    (later,) = status["later_holds"]
    times = [datetime.fromisoformat(later[name]) for name in ("since", "until")]
    assert (status["hold"], times) == (None, [at("00:30", days=20), at("02:00", days=20)])
    for path in ("/", site.path):
        assert "A hold starts at 30 Mar, 01:30" in text_of(admin.get(path))


def test_a_day_shows_its_cycles_beside_the_cap_and_judges_no_response_that_it_did_not_see(api, admin):
    site = api.station(battery={"max_cycles_per_day": 1.5, "discharge_efficiency": 1})
    api.clock.now = at("12:00")
    site.send("battery_power", MIDNIGHT, [0.8], 3600)
    text = text_of(admin.get(site.path))
    assert ("made 0.50 cycles. The cap is 1.50 a day." in text, "response failed" in text) == (True, False)
    assert "up to 0.50 a day, cap 1.50" in text_of(admin.get(f"{site.path}/earnings"))


def test_a_wrong_address_gets_a_page_in_plain_words_and_the_api_keeps_its_problems(api, site, admin):
    for path, name, label in ((site.path, "date", "Date"), (f"{site.path}/earnings", "last_day", "Last day")):
        assert f"Error {label}: Must be a date" in text_of(admin.get(path, params={name: "2025-13-01"}))
    page = api.http.get("/station", headers={"Accept": "text/html"})
    assert (page.status_code, "There is no page at this address" in text_of(page)) == (404, True)
    for path, accept in (("/station", "*/*"), ("/api/v1/station", "text/html")):
        assert api.http.get(path, headers={"Accept": accept}).json()["code"] == "not_found"
