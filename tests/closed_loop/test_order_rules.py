"""The rules of docs/orders.md, in closed loop with a plant whose sensors fail at random.

ISDC_TEST_LOOP_SEEDS=1-100 ISDC_TEST_LOOP_HOURS=72 runs it for 300 simulated days.
"""

import contextlib
import os
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from app.engines.station.synthetic import SyntheticGrid
from app.operations.stations.review import review_station
from app.store import jobs
from tests.closed_loop.plant import FAULTS, MEASURED, SOC_MAX, SOC_MIN, TICK, Plant, soc_change
from tests.support.service import MIDNIGHT, ManualClock, Site, at, eventually, running_service
from tests.support.shared_data import shared_data

FIRST_SEED, LAST_SEED = map(int, os.environ.get("ISDC_TEST_LOOP_SEEDS", "1-2").split("-"))
HOURS = int(os.environ.get("ISDC_TEST_LOOP_HOURS", "12"))
SOC_TOLERANCE = 0.03
"""For the readings' noise, and for what may flow on the word of a reading that stuck in a gap."""


class Loop(contextlib.ExitStack):
    """The real service on an injected clock, with the timers ticked by hand. It can be restarted."""

    def __init__(self, data_dir, start, **settings):
        super().__init__()
        self.data_dir, self.clock, self.site = (
            data_dir,
            ManualClock(start - timedelta(minutes=5)),
            Site(None, "site"),
        )
        self.restart()
        self.site.api.station(**settings)

    def restart(self):
        self.close()
        self.site.api = self.enter_context(running_service(self.data_dir, self.clock))

    def tick(self, is_silent=False):
        self.site.api.service.timers.tick()
        context = self.site.api.service.context

        def is_idle():
            with context.database.reading() as connection:
                return not any(jobs.count(connection, "control", state) for state in jobs.UNFINISHED)

        eventually(is_idle)
        # Otherwise the telemetry that has just arrived had the alarms reviewed.
        if is_silent or self.clock.now.minute == 0:
            review_station(context, "site")


def reserve_mw(setpoint):
    return sum(setpoint["reserves"].values())


def check_soc(plant, setpoint, now):
    """Rule 1, against the true SOC at the end of the step."""
    power, tolerance = setpoint["power_mw"], SOC_TOLERANCE + plant.unseen + plant.misdated
    reached = plant.soc + soc_change(
        power, (datetime.fromisoformat(setpoint["valid_until"]) - now) / timedelta(hours=1)
    )
    assert power <= 0 or reached >= SOC_MIN - tolerance
    assert power >= 0 or reached <= SOC_MAX + tolerance
    if not SOC_MIN - tolerance <= plant.soc <= SOC_MAX + tolerance:
        assert setpoint["gain_mw_per_hz"] * 0.05 + reserve_mw(setpoint) <= abs(power) + 1e-6


def check_limits(plant, setpoint):
    """Rule 2."""
    assert abs(setpoint["power_mw"]) <= plant.available_mw + 1e-9
    assert setpoint["gain_mw_per_hz"] * 0.05 + reserve_mw(setpoint) <= plant.available_mw + 1e-6


def check_hold(hold, setpoint, now):
    """Rule 3."""
    is_held = hold is not None and hold["since"] <= now < hold["until"]
    assert (setpoint["source"] == "hold") == is_held
    if is_held:
        assert min(hold["power_mw"], 0) <= setpoint["power_mw"] <= max(hold["power_mw"], 0)
        assert setpoint["power_mw"] == hold["power_mw"] or setpoint["limited_by"]


def check_single_readings(plant, status):
    """Rule 4. While only single readings are wrong, the estimate that plans start from is right."""
    if plant.ticks_with_true_readings > 1:
        assert (
            status["soc"]["lowest"] - SOC_TOLERANCE <= plant.soc <= status["soc"]["highest"] + SOC_TOLERANCE
        )
    if plant.ticks_with_true_soc > 1:
        assert status["soc"]["value"] == pytest.approx(plant.soc, abs=SOC_TOLERANCE)
        if "spiking soc" not in plant.ages and not plant.is_flat_since_gap:
            assert status["soc"]["highest"] - status["soc"]["lowest"] < SOC_TOLERANCE


def check_response(site, plant, setpoint, standing):
    """Rule 5. A hold is obeyed, with an alarm."""
    if setpoint["plan_id"] is None and setpoint["source"] != "hold":
        return
    plan = site.api.get(f"{site.path}/plans/{setpoint['plan_id']}") if setpoint["plan_id"] else site.plan()
    needed_mw = abs(setpoint["power_mw"]) + setpoint["gain_mw_per_hz"] * plan["max_response_hz"]
    assert (
        needed_mw + reserve_mw(setpoint) <= plant.available_mw + 1e-5
        or setpoint["power_mw"] == 0
        or "response_does_not_fit" in standing
    )


def check_alarms(plant, standing):
    """Rule 6: each lasting fault has its alarm, unless another fault hides the evidence."""
    age, timely = plant.ages.get, not {"late", "eight hours ahead", "two minutes ahead"} & set(plant.ages)
    expected = {
        f"stale_{kind}" for kind in ("soc", "frequency", "battery_power") if age(f"dropped {kind}", 0) > 4
    }
    if (
        {"two minutes ahead", "eight hours ahead"} & set(plant.ages)
        and "late" not in plant.ages
        and "dropped battery_power" not in plant.ages
    ):
        expected.add("clock_skew")
    if plant.steady_ticks >= age("stuck soc", 0) and abs(plant.moved_while_stuck) > 0.2:
        expected.add("soc_implausible")
    if timely and plant.steady_ticks >= 6 and age("frozen frequency", 0) >= 6:
        expected.add("frequency_implausible")
    if min(plant.steady_ticks, plant.ticks_astray) >= 2 and "stuck soc" not in plant.ages:
        expected.add("not_following")
    assert expected <= standing
    return expected


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(FIRST_SEED, LAST_SEED + 1))
def test_the_rules_for_orders_hold_whatever_the_telemetry_does(tmp_path, seed):
    random, grid, start = np.random.default_rng(seed), SyntheticGrid(seed), at("16:00")
    # A real clock is never on a whole millisecond.
    start += timedelta(microseconds=400 * (seed % 4 > 1))
    reserves = [{"name": "normal", "preset": "nordic-fcr-n"}] * (seed % 3 == 2)
    with Loop(tmp_path, start, import_limit_mw=seed % 2, reserves=reserves) as loop:
        site, hold, proven = loop.site, None, set()
        if reserves:
            site.send("reserve_award.normal", at("16:00"), random.choice([0, 0.2, 0.4], HOURS + 1), 3600)
        site.with_history(loop.clock.now).with_forecast(hours=HOURS + 72).point("soc", loop.clock.now, 0.5)
        plant = Plant(site, random, sample_seconds=30, soc_noise=random.choice([0, 0.003]))
        loop.clock.now = start
        for now in (start + tick * TICK for tick in range(HOURS * 12)):
            if random.random() < 0.15:
                plant.begin(str(random.choice(list(FAULTS))))
            if random.random() < 0.02 and (hold is None or hold["until"] <= now):
                since = now + int(random.choice([0, 0, 3])) * TICK
                hold = {
                    "since": since,
                    "until": since + int(random.integers(1, 30)) * TICK,
                    "power_mw": random.choice([-2, 0, 2]),
                }
                site.hold(int(hold["power_mw"]), hold["until"], since=since.isoformat())
            if random.random() < 0.005:
                loop.restart()
            plant.report_limit(now)
            loop.tick(is_silent=not any(map(plant.reports, MEASURED)))
            status = site.api.get(f"{site.path}/status")
            setpoint = status["setpoint"]
            try:
                assert random.random() > 0.2 or site.setpoint() == setpoint
                check_soc(plant, setpoint, now)
                check_limits(plant, setpoint)
                check_hold(hold, setpoint, now)
                check_single_readings(plant, status)
                if now.minute % 15 == 0:
                    check_response(site, plant, setpoint, {alarm["code"] for alarm in status["alarms"]})
                proven |= check_alarms(plant, {alarm["code"] for alarm in status["alarms"] if alarm["id"]})
            except AssertionError as error:
                error.add_note(f"At {now}: {plant}\n{status}")
                raise
            plant.run(now, setpoint, grid.frequency(now, now + TICK).value[::3])
        assert site.api.get("/jobs", state="failed") == []
        print(f"seed {seed}: alarms that had to be raised: {sorted(proven)}")


@pytest.mark.slow
def test_a_week_of_measured_frequency_with_noisy_soc_raises_no_false_alarm(tmp_path):
    table = pd.read_csv(shared_data("backtests/nordic/frequency.csv"))
    measured = pd.Series(table.iloc[:, 1].to_numpy(), pd.to_datetime(table.iloc[:, 0], utc=True))
    hertz = measured.resample("10s").first().ffill().to_numpy()
    history, week = hertz[: -7 * 8640], hertz[-7 * 8640 :].reshape(-1, 30)
    with Loop(tmp_path, MIDNIGHT) as loop:
        site = loop.site
        site.send("frequency", loop.clock.now - timedelta(seconds=10 * len(history)), history.tolist(), 10)
        site.with_forecast(hours=9 * 24).point("soc", loop.clock.now, 0.5)
        loop.tick()
        plant = Plant(site, np.random.default_rng(1), sample_seconds=10, soc_noise=0.01)
        loop.clock.now = MIDNIGHT
        for tick, frequency_hz in enumerate(week):
            loop.tick()
            plant.run(MIDNIGHT + tick * TICK, site.setpoint(), frequency_hz)
        assert [a for a in site.stored_alarms() if datetime.fromisoformat(a["raised_at"]) >= MIDNIGHT] == []
