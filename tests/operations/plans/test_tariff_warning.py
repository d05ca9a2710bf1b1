from tests.support.service import MIDNIGHT


def on_tariff(site):
    return [w["detail"] for w in site.day_ahead()["warnings"] if w["code"] == "planned_on_tariff"]


def test_a_plan_says_so_when_the_tariff_stands_in_for_prices_that_have_run_out(site):
    assert on_tariff(site) == []
    site.send("price", MIDNIGHT, [300.0] * 18, 3600)
    site.api.settle()
    (detail,) = on_tariff(site)
    assert "24 of 96 steps, first at 2025-03-10T18:00" in detail
    site.send("price", MIDNIGHT, [300.0] * 24, 3600)
    site.api.settle()
    assert on_tariff(site) == []
