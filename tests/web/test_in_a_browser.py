import json
import re
import subprocess

import pytest
from playwright.sync_api import expect

from app.engines.studies.registry import STUDIES
from tests.support.browser import chromium, expect_charts_drawn, watched_page
from tests.support.service import ADMIN_KEY, ISDC, Site, server_process
from tests.support.small_cases import small_case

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


def test_a_new_user_signs_in_sets_up_a_station_uploads_and_plans_a_day(page, demo):
    press(page, "Sign out")
    page.get_by_label("API key").fill(ADMIN_KEY)
    press(page, "Sign in")
    page.get_by_role("link", name="New station").click()
    page.locator("[name=id]").fill("north")
    page.locator("[name=name]").fill(MARKUP)
    page.get_by_label("Power, MW", exact=True).fill("-2")
    press(page, "Create station")
    expect(page.locator("label.faulty")).to_contain_text("greater than")
    assert "422" in page.faults.pop()
    page.locator("[name='battery.power_mw']").fill("2")
    press(page, "Create station")
    expect(page.locator("h1")).to_contain_text(MARKUP)

    site = Site(demo[0], "north")
    for kind, header, values in (
        ("price", "Price (CNY/kWh)", (0.2, 0.9)),
        ("renewable_forecast", "kW", (8000,) * 2),
    ):
        page.get_by_role("link", name="Upload").click()
        rows = "".join(f"2025-03-10 {hour:02}:00;{values[hour // 12]}\n" for hour in range(24))
        choose(page.locator("[name=file]"), "export.csv", f"Time;{header}\n{rows}")
        page.get_by_label("Series").select_option(kind)
        expect(page.get_by_role("button", name="Store")).to_be_disabled()
        press(page, "Preview")
        expect(page.locator("#understood")).to_contain_text("2025-03-10 00:00 to 2025-03-11 00:00")
        assert site.values(kind) == []
        press(page, "Store")
        expect(page.locator("#understood")).to_contain_text("24 values were stored")

    page.get_by_role("link", name="Open 2025-03-10").click()
    press(page, "Plan this day")
    assert site.versions() == []
    press(page, "Plan")
    expect(page.locator("#messages")).to_contain_text("The new plan is stored")
    expect_charts_drawn(page)
    plan = site.plan("2025-03-10")
    assert {step["price"] for step in plan["steps"]} == {200, 900}
    expect(page.locator("tr.total")).to_contain_text(f"{plan['expected']['total_revenue']:,.0f}")
    page.goto("/")
    expect(page.locator(".station h2").first).to_contain_text(MARKUP)


def test_the_station_day_holds_after_confirmation_and_follows_the_station_by_itself(page, demo):
    site = Site(demo[0], "demo")
    page.get_by_role("link", name="Synthetic 15 MW wind station").click()
    expect_charts_drawn(page)
    expect(page.locator("#now h2")).to_contain_text("Asia/Shanghai")
    press(page, "Hold")
    press(page, "Cancel")
    assert site.setpoint()["source"] != "hold"
    press(page, "Hold")
    press(page, "Put on hold")
    expect(page.locator("#now")).to_contain_text("Operator's hold")
    site.api.call("DELETE", f"{site.path}/hold")
    expect(page.locator("#now")).not_to_contain_text("Operator's hold")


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
