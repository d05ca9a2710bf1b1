"""A simulated plant with its own true SOC, an EMS that polls every five minutes, and faulty telemetry.

It shares no code with the service. The battery has no protection of its own short of empty and full,
so only the orders keep it within its limits.
"""

from dataclasses import dataclass, field
from datetime import timedelta

import numpy as np

TICK = timedelta(minutes=5)
POWER_MW, ENERGY_MWH, EFFICIENCY, SOC_MIN, SOC_MAX, DEADBAND_HZ = 2.0, 2.0, 0.95, 0.1, 0.9, 0.033
FULL_RESERVE_HZ = 0.1
MEASURED = ("frequency", "battery_power", "soc")
FAULTS = {
    # For how many ticks each lasts.
    **{f"dropped {kind}": (1, 24) for kind in MEASURED},
    "repeated": (1, 12),
    "late": (2, 6),
    "stuck soc": (6, 36),
    "frozen frequency": (6, 24),
    "spiking soc": (1, 3),
    "spiking frequency": (1, 3),
    "two minutes ahead": (2, 12),
    "eight hours ahead": (1, 12),
    "deaf": (3, 24),
    "derated": (1, 12),
}


def soc_change(power_mw, hours):
    return -np.where(power_mw > 0, power_mw / EFFICIENCY, power_mw * EFFICIENCY) * hours / ENERGY_MWH


@dataclass
class Plant:
    site: object = field(repr=False)
    random: np.random.Generator = field(repr=False)
    sample_seconds: int
    soc_noise: float
    soc: float = 0.5
    available_mw: float = POWER_MW
    faults: dict = field(default_factory=dict)
    """By name, the ticks that are left."""
    ages: dict = field(default_factory=dict)
    """By name, the ticks that it has lasted."""
    unseen: float = 0.0
    """SOC that has moved, since the last good reading arrived, in ways that no order or telemetry shows."""
    misdated: float = 0.0
    """The most SOC that a clock two minutes fast has put at the wrong time since then."""
    is_flat_since_gap: bool = False
    """The readings have not moved since a gap, so they may have stuck in it."""
    moved_while_stuck: float = 0.0
    seems_stuck_at: float = np.inf
    """Until its readings have left this value, a sensor that works again cannot be told from a stuck one."""
    ticks_astray: int = 0
    ticks_with_true_soc: int = 0
    """In a row, with SOC reported on time and right but for single readings."""
    ticks_with_true_readings: int = 0
    """The same, even while the service cannot know that they are right."""
    steady_ticks: int = 0
    """In a row, with every kind of telemetry reported on time."""
    _change: float = 0.0
    _frozen: dict = field(default_factory=dict)
    _backlog: list = field(default_factory=list, repr=False)

    def begin(self, fault):
        self.faults.setdefault(fault, int(self.random.integers(*FAULTS[fault], endpoint=True)))

    def reports(self, kind):
        """Whether the last tick's readings of this kind have reached the service."""
        return not {f"dropped {kind}", "late", "eight hours ahead"} & set(self.ages)

    def report_limit(self, now):
        """A cyclic reading, sent before each poll. An older one may overtake it."""
        before = self.available_mw
        if "derated" not in self.faults:
            self.available_mw = POWER_MW
        elif "derated" not in self.ages:
            self.available_mw = self.random.choice([0.0, 0.0, 0.05, 0.8])
        if before == self.available_mw == POWER_MW:
            return
        ahead = timedelta(minutes=2 * ("two minutes ahead" in self.faults))
        self.site.point("battery_available_power", now + ahead, self.available_mw)
        if "late" in self.faults and self.available_mw < POWER_MW:
            self.site.point("battery_available_power", now - timedelta(seconds=30), POWER_MW)

    def run(self, start, setpoint, frequency_hz):
        """Follow one setpoint for a tick, and then report."""
        hours, deviation = self.sample_seconds / 3600, frequency_hz - 50
        droop_mw = -setpoint["gain_mw_per_hz"] * (deviation - np.clip(deviation, -DEADBAND_HZ, DEADBAND_HZ))
        droop_mw -= sum(setpoint["reserves"].values()) * np.clip(deviation / FULL_RESERVE_HZ, -1, 1)
        told = np.clip(setpoint["power_mw"] + droop_mw, -self.available_mw, self.available_mw)
        power = 0 * told if "deaf" in self.faults else told
        soc = np.clip(self.soc + np.cumsum(soc_change(power, hours)), 0, 1)
        change, self.soc = soc[-1] - self.soc, float(soc[-1])

        was_spiking = "spiking soc" in self.ages
        self.ages = {fault: self.ages.get(fault, 0) + 1 for fault in self.faults}
        self.site.api.clock.now = start + TICK
        noise = self.random.normal(0, self.soc_noise, len(soc))
        self._report(
            start, {"frequency": frequency_hz, "battery_power": power, "soc": np.clip(soc + noise, 0, 1)}
        )

        if self.reports("soc") and "stuck soc" not in self.ages:
            self.unseen = 0.0
        elif not self.reports("battery_power") or "two minutes ahead" in self.ages:
            self.unseen += abs(change - soc_change(setpoint["power_mw"], hours * len(soc)))
        on_time = "two minutes ahead" not in self.ages
        if not on_time:
            self.misdated = max(self.misdated, (abs(change) + abs(self._change)) * 2 / 5)
        elif self.reports("soc") and "stuck soc" not in self.ages:
            self.misdated = 0.0
        self._change = change
        self.is_flat_since_gap = not self.reports("soc") or (
            self.is_flat_since_gap and not self.soc_noise and abs(change) < 2e-4
        )
        self.steady_ticks = (self.steady_ticks + 1) * (on_time and all(map(self.reports, MEASURED)))
        true_soc = on_time and self.reports("soc") and "stuck soc" not in self.ages
        # With no power meter, a battery that does not move looks like a stuck reading. So does one whose
        # response cancels its order, unless the frequency shows that, or whose EMS polled during a spike.
        is_unexplained = (
            was_spiking or {"deaf", "frozen frequency"} & set(self.ages) or not self.reports("frequency")
        )
        if "stuck soc" in self.ages:
            self.seems_stuck_at = self._frozen["soc"]
        elif is_unexplained and not self.reports("battery_power"):
            self.seems_stuck_at = self.soc
        elif abs(self.soc - self.seems_stuck_at) > 0.05:
            self.seems_stuck_at = np.inf
        self.ticks_with_true_readings = (self.ticks_with_true_readings + 1) * true_soc
        true_soc &= bool(np.isinf(self.seems_stuck_at))
        self.ticks_with_true_soc = (self.ticks_with_true_soc + 1) * true_soc
        self.moved_while_stuck = (self.moved_while_stuck + change) * ("stuck soc" in self.ages)
        far_off = "deaf" in self.ages and abs(setpoint["power_mw"]) > 0.6 + np.abs(droop_mw).max()
        self.ticks_astray = (self.ticks_astray + 1) * bool(far_off and 0.15 < self.soc < 0.85)
        self.faults = {fault: left - 1 for fault, left in self.faults.items() if left > 1}

    def _report(self, start, values):
        for kind, fault in (("soc", "stuck soc"), ("frequency", "frozen frequency")):
            if fault in self.ages:
                values[kind] = np.full(len(values[kind]), self._frozen.setdefault(kind, values[kind][0]))
            else:
                self._frozen.pop(kind, None)
        for kind, wrong in (("soc", float(self.soc < 0.5)), ("frequency", 46.0)):
            if self.ages.get(f"spiking {kind}", 0) % 2:
                values[kind] = values[kind].copy()
                values[kind][self.random.choice([-1, len(values[kind]) // 2])] = wrong
        start += timedelta(
            minutes=2 * ("two minutes ahead" in self.ages), hours=8 * ("eight hours ahead" in self.ages)
        )
        for kind in MEASURED:
            # SOC is read at the end of each sample.
            first = start + timedelta(seconds=self.sample_seconds * (kind == "soc"))
            batch = (kind, first, values[kind].round(4).tolist(), self.sample_seconds)
            self._backlog += [batch] * (f"dropped {kind}" not in self.ages) * (1 + ("repeated" in self.ages))
        if "late" not in self.ages:
            for position in self.random.permutation(len(self._backlog)):
                self.site.send(*self._backlog[position])
            self._backlog = []
