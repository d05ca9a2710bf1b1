"""The rules for orders, on clocks that the test moves. The battery is 2 MW / 2 MWh, and 95% efficient."""

from datetime import timedelta

import pytest

from app.gateway.answers import Hold, LimitSpan, Plan, Setpoint, Station, Status, to_ms
from app.gateway.clock import ServiceClock
from app.gateway.controller import Controller
from app.gateway.faults import Implausible
from app.gateway.memory import Memory
from app.gateway.points import FLAGS
from tests.support import stations
from tests.support.service import at

NOON = at("12:00")


class Rig:
    def __init__(self, **changes):
        self.seconds, self.wall_error, self.boot = 0.0, 0.0, "first"
        station = Station.model_validate_json(stations.station(**changes).model_dump_json())
        self.start(Memory(station=station, plan=Plan(strategy="adaptive", max_response_hz=0.1)))

    def start(self, memory):
        clock = ServiceClock(lambda: self.seconds, lambda: self.now.timestamp() + self.wall_error, self.boot)
        self.controller, self.memory = Controller(memory, clock), memory

    def restart(self, after_s):
        self.controller.snapshot()
        self.memory.mark = self.controller.clock.mark()
        self.seconds += after_s
        self.start(Memory.model_validate_json(self.memory.model_dump_json()))

    @property
    def now(self):
        return NOON + timedelta(seconds=self.seconds)

    def answer(self, power_mw=1.0, **fields):
        """With all that was written delivered. The droop needs 0.6 MW."""
        self.controller.delivered.update(self.controller.latest)
        usual = {
            "gain_mw_per_hz": 6,
            "droop_coefficient": 20,
            "deadband_hz": 0.033,
            "deadband_mode": "offset",
        }
        usual |= {"nominal_hz": 50, "source": "day_ahead", "at": self.now, "valid_until": at("12:15")}
        setpoint = Setpoint.model_validate({**usual, "power_mw": power_mw, "a_later_field": 1, **fields})
        self.controller.answer(self.controller.question(), setpoint)
        return self

    def write(self, kind, value):
        return self.controller.take(kind, self.controller.screen(kind, value))

    def wait(self, seconds):
        for _ in range(seconds):
            self.controller.snapshot()
            self.seconds += 1
        return self

    def read(self, *names):
        snapshot = self.controller.snapshot()
        return pytest.approx([snapshot[name] for name in names or ("power_mw", "gain_mw_per_hz")], abs=1e-3)

    def flags(self):
        return {name for name in FLAGS if self.controller.snapshot()[name]}


def test_before_any_answer_the_battery_rests_and_the_plants_limit_is_unknown():
    rig = Rig()
    rig.start(Memory())
    assert rig.read("power_mw", "gain_mw_per_hz", "reserve_1_mw", "valid_for_s") == [0, 0, 0, 0]
    assert rig.controller.snapshot()["renewable_limit_mw"] is None
    assert rig.flags() == {"service_lost", "expired", "alarm"}


def test_a_trip_before_any_answer_cuts_the_first_order():
    rig = Rig()
    rig.write("battery_available_power", 0)
    assert rig.answer().read() == [0, 0]


def test_without_the_service_the_order_runs_to_its_end_and_then_only_the_response_is_kept():
    rig = Rig().answer().wait(899)
    assert (rig.read(), rig.read("valid_for_s"), rig.flags()) == ([1, 6], [1], {"service_lost", "alarm"})
    assert (rig.wait(1).read(), rig.flags()) == ([0, 6], {"service_lost", "alarm", "expired"})
    assert (rig.answer(-1, valid_until=at("12:30")).read(), rig.flags()) == ([-1, 6], set())


def test_no_zero_comes_between_two_steps_while_the_service_answers():
    rig = Rig().wait(899).answer()
    rig.seconds += 1.2
    assert rig.read() == [1, 6]
    rig.controller.no_answer()
    assert rig.read() == [0, 6]


@pytest.mark.parametrize(("limit", "order"), [(1.8, [1, 6]), (1, [0.4, 6]), (0.3, [0, 3]), (0, [0, 0])])
def test_a_derating_cuts_power_before_the_response(limit, order):
    rig = Rig().answer().wait(10)
    rig.write("battery_available_power", limit)
    assert rig.read() == order
    assert ("limited" in rig.flags()) == (limit < 1.6)


def test_a_trip_ends_the_response_of_an_expired_order_and_its_reserves():
    rig = (
        Rig(reserves=[{"name": "fcr", "preset": "nordic-fcr-n"}]).answer(0.2, reserves={"fcr": 1}).wait(1000)
    )
    assert rig.read("gain_mw_per_hz", "reserve_1_mw", "reserve.fcr") == [6, 1, 1]
    rig.write("battery_discharge_limit", 0)
    assert rig.read("gain_mw_per_hz", "reserve_1_mw", "reserve.fcr") == [0, 0, 0]


def test_a_product_that_the_station_lacks_is_not_delivered():
    assert Rig().answer().read("reserve.fcrr") == [0]


@pytest.mark.parametrize(
    ("kind", "value"), [("soc", -1.08e-29), ("battery_power", 2.28e-41), ("export_limit", 2.3e-41)]
)
def test_a_float_with_its_words_swapped_does_not_pass_for_zero(kind, value):
    with pytest.raises(Implausible, match="words swapped"):
        Rig().write(kind, value)


def test_measured_power_may_decay_to_nothing():
    rig = Rig()
    assert [rig.write("battery_power", mw).value for mw in (0.1, 1e-17, 2.28e-41)] == [0.1, 0, 0]


def test_power_returns_once_after_a_short_trip():
    rig = Rig().answer()
    rig.write("battery_available_power", 0)
    rig.write("battery_available_power", 2)
    assert rig.read() == [0, 0]
    assert rig.answer().read() == [1, 6]


def test_a_degraded_answer_is_flagged_and_lifts_neither_a_trip_nor_an_soc_limit():
    for kind, value in (("battery_available_power", 0), ("soc", 0.05)):
        rig = Rig().answer()
        rig.write(kind, value)
        assert (rig.answer(degraded=True).read(), rig.flags()) == ([0, 0], {"degraded", "limited", "alarm"})


def test_power_stops_at_the_soc_limit_though_the_sensor_is_stuck():
    rig, soc = Rig().answer(), 0.2
    for _ in range(1000):
        rig.write("soc", 0.2)
        soc -= rig.controller.snapshot()["power_mw"] / 0.95 / 3600 / 2
        rig.wait(1)
    assert soc == pytest.approx(0.1, abs=1e-3)


def test_below_the_floor_the_response_is_only_what_charging_covers():
    rig = Rig().answer(-0.3).wait(5)
    rig.write("soc", 0.08)
    assert rig.read() == [-0.3, 3]
    rig = Rig().answer(-0.3).wait(5)
    rig.write("soc", 0.95)
    assert rig.read() == [0, 0]


def test_a_spike_counts_until_the_next_reading_and_a_jump_up_only_after_a_minute():
    rig = Rig().answer(0.5).wait(5)
    for soc, order in ((0.5, [0.5, 6]), (0.0, [0, 0]), (0.5, [0.5, 6])):
        rig.write("soc", soc)
        assert rig.read() == order
    rig = Rig().answer(0.5).wait(5)
    rig.write("soc", 0.05)
    for order in ([0, 0], [0, 0], [0.5, 6]):
        rig.write("soc", 0.5)
        assert rig.read() == order
        rig.wait(30)


def test_an_soc_at_its_limit_cuts_at_once_and_is_then_left_to_the_service():
    rig = Rig().answer()
    rig.write("soc", 0.1)
    assert rig.read() == [0, 6]
    assert rig.answer().read() == [1, 6]


def test_an_announced_outage_and_a_later_hold_begin_without_the_service():
    rig = Rig().answer()
    rig.memory.announced = {
        "battery_available_power": [LimitSpan(time=at("12:05"), end=at("12:10"), value=0)]
    }
    rig.memory.status = Status(later_holds=[Hold(since=at("12:20"), until=at("12:30"), droop_coefficient=5)])
    seen = [(rig.wait(300).read(), "hold" in rig.flags()) for _ in range(6)]
    assert seen == [([0, 0], 0), ([1, 6], 0), ([0, 6], 0), ([0, 1.5], 1), ([0, 1.5], 1), ([0, 6], 0)]


def test_a_lower_export_limit_cuts_discharge_and_a_curtailable_plant():
    rig = Rig(renewable={"curtailable": True}).answer()
    rig.write("renewable_power", 7.5)
    rig.write("export_limit", 8)
    assert rig.read("power_mw", "renewable_limit_mw") == [0.5, 7.5]


def test_a_curtailed_plant_cannot_count_on_charging_that_has_ended():
    rig = Rig(renewable={"curtailable": True}, export_limit_mw=10).answer(-1, renewable_limit_mw=11)
    assert (rig.read("renewable_limit_mw"), rig.wait(901).read("renewable_limit_mw")) == ([11], [10])


@pytest.mark.parametrize("error", [-86400, -30, 3600])
def test_the_wall_clock_moves_neither_the_orders_end_nor_the_dates_of_readings(error):
    rig = Rig().answer().wait(100)
    rig.wall_error = error
    assert rig.write("frequency", 50).time_ms == to_ms(rig.now)
    rig.restart(after_s=100)
    assert rig.write("frequency", 50).time_ms == to_ms(rig.now)
    assert (rig.wait(699).read(), rig.wait(1).read()) == ([1, 6], [0, 6])


def test_readings_follow_a_step_of_the_services_clock_and_a_trip_outlasts_it():
    rig = Rig().answer()
    rig.write("battery_available_power", 0)
    assert rig.answer(at=at("11:00"), valid_until=at("11:15")).read() == [0, 0]
    assert rig.write("frequency", 50).time_ms == to_ms(at("11:00"))
    assert rig.controller.delivered == {}


def test_a_reboot_ends_the_order_and_keeps_the_response_and_the_limits():
    rig = Rig().answer()
    last = rig.write("battery_available_power", 0.3)
    rig.boot, rig.wall_error = "second", -1e9
    rig.restart(after_s=60)
    assert (rig.read(), "expired" in rig.flags()) == ([0, 3], True)
    assert rig.write("battery_available_power", 2).time_ms > last.time_ms
    assert rig.read() == [0, 6]


def test_soc_is_carried_across_a_restart_along_the_order_that_the_plant_may_have_kept():
    rig = Rig().answer()
    rig.write("soc", 0.5)
    rig.restart(after_s=342)
    assert (rig.memory.soc.lowest, rig.memory.soc.highest) == pytest.approx((0.45, 0.5))


def test_two_writes_in_one_millisecond_keep_their_order():
    rig = Rig().answer()
    lift, trip = (rig.write("battery_available_power", value) for value in (2, 0))
    assert lift.time_ms < trip.time_ms


def test_a_battery_alone_takes_only_zero_for_a_plant():
    rig = Rig(renewable=None)
    assert rig.write("renewable_power", 0).value == 0
    with pytest.raises(Implausible, match="has no plant"):
        rig.write("renewable_power", 1)
