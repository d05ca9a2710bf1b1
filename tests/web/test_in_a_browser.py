import json
import re
import subprocess
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest
from playwright.sync_api import expect

from app.engines.studies.registry import STUDIES
from tests.support.browser import chromium, expect_charts_drawn, expect_to_fit_a_phone, watched_page
from tests.support.service import ADMIN_KEY, ISDC, Site, eventually, server_process
from tests.support.small_cases import small_case

pytestmark = pytest.mark.slow

MARKUP = '<img src=x onerror="alert(1)"><b>North</b>'


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture(scope="module")
def demo(browser, tmp_path_factory):
    with server_process(tmp_path_factory.mktemp("demo"), "demo") as (api, _, log):
        yield api, re.search(r"http\S+ticket=\S+", log.read_text())[0]


@pytest.fixture
def page(browser, demo):
    api, link = demo
    with watched_page(browser, str(api.http.base_url).rstrip("/")) as opened:
        opened.goto(link)
        yield opened


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def choose(field, name, text):
    field.set_input_files({"name": name, "mimeType": "text/plain", "buffer": text.encode()})


def go(page, name):
    page.get_by_role("link", name=name, exact=True).click()


def upload(page, kind, header, values):
    go(page, "Upload")
    rows = "".join(f"2025-03-10 {hour:02}:00;{values[hour // 12]}\n" for hour in range(24))
    choose(page.locator("[name=file]"), "export.csv", f"Time;{header}\n{rows}")
    page.locator("[name=kind]").select_option(kind)
    expect(page.get_by_role("button", name="Store")).to_be_disabled()
    press(page, "Preview")
    expect(page.locator("#understood")).to_contain_text("2025-03-10 00:00 to 2025-03-11 00:00")
    press(page, "Store")
    expect(page.locator("#understood")).to_contain_text("24 values were stored")


def test_a_new_station_goes_from_nothing_to_a_plan_an_acknowledged_alarm_and_its_earnings(page, demo):
    press(page, "Sign out")
    page.get_by_label("API key").fill(ADMIN_KEY)
    press(page, "Sign in")
    go(page, "New station")
    page.get_by_label("Wind or PV plant").check()
    page.locator("[name='renewable.kind']").select_option("pv")
    press(page.locator("#in-reserves"), "Add")
    page.get_by_label("Preset").select_option("nordic-fcr-n")
    battery = {"power_mw": "-2", "energy_mwh": "4", "soc_min": "0.1", "soc_max": "0.9"}
    battery |= {"charge_efficiency": "0.95", "discharge_efficiency": "0.95"}
    typed = {"id": "north", "name": MARKUP, "timezone": "Europe/Oslo", "currency": "EUR"}
    typed |= {"export_limit_mw": "12", "renewable.rated_power_mw": "10", "reserves.0.name": "fcr"}
    for name, text in (typed | {f"battery.{name}": text for name, text in battery.items()}).items():
        page.locator(f"[name='{name}']").fill(text)
    press(page, "Create station")
    expect(page.locator(".field.faulty")).to_contain_text(re.compile(r"Power, MW\s+Must be (at least|above)"))
    assert "422" in page.faults.pop()
    page.locator("[name='battery.power_mw']").fill("2")
    press(page, "Create station")
    expect(page.locator("h1")).to_contain_text(MARKUP)
    expect(page.locator("#now")).to_contain_text("New station")
    expect(page.locator(".notice.critical:visible")).to_have_count(0)

    upload(page, "price", "Price (EUR/kWh)", (0.02, 0.09))
    upload(page, "renewable_forecast", "kW", (8000, 8000))
    go(page, "Open 2025-03-10")
    press(page, "Plan this day")
    site = Site(demo[0], "north")
    assert site.versions() == []
    press(page, "Plan")
    expect(page.locator("#messages")).to_contain_text("The new plan is stored")
    expect_charts_drawn(page)
    plan = site.plan("2025-03-10")
    assert {step["price"] for step in plan["steps"]} == {20, 90}
    expect(page.locator("#revenue .total")).to_contain_text(f"{plan['expected']['total_revenue']:,.0f}")

    press(page, "Hold")
    page.get_by_label("Power, MW").fill("5")
    press(page, "Put on hold")
    expect(page.locator("dialog[open] .field.faulty")).to_contain_text("The battery has 2 MW.")
    assert "422" in page.faults.pop()
    page.get_by_label("Power, MW").fill("0")
    press(page, "Put on hold")
    go(page, "Alarms")
    alarm = page.locator("#standing .alarm", has_text="On hold")
    press(alarm, "Acknowledge")
    expect(alarm).to_contain_text(re.compile(r"Acknowledged .*\d\d:\d\d by Administrator"))
    assert site.stored_alarms("on_hold")[0]["acknowledged_at"]

    upload(page, "battery_power", "Discharge (MW)", (-0.1, 0.1))
    go(page, "Earnings")
    page.get_by_label("First day").fill("2025-03-09")
    page.get_by_label("Last day").fill("2025-03-10")
    press(page, "Show")
    # It bought 1.2 MWh at 20 and sold as much at 90.
    expect(page.locator("#summary .figure").first).to_contain_text("84 EUR")
    expect(page.locator("#by-day tr", has_text="9 Mar 2025")).to_contain_text("No data")
    expect_charts_drawn(page)
    with page.expect_download() as download:
        go(page, "CSV")
    assert "2025-03-10,EUR,24.0,24.0" in download.value.path().read_text()
    page.goto("/")
    expect(page.locator(".station h2", has_text="north").first).to_contain_text(MARKUP)


def test_the_station_day_holds_after_confirmation_and_follows_the_station_by_itself(page, demo):
    site = Site(demo[0], "demo")
    go(page, "Synthetic 15 MW wind station")
    expect_charts_drawn(page)
    expect(page.locator("#now h2")).to_contain_text("Asia/Shanghai")
    press(page, "Hold")
    press(page, "Cancel")
    assert site.setpoint()["source"] != "hold"
    press(page, "Hold")
    page.get_by_label("Reason").fill("<b>Cell check</b>")
    press(page, "Put on hold")
    expect(page.locator("#now")).to_contain_text("Operator's hold")
    expect(page.locator("#chart-1")).to_contain_text("<b>Cell check</b>")
    site.api.call("DELETE", f"{site.path}/hold")
    expect(page.locator("#now")).not_to_contain_text("Operator's hold")


def test_a_drag_zooms_every_chart_down_to_the_readings_and_a_double_click_goes_back(page):
    charts = "[...document.querySelectorAll('.js-plotly-plot')]"
    ranges = f"[...new Set({charts}.map((chart) => chart.layout.xaxis.range.join().replaceAll('T', ' ')))]"
    page.goto("/stations/demo")
    page.get_by_label("The day before").click()
    page.wait_for_url("**date=*")
    expect_charts_drawn(page)
    whole, box = page.evaluate(ranges), page.locator("#chart-2 .nsewdrag").bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + box["width"] / 12, y, steps=4)
    page.mouse.up()
    # Two hours hold 720 readings, where the whole day has 96 steps.
    eventually(lambda: 600 < page.evaluate(f"{charts}[0].data[0].y.length") < 850)
    assert len(zoomed := page.evaluate(ranges)) == 1
    assert zoomed != whole
    page.mouse.dblclick(x, y)
    eventually(lambda: page.evaluate(f"{charts}[0].data[0].y.length") < 100)
    assert page.evaluate(ranges) == whole


def test_the_demo_has_a_week_of_earnings_and_a_station_that_sells_reserve(demo):
    for station, source in (("demo", "pfr_revenue"), ("demo-reserve", "reserve_revenue")):
        week = demo[0].get(f"/stations/{station}/earnings")["by_day"][-8:-1]
        assert all(day["settled_hours"] == day["hours"] and day[source] > 0 for day in week)


def test_no_page_is_wider_than_a_phone_and_no_time_labels_overlap(page, demo):
    api, long = demo[0], "W" * 200
    api.station("w" * 64, name=long).hold(0, datetime.now(UTC) + timedelta(hours=1), reason=long)
    api.call("DELETE", api.station("gone", name=long).path)
    api.call("POST", "/keys", json={"name": long, "role": "read", "stations": ["w" * 64]})
    plan = api.get("/stations/demo-reserve/plans")[0]["id"]
    paths = [
        "/",
        "/new-station",
        "/keys",
        "/webhooks",
        "/audit",
        "/studies",
        "/sign-in",
        f"/stations/{'w' * 64}",
    ]
    paths += [f"/stations/demo{tab}" for tab in ("", "/alarms", "/earnings", "/data", "/upload", "/settings")]
    paths += [f"/stations/demo-reserve{tab}" for tab in ("", "/settings", f"/plans/{plan}")]
    for path in paths:
        expect_to_fit_a_phone(page, path)
        for axis in page.locator(".xaxislayer-above").all():
            labels = axis.locator(".xtick text:visible")
            edges = labels.evaluate_all("all => all.map((one) => one.getBoundingClientRect().toJSON())")
            assert len(edges) > 1, path
            assert all(one["right"] <= next_one["left"] for one, next_one in pairwise(edges)), path


def test_no_legend_covers_its_chart_after_a_phone_is_turned(page):
    page.route("**/static/console.js", lambda route: route.fulfill(body=""))  # A refresh would redraw too.
    expect_to_fit_a_phone(page, "/stations/demo")
    page.set_viewport_size({"width": 844, "height": 390})
    are_clear = """(charts) => charts.length > 0 && charts.every((chart) => {
        const box = (part) => chart.querySelector(part).getBoundingClientRect();
        return box(".nsewdrag").width > 500 && box(".legend").bottom <= box(".nsewdrag").top;
    })"""
    eventually(lambda: page.locator(".js-plotly-plot").evaluate_all(are_clear))


def test_a_page_says_when_it_has_stopped_being_live(page):
    page.goto("/studies")
    page.context.set_offline(True)
    expect(page.get_by_role("alert")).to_contain_text("does not answer")
    page.context.set_offline(False)
    expect(page.get_by_role("alert")).to_be_hidden()
    page.faults[:] = [fault for fault in page.faults if "ERR_INTERNET_DISCONNECTED" not in fault]


@pytest.mark.parametrize("kind", STUDIES)
def test_each_kind_of_study_opens_with_its_answer_and_its_charts(page, kind):
    page.goto("/studies")
    card = page.locator(f"#{kind}")
    card.get_by_role("button", name="Run a case").click()
    choose(card.locator("[name=case]"), "case.json", json.dumps(small_case(kind)))
    press(card, "Run the file")
    expect(page.locator(".answer")).to_contain_text(re.compile(r"\d|in full"))
    expect_charts_drawn(page)
    with page.expect_download() as download:
        page.get_by_role("link", name="Excel").click()
    assert download.value.path().read_bytes().startswith(b"PK")


def test_an_example_can_be_watched_and_cancelled(page):
    page.goto("/studies")
    press(page.locator("#market-bidding"), "Run the example")
    expect(page.locator("#job .badge")).to_have_text("running")
    press(page, "Cancel the study")
    expect(page.locator("#job .badge")).to_have_text("cancelled")


def test_a_saved_report_opens_with_no_server_and_shows_names_as_text(page, tmp_path):
    case = json.loads(json.dumps(small_case("fleet-dispatch")).replace('"North"', json.dumps(MARKUP)))
    command = [ISDC, "run", "fleet-dispatch", "-", "--report", tmp_path / "report.html"]
    subprocess.run(command, input=json.dumps(case).encode(), capture_output=True, check=True)
    page.context.set_offline(True)
    page.goto((tmp_path / "report.html").as_uri())
    expect_charts_drawn(page)
    expect(page.locator(".legendtext", has_text=MARKUP)).to_have_count(1)
    expect(page.locator("td", has_text=MARKUP)).to_have_count(1)


def test_the_api_docs_render_and_try_it_out_works(page):
    page.goto("/docs")
    page.locator(".auth-wrapper .authorize").click()
    page.locator(".auth-container input").fill(ADMIN_KEY)
    page.locator(".auth-btn-wrapper .authorize").click()
    page.locator(".auth-btn-wrapper .btn-done").click()
    for name, answer in (("Plans-get_setpoint", "gain_mw_per_hz"), ("Series-upload_series", '"stored": 24')):
        operation = page.locator(f"#operations-{name}")
        operation.locator(".opblock-summary-control").click()
        press(operation, "Try it out")
        press(operation, "Execute")
        expect(operation.locator(".live-responses-table")).to_contain_text(answer)
