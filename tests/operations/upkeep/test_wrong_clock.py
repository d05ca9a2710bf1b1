import json
from dataclasses import replace
from datetime import timedelta

import pytest

from app.clock import SteadyClock
from app.errors import Conflict
from app.operations.access.callers import COMMAND_LINE
from app.operations.context import open_context
from app.operations.plans.holds import HoldRequest, put_hold
from app.operations.stations.ingest import UploadedFile, ingest
from app.operations.upkeep.clock_reset import reset_clock
from app.operations.upkeep.wrong_clock import follow_step_forward, note_lead
from app.series.files import FileOptions
from app.series.kinds import SeriesKind
from tests.support.service import Site, at, eventually, running_service

pytestmark = pytest.mark.slow

LIMIT, HOUR = "battery_available_power", timedelta(hours=1)


class Machine:
    def __init__(self, now):
        self._booted, self.uptime_s = now, 0.0

    @property
    def now(self):
        return self._booted + timedelta(seconds=self.uptime_s)

    @now.setter
    def now(self, moment):
        self._booted += moment - self.now

    def boot(self):
        return SteadyClock(lambda: self.now.timestamp(), lambda: self.uptime_s)

    def wait(self, seconds):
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


@pytest.mark.parametrize("was_wrong", [False, True])
def test_a_step_forward_leaves_a_hold_the_time_that_it_had_left(tmp_path, was_wrong):
    machine = Machine(at("12:00"))
    with running_service(tmp_path, machine.boot()) as api:
        site, free, context = api.station(), api.station("free"), api.service.context
        other = replace(context, clock=machine.boot())
        other.clock.waits_at_steps = True
        site.hold(0, machine.now + HOUR, droop_coefficient=0)
        machine.wait(600)
        machine.now += 8 * HOUR
        while site.setpoint()["at"] < "2025-03-10T20":
            assert order(site) == ("hold", 0)
        follow_step_forward(other)
        assert other.clock() == machine.now
        assert (order(site), order(free)) == (("hold", 0), ("fallback", 0))
        assert api.get(f"{site.path}/hold")["until"] == "2025-03-10T21:00:00Z"
        assert [entry["action"] for entry in api.get("/audit")].count("hold.extended") == 1
        assert eventually(lambda: site.stored_alarms("hold_extended"))
        machine.wait(60)
        site.point("soc", machine.now, 0.5)
    if was_wrong:
        machine.now -= 8 * HOUR
        reopened = open_context(context.settings, machine.boot())
        reset_clock(reopened, machine.now)
        reopened.database.close()
    with running_service(tmp_path, machine.boot()) as site.api:
        machine.wait(48 * 60)
        assert order(site) == ("hold", 0)
        machine.wait(3 * 60)
        assert order(site) == ("fallback", 0)
        assert "hold_extended" not in site.alarms()


def test_a_file_from_the_console_or_the_command_line_is_placed_like_any_other(tmp_path):
    machine = Machine(at("12:00"))
    with running_service(tmp_path, machine.boot()) as api:
        site = api.station()
        site.point(LIMIT, machine.now, 1.0)
        site.hold(1.5, machine.now + HOUR, droop_coefficient=0)
        machine.now -= HOUR
        machine.wait(10)
        body = json.dumps({"points": [{"time": machine.now.isoformat(), "value": 0.25}]}).encode()
        file = UploadedFile(body, FileOptions())
        ingest(api.service.context, COMMAND_LINE, "site", SeriesKind(LIMIT), file)
        assert order(site) == ("hold", 0.25)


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
            machine.wait((moment - machine.now).total_seconds())
            assert site.setpoint()["source"] != "hold"
            assert site.setpoint()["gain_mw_per_hz"] == 0
            assert "server_clock_behind" not in site.alarms()
