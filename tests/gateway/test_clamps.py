"""The gateway shares no code with the service, so these hold the two together."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.engines.station.orders import clamps as service
from app.gateway import answers
from app.gateway.clamps import Order
from app.gateway.readings import BATTERY_LIMITS, LIMITS, MEASUREMENTS, plausible_range
from app.series import kinds
from tests.support.service import at
from tests.support.stations import station

PRODUCTS = [{"name": "n", "preset": "nordic-fcr-n"}, {"name": "up", "preset": "nordic-fcr-d-up"}]
STATION = station(reserves=PRODUCTS, import_limit_mw=5)
KNOWN = answers.Station.model_validate_json(STATION.model_dump_json())
PLAN = answers.Plan(strategy="adaptive", max_response_hz=0.1)

tenths = st.integers(0, 20).map(lambda number: number / 10)
limit_sets = st.dictionaries(st.sampled_from(BATTERY_LIMITS), tenths)
wishes = st.tuples(st.floats(-2, 2), st.integers(0, 80), tenths, tenths, st.booleans())


def served(wish, limits):
    """The service's answer under these limits, as the gateway takes it."""
    power, coefficient, both_ways, up, is_hold = wish
    order = service.Order(power, coefficient, 0.1, [both_ways, up], leaves_room=not is_hold)
    reported = [limits.get(kind, math.nan) for kind in BATTERY_LIMITS]
    service.clamp(order, STATION, service.Surroundings(*reported, math.nan, math.nan, 5.0))
    setpoint = answers.Setpoint(
        at=at("12:00"),
        valid_until=at("12:15"),
        power_mw=order.power_mw,
        gain_mw_per_hz=STATION.gain(order.droop_coefficient),
        droop_coefficient=order.droop_coefficient,
        deadband_hz=0.033,
        deadband_mode="offset",
        nominal_hz=50,
        source="hold" if is_hold else "day_ahead",
        reserves=dict(zip(("n", "up"), order.reserves_mw, strict=True)),
    )
    return Order.of(KNOWN, setpoint, PLAN, limits)


@settings(max_examples=150)
@given(wishes, limit_sets)
def test_limits_that_the_service_had_cut_its_order_no_further(wish, limits):
    order = served(wish, limits)
    order.fit_converter(limits)
    assert not order.is_cut


@settings(max_examples=150)
@given(wishes, limit_sets, limit_sets)
def test_power_and_response_fit_any_new_limits_and_only_move_toward_zero(wish, old, new):
    order = served(wish, old)
    order.fit_converter(new)
    available = new.get("battery_available_power", 2)
    charge, discharge = (min(available, new.get(kind, 2)) + 1e-5 for kind in BATTERY_LIMITS[1:])
    power, reserves, setpoint = order.power_mw, order.reserves, order.setpoint
    assert -charge <= power <= discharge
    assert min(setpoint.power_mw, 0) <= power <= max(setpoint.power_mw, 0)
    assert order.gain_mw_per_hz <= setpoint.gain_mw_per_hz
    assert reserves["n"] <= charge
    assert reserves["n"] + reserves["up"] <= discharge
    if setpoint.source != "hold":
        assert power + reserves["n"] + reserves["up"] + 0.1 * order.gain_mw_per_hz <= discharge
        assert -power + reserves["n"] + 0.1 * order.gain_mw_per_hz <= charge


def test_the_response_is_the_sum_of_droop_and_reserves():
    order = served((0, 10, 0.5, 0.4, False), {})
    assert order.response_mw(49.7) == pytest.approx(3 * 0.267 + 0.5 + 0.2)
    assert order.response_mw(50.02) == pytest.approx(-0.1)


def test_every_kind_of_telemetry_and_limit_has_the_services_range():
    assert (set(MEASUREMENTS), set(LIMITS)) == (set(kinds.MEASURED), set(kinds.LIMITS))
    for kind in (*kinds.MEASURED, *kinds.LIMITS):
        expected = STATION.expectation(kind)
        assert plausible_range(kind, KNOWN) == (expected.lowest, expected.highest)
