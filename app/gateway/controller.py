"""What the gateway serves: the service's last order, cut to what the station has written since."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from app.gateway.answers import Battery, Hold, Setpoint, Station, to_ms
from app.gateway.clamps import Order
from app.gateway.clock import ServiceClock
from app.gateway.faults import Implausible
from app.gateway.memory import Memory, Received
from app.gateway.points import FLAGS, RESERVE_POINTS
from app.gateway.readings import LIMITS, POWER_LIMITS, Reading, checked, is_nearly_a_trip, plausible_range
from app.gateway.soc import JUMP, SocRange

LOST_AFTER_S = 3.0
"""The silence that sets `service_lost`. One failed poll does not."""
GRACE_S = 1.0
"""While the service answers, an order may outlast its step by this, so that no zero comes between steps."""
CLOCK_STEP_MS = 2000

_FRESH_MS = 300_000
_OLDEST_TAG_MS, _EARLIEST_TAG_MS = 300_000, 30_000
_REFUSAL_SHOWN_S = 60.0
_MOST_LIFTS = 100
_METER_OFFSET = 0.005
"""Measured power below this share of the rating is taken for an idle battery."""
_FAULTS = (
    "service_lost",
    "degraded",
    "access_refused",
    "telemetry_waiting",
    "storage_fault",
    "value_refused",
    "table_mismatch",
)


@dataclass(frozen=True)
class Snapshot:
    """Every value that can be read, all of one order."""

    values: Mapping[str, float | None]
    """None for what is not known yet."""
    time_ms: int

    def __getitem__(self, source: str) -> float | None:
        """There is nothing to deliver of a reserve that the order does not name."""
        return self.values.get(source, 0.0)


class Question(NamedTuple):
    """How things stood when a poll was sent."""

    asked_s: float
    delivered: dict[str, Reading]
    was_behind: bool


class Controller:
    """It does no input or output. The link tells it of the service, and the protocols of the station."""

    def __init__(self, memory: Memory, clock: ServiceClock) -> None:
        self.memory, self.clock = memory, clock
        self.latest: dict[str, Reading] = dict(memory.limits)
        self.delivered: dict[str, Reading] = {}
        """The last reading of each kind that the service has dealt with."""
        self.behind: set[str] = set()
        """The kinds whose readings wait, and "disk" while all do."""
        self.refused: set[str] = set()
        """The requests for which the service refuses the key or the station."""
        self.storage_fault = self.table_mismatch = False
        self.soc_news: Reading | None = None
        """A reading that may cut the order, until the service has answered with it in hand."""
        self._lifted: deque[Reading] = deque(maxlen=_MOST_LIFTS)
        """Limits that have been lifted, each dated by its lift, until the service has answered to that.

        They still count while it answers. Or power would return, go with its answer to the trip, and return.
        """
        self._answered_s = self._refused_value_s = -math.inf
        self._is_informed = self._poll_failed = False
        self._started_s = self._carried_s = clock.steady()
        self._order: Order | None = None
        if memory.mark:
            self._resume(memory.mark.steady_s, clock.resume(memory.mark))

    def question(self) -> Question:
        return Question(self.clock.steady(), dict(self.delivered), bool(self.behind))

    def answer(self, question: Question, setpoint: Setpoint) -> int:
        """Take a new setpoint. Returns the milliseconds by which it moved the clock."""
        self.snapshot()
        self._answered_s, self._poll_failed = self.clock.steady(), False
        self._is_informed = not (setpoint.degraded or question.was_behind)
        known = {kind: reading.value for kind, reading in question.delivered.items() if kind in POWER_LIMITS}
        if setpoint.degraded:
            known = self.memory.received.known_limits if self.memory.received else {}
        elif self.soc_news and (sent := question.delivered.get("soc")) and sent >= self.soc_news:
            self.soc_news = None
        for lifted in list(self._lifted):
            if (heard := question.delivered.get(lifted.kind)) and heard.time_ms >= lifted.time_ms:
                self._lifted.remove(lifted)
        lasts_s = (setpoint.valid_until - setpoint.at).total_seconds()
        self.memory.received = Received(
            setpoint=setpoint, valid_until_s=self._answered_s + lasts_s, known_limits=known
        )
        moved_ms = self.clock.set(to_ms(setpoint.at), question.asked_s, self._answered_s)
        if abs(moved_ms) > CLOCK_STEP_MS:
            self._follow_clock_step(moved_ms)
        return moved_ms

    def no_answer(self) -> None:
        self._poll_failed = True

    def believe(self, lowest: float, highest: float) -> None:
        """The service weighs readings better than the gateway does, as long as it has them all."""
        if self.is_service_informed:
            self.snapshot()
            soc = self.memory.soc = self.memory.soc or SocRange(lowest, highest)
            soc.low, soc.high, soc.jumped_for_s = lowest, highest, None

    @property
    def is_answering(self) -> bool:
        return not self._poll_failed and self.clock.steady() - self._answered_s <= LOST_AFTER_S

    @property
    def is_service_informed(self) -> bool:
        """The order is fresh, and was made from the station's telemetry."""
        return self.is_answering and self._is_informed and not self.behind and self.soc_news is None

    def screen(self, kind: str, value: float, tag_ms: int | None = None) -> float:
        """The value as it would be stored. `tag_ms` is its time by the peer's clock, if it came with one."""
        try:
            last = self.latest.get(kind)
            value = checked(kind, value, self.memory.station, last.value if last else None)
            if tag_ms is not None and not self.lowers_a_limit(kind, value):
                self._check_tag(kind, value, tag_ms)
        except Implausible:
            self.note_refusal()
            raise
        return value

    def note_refusal(self) -> None:
        self._refused_value_s = self.clock.steady()

    def lowers_a_limit(self, kind: str, value: float) -> bool:
        last = self.latest.get(kind)
        return self.is_derating(kind, value) and (last is None or value < last.value)

    def is_derating(self, kind: str, value: float) -> bool:
        """A power limit below the station's own rating."""
        station, rating = self.memory.station, math.inf
        if station:
            of_the_grid = {"export_limit": station.export_limit_mw, "import_limit": station.import_limit_mw}
            rating = of_the_grid.get(kind, station.battery.power_mw)
        return kind in POWER_LIMITS and value < rating

    def protective(self, written: Mapping[str, float], screened: Mapping[str, float]) -> dict[str, float]:
        """What counts even in a refused request: a lower limit, and an SOC at or past one of its limits."""
        station = self.memory.station
        trips = {kind: 0.0 for kind, value in written.items() if is_nearly_a_trip(kind, value, station)}
        taken = {kind: mw for kind, mw in {**screened, **trips}.items() if self.lowers_a_limit(kind, mw)}
        soc = screened.get("soc")
        if soc is not None and station and not station.battery.soc_min < soc < station.battery.soc_max:
            taken["soc"] = soc
        return taken

    def take(self, kind: str, value: float, tag_ms: int | None = None) -> Reading:
        """Act on a screened value. A limit counts from its arrival."""
        self.snapshot()
        time_ms, last = self.clock.now_ms(), self.latest.get(kind)
        if tag_ms is not None and kind not in LIMITS and self.clock.guessed_since_ms is None:
            time_ms = min(tag_ms, time_ms)
            if last and time_ms < last.time_ms:
                return Reading(kind, time_ms, value)
        elif last and 0 <= last.time_ms - time_ms <= CLOCK_STEP_MS:
            # Neither two writes in one millisecond nor a small correction of the clock may swap two readings.
            time_ms = last.time_ms + 1
        reading = self.latest[kind] = Reading(kind, time_ms, value)
        if kind in LIMITS:
            self.memory.limits[kind] = reading
            if last and last.value < value:
                self._lifted.append(last._replace(time_ms=time_ms))
        if kind == "soc":
            self._take_soc(reading, last)
        return reading

    def snapshot(self) -> Snapshot:
        now_s, now_ms = self.clock.steady(), self.clock.now_ms()
        self._carry_soc(now_s, now_ms)
        left_s = self._left_s(now_s)
        is_valid = left_s > (-GRACE_S if self.is_answering else 0.0)
        order = self._order = self._clamped(now_ms, max(left_s, GRACE_S) if is_valid else None)
        self.memory.power_mw = order.power_mw if order else 0.0
        flags = self._flags(now_s, now_ms, is_valid=is_valid)
        values = {
            **_values_of(order),
            "valid_for_s": max(math.ceil(left_s), 1) if is_valid else 0,
            "heartbeat": int(now_s - self._started_s) % 2**15,
            "status": sum(flags[name] << bit for bit, name in enumerate(FLAGS)),
            **flags,
        }
        return Snapshot(values, now_ms)

    def _clamped(self, now_ms: int, left_s: float | None) -> Order | None:
        memory, station, received = self.memory, self.memory.station, self.memory.received
        if station is None or received is None:
            return None
        order = Order.of(station, received.setpoint, memory.plan, received.known_limits)
        limits, alone = self._limits(received.setpoint, now_ms), not self.is_service_informed
        if left_s is None:
            order.power_mw = 0.0
        for hold in self._holds(now_ms) if alone else ():
            # The setpoint already has the droop of the newest hold that had begun by then.
            if hold.since > received.setpoint.at:
                order.cap_coefficient(hold.droop_coefficient)
        has_news = any(
            limits[kind] < received.known_limits.get(kind, math.inf)
            for kind in ("export_limit", "import_limit")
            if kind in limits
        )
        if alone or has_news:
            order.fit_connection(limits, received.known_limits, self._fresh("renewable_power", now_ms))
        order.fit_converter(limits)
        if alone and memory.soc:
            hours = (left_s or GRACE_S) / 3600
            order.fit_soc(self._battery(station), memory.soc.lowest, memory.soc.highest, hours)
        if has_news or order.power_mw > received.setpoint.power_mw:
            order.fit_plant(limits)
        return order

    def _limits(self, setpoint: Setpoint, now_ms: int) -> dict[str, float]:
        """Those written to the gateway, and announced ones that have begun since the service answered."""
        limits = {kind: reading.value for kind, reading in self.memory.limits.items()}
        for kind, _, value in self._lifted if self.is_answering and self._is_informed else ():
            limits[kind] = min(value, limits[kind])
        for kind, spans in self.memory.announced.items():
            for span in spans:
                has_begun = setpoint.at < span.time and to_ms(span.time) <= now_ms
                if has_begun and (span.end is None or now_ms < to_ms(span.end)):
                    limits[kind] = min(span.value, limits.get(kind, math.inf))
        return limits

    def _holds(self, now_ms: int) -> list[Hold]:
        holds = (self.memory.status.hold, *self.memory.status.later_holds)
        return [hold for hold in holds if hold and to_ms(hold.since) <= now_ms < to_ms(hold.until)]

    def _flags(self, now_s: float, now_ms: int, *, is_valid: bool) -> dict[str, bool]:
        order, severities = self._order, {alarm.severity for alarm in self.memory.status.alarms}
        source = order.setpoint.source if order else None
        is_lost = now_s - self._answered_s > LOST_AFTER_S
        flags = {
            "fallback": source == "fallback",
            "hold": (source == "hold" and is_valid) or (not self.is_answering and bool(self._holds(now_ms))),
            "service_lost": is_lost,
            "expired": not is_valid,
            "limited": bool(order and (order.is_cut or order.setpoint.limited_by)),
            "degraded": bool(order and order.setpoint.degraded and not is_lost),
            "critical_alarm": "critical" in severities,
            "access_refused": bool(self.refused),
            "telemetry_waiting": bool(self.behind),
            "storage_fault": self.storage_fault,
            "value_refused": now_s - self._refused_value_s < _REFUSAL_SHOWN_S,
            "table_mismatch": self.table_mismatch,
        }
        return {**flags, "alarm": bool(severities - {"info"}) or any(flags[name] for name in _FAULTS)}

    def _left_s(self, now_s: float) -> float:
        received = self.memory.received
        return (
            -math.inf
            if received is None or received.valid_until_s is None
            else received.valid_until_s - now_s
        )

    def _fresh(self, kind: str, now_ms: int) -> float | None:
        reading = self.latest.get(kind)
        if kind == "renewable_power" and self.memory.station and not self.memory.station.renewable:
            return 0.0
        return reading.value if reading and now_ms - reading.time_ms <= _FRESH_MS else None

    def _battery(self, station: Station) -> Battery:
        lowest, highest = plausible_range("battery_capacity", station)
        capacity = self.memory.limits.get("battery_capacity")
        if capacity is None or not lowest <= capacity.value <= highest:
            return station.battery
        return station.battery.model_copy(update={"energy_mwh": capacity.value})

    def _take_soc(self, reading: Reading, last: Reading | None) -> None:
        self.memory.soc = self.memory.soc or SocRange(reading.value, reading.value)
        self.memory.soc.take(reading.value)
        if station := self.memory.station:
            low, high = station.battery.soc_min, station.battery.soc_max
            now, before = (
                one and (one.value < low, one.value <= low, one.value >= high, one.value > high)
                for one in (reading, last)
            )
            if last is None or now != before or abs(reading.value - last.value) > JUMP:
                self.soc_news = reading

    def _carry_soc(self, now_s: float, now_ms: int) -> None:
        """Along the order that was served, and along the power meter: either may be the true one."""
        seconds, self._carried_s = now_s - self._carried_s, now_s
        if self._order is None or self.memory.soc is None:
            return
        battery, frequency = self._battery(self._order.station), self._fresh("frequency", now_ms)
        ordered = self._order.power_mw + (0.0 if frequency is None else self._order.response_mw(frequency))
        powers = [min(max(ordered, -battery.power_mw), battery.power_mw)]
        if (measured := self._fresh("battery_power", now_ms)) is not None:
            powers.append(measured if abs(measured) > _METER_OFFSET * battery.power_mw else 0.0)
        self.memory.soc.carry([battery.soc_change(power, seconds / 3600) for power in powers], seconds)

    def _resume(self, stopped_s: float, passed_s: float | None) -> None:
        """While the gateway was down, the plant may have kept to the last order, or may have stopped."""
        memory, ran_s = self.memory, max(self._left_s(stopped_s), 0.0)
        if passed_s is not None:
            ran_s = min(ran_s, passed_s)
        elif memory.received:
            memory.received.valid_until_s = None
        if memory.soc and memory.station:
            change = self._battery(memory.station).soc_change(memory.power_mw, ran_s / 3600)
            memory.soc.carry([0.0, change], 0.0)

    def _check_tag(self, kind: str, value: float, tag_ms: int) -> None:
        if self.clock.guessed_since_ms is not None:
            return
        age_ms, last = self.clock.now_ms() - tag_ms, self.latest.get(kind)
        if not -_EARLIEST_TAG_MS <= age_ms <= _OLDEST_TAG_MS:
            raise Implausible(
                f"{kind}: its time tag is {abs(age_ms) / 1000:.0f} s {'old' if age_ms > 0 else 'ahead'}. "
                "Check the master's clock, and timezone in the point table."
            )
        if kind in LIMITS and last and value > last.value and tag_ms < last.time_ms - CLOCK_STEP_MS:
            raise Implausible(f"{kind}: {value:g} is dated before the lower limit that stands.")

    def _follow_clock_step(self, moved_ms: int) -> None:
        """Readings keep their age. The limits are sent again, to be the newest on the new clock."""
        self.latest = {
            kind: one._replace(time_ms=one.time_ms + moved_ms) for kind, one in self.latest.items()
        }
        self.memory.limits = {kind: self.latest[kind] for kind in self.memory.limits}
        self.delivered.clear()
        self._lifted.clear()
        self.soc_news = self.soc_news and self.soc_news._replace(time_ms=self.soc_news.time_ms + moved_ms)


def _values_of(order: Order | None) -> dict[str, float | None]:
    """With no order, the battery rests. What the plant may make is then unknown, which is not zero."""
    if order is None:
        return {
            **dict.fromkeys(("power_mw", "gain_mw_per_hz", "droop_coefficient"), 0.0),
            **dict.fromkeys(("deadband_hz", "renewable_limit_mw", "nominal_hz", "deadband_step")),
        }
    return {
        "power_mw": order.power_mw,
        "gain_mw_per_hz": order.gain_mw_per_hz,
        "droop_coefficient": order.droop_coefficient,
        "deadband_hz": order.setpoint.deadband_hz,
        "renewable_limit_mw": order.renewable_limit_mw,
        "nominal_hz": order.setpoint.nominal_hz,
        "deadband_step": float(order.setpoint.deadband_mode == "step"),
        **dict(zip(RESERVE_POINTS, order.reserves.values(), strict=False)),
        **{f"reserve.{name}": mw for name, mw in order.reserves.items()},
    }
