import pytest

from tests.support.service import MIDNIGHT, at


def retract(site, kind, start, end):
    span = {"start": at(start).isoformat(), "end": at(end).isoformat()}
    return site.api.call("DELETE", f"{site.path}/series/{kind}", params=span)["retracted"]


@pytest.mark.both_databases
@pytest.mark.parametrize("kind", ["price", "soc", "export_limit"])
def test_retracted_values_are_gone_now_and_still_there_as_of_before(api, kind):
    site = api.station()
    api.clock.now = at("05:00")
    site.send(kind, MIDNIGHT, [0.1, 0.2, 0.3, 0.4], 3600)
    api.clock.now = at("06:00")
    assert retract(site, kind, "01:00", "03:00") == 2
    assert site.values(kind) == [0.1, 0.4]
    assert site.values(kind, as_of=at("05:30")) == [0.1, 0.2, 0.3, 0.4]
    assert retract(site, kind, "01:00", "03:00") == 0
    assert site.send(kind, MIDNIGHT, [0.1, 0.2, 0.3, 0.4], 3600)["stored"] == 2
    assert site.values(kind) == [0.1, 0.2, 0.3, 0.4]
    assert "series.retracted" in {entry["action"] for entry in api.get("/audit")}


def test_a_retracted_price_leaves_a_gap_in_its_span_which_the_tariff_fills(site):
    site.send("price", MIDNIGHT, [5000], 3600, issued_at=at("00:00", 5).isoformat())
    assert retract(site, "price", "00:15", "00:30") == 1
    assert [step["price"] for step in site.day_ahead()["steps"][:4]] == [5000, 266.5, 5000, 5000]


def test_a_retracted_soc_no_longer_limits_the_setpoint(live):
    live.point("soc", at("10:07"), 0.05)
    assert live.setpoint()["limited_by"] == ["soc"]
    retract(live, "soc", "10:00", "10:08")
    assert live.setpoint()["limited_by"] == []


def test_the_limit_before_a_retracted_one_stands_on_unless_the_trip_was_read_again(live):
    for time, value in (("10:07", 1), ("10:08", 0), ("10:09", 0)):
        live.api.clock.now = at(time)
        live.point("battery_available_power", at(time), value)
    retract(live, "battery_available_power", "10:08", "10:08:30")
    assert [live.setpoint(at(time))["power_mw"] > 0 for time in ("10:08:45", "10:09")] == [True, False]
    retract(live, "battery_available_power", "10:08", "10:10")
    assert (live.values("battery_available_power"), live.setpoint()["power_mw"] > 0) == ([1], True)


def test_a_retraction_needs_both_ends_in_order(site):
    for span in ({}, {"start": at("01:00").isoformat(), "end": at("01:00").isoformat()}):
        assert "end" in site.api.refused("DELETE", f"{site.path}/series/soc", 422, params=span)["detail"]
