import pytest
from playwright.sync_api import expect

from app.engines.studies.registry import STUDIES
from tests.engines.studies.grid_dispatch.networks import triangle
from tests.support.browser import PHONE, chromium, expect_charts_drawn, expect_to_fit_a_phone, watched_page
from tests.support.service import ADMIN_KEY, at, server_process
from tests.support.small_cases import small_case

pytestmark = pytest.mark.slow

PRICES = "Time,North (CNY/kWh),South (CNY/kWh)\n01/02/2025 00:00,0.1,0.5\n01/02/2025 01:00,0.4,0.5\n"
_QUICKER = {
    "backtest": {"strategies": ["pfr_only", "paper_das"]},
    "market-bidding": {"mode": "price_taker"},
}


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    settings = {"ISDC_ADMIN_KEY": ADMIN_KEY, "ISDC_SCHEDULER": "false"}
    with chromium() as browser, server_process(tmp_path_factory.mktemp("served"), **settings) as (api, *_):
        yield browser, api


@pytest.fixture
def page(served):
    browser, api = served
    with watched_page(browser, str(api.http.base_url).rstrip("/")) as opened:
        opened.request.post("/sign-in", form={"key": ADMIN_KEY}, max_redirects=0)
        yield opened


def press(within, name):
    within.get_by_role("button", name=name, exact=True).click()


def choose(field, text):
    field.set_input_files({"name": "prices.csv", "mimeType": "text/plain", "buffer": text.encode()})


def width(page):
    return page.evaluate("document.documentElement.scrollWidth")


def test_a_study_goes_from_an_empty_form_and_a_file_to_a_second_run(page):
    page.set_viewport_size(PHONE)
    page.goto("/studies/storage-operation/new?empty=true")
    typed = {"name": "First", "currency": "CNY", "step_seconds": "3600"}
    battery = {"power_mw": 1, "energy_mwh": 1, "soc_min": 0, "soc_max": 1, "initial_soc": 0}
    battery |= {"charge_efficiency": 1, "discharge_efficiency": 1}
    for name, value in (typed | {f"asset.battery.{k}": v for k, v in battery.items()}).items():
        page.locator(f"[name='{name}']").fill(str(value))
    for kind in ("hydrogen", "battery"):
        page.locator("[name=asset]").select_option(kind)
        expect(page.locator(f"[name='asset.{kind}.initial_soc']")).to_be_visible()
    prices = page.locator("[data-name=price_per_mwh]")
    press(prices, "From a file…")
    choose(prices.get_by_label("File", exact=True), PRICES)
    for option, choice in (("Column", "North (CNY/kWh)"), ("Date order", "Day, month, year")):
        press(page, "Run")
        expect(page.locator(".faults")).to_contain_text(option)
        assert "422" in page.faults.pop()
        assert width(page) <= PHONE["width"]
        prices.get_by_label(option, exact=True).select_option(label=choice)
    press(page, "Run")
    expect(page.locator(".answer")).to_have_text("The battery plant earns 300 CNY in 2 hours.")

    page.get_by_role("link", name="Inputs").click()
    page.locator("[name=name]").fill("Second")
    page.locator("[name=price_per_mwh]").fill("100 700")
    press(page, "Run")
    expect(page.locator(".answer")).to_contain_text("earns 600 CNY")
    page.goto("/studies")
    expect(page.locator(".runs tr", has_text="First")).to_contain_text("earns 300 CNY")
    expect_to_fit_a_phone(page)


def test_rows_are_added_within_added_rows_and_removed(page):
    page.goto("/studies/grid-dispatch/new?empty=true")
    page.locator("[name=step_seconds]").fill("3600")
    page.locator("[name=load_mw]").fill("50")
    for _ in range(2):
        page.locator("[data-name=units].rows > [data-add]").click()
    page.locator("[id='in-units.0'] > [data-remove]").click()
    page.locator("[name='units.1.cost']").select_option("cost_curve")
    page.locator("[name='units.1.initial.on']").select_option("true")
    typed = {"name": "A", "min_mw": 0, "max_mw": 100, "initial.hours": 5}
    for row, (power_mw, cost) in enumerate([(0, 0), (100, 2000)]):
        page.locator("[data-name='units.1.cost.cost_curve.points'].rows > [data-add]").click()
        point = f"cost.cost_curve.points.{row}"
        typed |= {f"{point}.power_mw": power_mw, f"{point}.cost_per_hour": cost}
    for name, value in typed.items():
        page.locator(f"[name='units.1.{name}']").fill(str(value))
    press(page, "Run")
    expect(page.locator(".answer")).to_have_text("The schedule costs 1,000 USD.")


def test_an_upload_is_settled_by_picking_and_its_gaps_are_shown(page, served):
    site = served[1].station()
    site.send("soc", at("00:00"), [0.5, None, 0.6])
    page.set_viewport_size(PHONE)
    page.goto(f"{site.path}/upload")
    choose(page.locator("[name=file]"), PRICES)
    press(page, "Preview")
    press(page, "North (CNY/kWh)")
    press(page, "Day, month, year")
    expect_charts_drawn(page)
    page.get_by_text("How to read it", exact=True).click()
    assert width(page) <= PHONE["width"]
    press(page, "Store")
    expect(page.locator("#understood")).to_contain_text("2 values were stored")
    assert site.values("price") == [100, 400]
    choose(page.locator("[name=file]"), "another file")
    expect(page.locator("[name=date_order]")).to_have_value("")

    page.goto(f"{site.path}/data?first_day=2025-02-01&last_day=2025-03-10")
    expect(page.locator("#soc")).to_contain_text("3 gaps")
    expect_to_fit_a_phone(page)


@pytest.mark.parametrize("kind", [*STUDIES, "network"])
def test_each_result_and_its_unfolded_form_fit_a_phone(page, served, kind):
    if kind == "network":
        kind, case = "grid-dispatch", triangle([60, 120, 150], line_outages=["AB"])
    else:
        case = small_case(kind) | _QUICKER.get(kind, {})
    job = served[1].job(f"/studies/{kind}", case)
    page.goto(f"/jobs/{job['id']}", wait_until="commit")
    expect_to_fit_a_phone(page)
    expect(page.locator(".answer")).to_be_visible()
    page.get_by_role("link", name="Inputs").click()
    page.locator(".draft").evaluate(
        "form => form.querySelectorAll('details').forEach(one => one.open = true)"
    )
    assert width(page) <= PHONE["width"]
