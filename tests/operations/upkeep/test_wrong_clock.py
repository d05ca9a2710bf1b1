from dataclasses import replace
from datetime import timedelta

import pytest

from app.clock import SteadyClock
from app.errors import Conflict
from app.operations.access.callers import COMMAND_LINE
from app.operations.context import open_context
from app.operations.plans.holds import HoldRequest, put_hold
from app.operations.upkeep.clock_reset import reset_clock
from app.operations.upkeep.wrong_clock import note_lead
from tests.support.service import Site, at, running_service

pytestmark = pytest.mark.slow

LIMIT, HOUR = "battery_available_power", timedelta(hours=1)


class Machine:
    def __init__(self, now):
        self.now, self.uptime_s = now, 0.0

    def boot(self):
        return SteadyClock(lambda: self.now.timestamp(), lambda: self.uptime_s)

    def wait(self, seconds):
        self.now += timedelta(seconds=seconds)
        self.uptime_s += seconds


def order(site):
    setpoint = site.setpoint()
    return setpoint["source"], setpoint["power_mw"]


def test_a_sender_on_the_stepped_clock_can_trip_and_an_alarm_stands_until_the_clock_is_set(tmp_path):
    machine = Machine(at("12:00"))
    with running_service(tmp_path, machine.boot()) as api:
        site, context = api.station(), api.service.context
        site.point("soc", machine.now, 0.6)
        site.point(LIMIT, machine.now, 1.0)
        site.hold(1.5, machine.now + HOUR, droop_coefficient=0)
        machine.now -= 8 * HOUR
        machine.wait(10)
        assert order(site) == ("hold", 1.0)

        assert "clock_behind" in [one["code"] for one in site.point(LIMIT, machine.now, 0.25)["warnings"]]
        assert order(site) == ("hold", 0.25)
        machine.wait(10)
        site.point(LIMIT, machine.now, 2.0)
        assert order(site) == ("hold", 0.25)
        site.point("soc", machine.now, 0.59)
        assert api.get(f"{site.path}/status")["measurements"]["soc"]["value"] == 0.59
        site.point("soc", machine.now - HOUR, 0.2)
        assert api.get(f"{site.path}/status")["measurements"]["soc"]["value"] == 0.59

        note_lead(context)
        [alarm] = site.stored_alarms("server_clock_behind")
        assert alarm["severity"] == "critical"
        assert "7:59:5" in alarm["detail"]
        machine.now += 8 * HOUR
        machine.wait(100)
        note_lead(context)
        assert "server_clock_behind" not in site.alarms()


def test_a_hold_from_a_process_whose_clock_is_far_ahead_raises_the_alarm(tmp_path):
    machine = Machine(at("12:00"))
    with running_service(tmp_path, machine.boot()) as api:
        site, context = api.station(), api.service.context
        note_lead(context)
        assert "server_clock_behind" not in site.alarms()
        ahead = replace(context, clock=lambda: at("13:00"))
        put_hold(ahead, COMMAND_LINE, "site", HoldRequest(power_mw=0, until=at("14:00")))
        note_lead(context)
        assert "1:00:00 behind" in site.alarms()["server_clock_behind"]["detail"]


def test_a_restart_undoes_nothing_and_a_reset_keeps_what_is_in_force(tmp_path):
    machine = Machine(at("18:00"))
    with running_service(tmp_path, machine.boot()) as api:
        site, settings = api.station(), api.service.context.settings
        site.point(LIMIT, machine.now, 2.0)
        site.hold(-1.0, machine.now + HOUR, droop_coefficient=0)
        machine.wait(10)
        site.point("soc", machine.now, 0.8)
        site.point(LIMIT, machine.now, 0.5)
        site.hold(1.5, machine.now + HOUR, droop_coefficient=0)
    machine.now = at("10:00")
    with running_service(tmp_path, machine.boot()) as api:
        site = Site(api, "site")
        note_lead(api.service.context)
        assert order(site) == ("hold", 0.5)
        assert "server_clock_behind" in site.alarms()
        with pytest.raises(Conflict, match="Stop the service"):
            reset_clock(api.service.context, machine.now)

    context = open_context(settings, machine.boot())
    assert reset_clock(context, machine.now).total_seconds() == pytest.approx(8 * 3600 + 10, abs=0.01)
    context.database.close()

    machine.wait(5)
    with running_service(tmp_path, machine.boot()) as api:
        site = Site(api, "site")
        assert api.clock() == machine.now
        assert order(site) == ("hold", 0.5)
        assert api.get(f"{site.path}/status")["soc"]["lowest"] == pytest.approx(0.8, abs=0.001)
        assert "server_clock_behind" not in site.alarms()
        site.point(LIMIT, machine.now, 0.0)
        for moment in (at("11:01"), at("18:00") + timedelta(seconds=5), at("18:00") + timedelta(seconds=30)):
            machine.now = moment
            assert site.setpoint()["source"] != "hold"
            assert site.setpoint()["gain_mw_per_hz"] == 0
            assert "server_clock_behind" not in site.alarms()
