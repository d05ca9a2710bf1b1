"""The point table: where each value is in both protocols, and how it is written as a number."""

import csv
import io
import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo
from typing import Literal

from app.gateway.faults import warn

NumberType = Literal["float32", "int16", "uint16", "int32", "uint32"]
WordOrder = Literal["high_first", "low_first"]

RESERVE_POINTS = tuple(f"reserve_{number}_mw" for number in range(1, 13))
FLAGS = {
    "fallback": "The day has no proper plan",
    "hold": "An operator holds the battery",
    "alarm": "An alarm stands in the service, or the gateway has a fault",
    "service_lost": "The service gives no order",
    "expired": "No order is valid, so power is zero",
    "limited": "A limit cuts the order",
    "degraded": "The service answers without its database",
    "critical_alarm": "A critical alarm stands in the service",
    "access_refused": "The service refuses the key or the station",
    "telemetry_waiting": "Readings could not be sent yet",
    "storage_fault": "The gateway cannot write to its disk, or has dropped readings",
    "value_refused": "A written value was refused in the last minute",
    "table_mismatch": "The reserve points do not match the station's products",
}
"""In the order of their bits in `status`."""

_READ = {
    "power_mw": ("MW", "Economic power, with discharge positive"),
    "gain_mw_per_hz": ("MW/Hz", "The droop's gain"),
    "droop_coefficient": ("", "The same as a coefficient"),
    "deadband_hz": ("Hz", "The droop's deadband"),
    "renewable_limit_mw": ("MW", "The most that the plant may make: its rating if there is no order"),
    "valid_for_s": ("s", "How long the order is still valid"),
    "heartbeat": ("", "Rises by 1 each second, and goes from 32767 to 0"),
    "status": ("", "The flags as one number, with the first as the lowest bit"),
    "nominal_hz": ("Hz", "Nominal frequency"),
    "deadband_step": ("", "1 if deadband_mode is step, and 0 if it is offset"),
    **{
        name: ("MW", f"Reserve to deliver of the station's product number {number}")
        for number, name in enumerate(RESERVE_POINTS, 1)
    },
}
_WRITE = {
    "soc": ("", "State of charge, from 0 to 1 before the scale"),
    "frequency": ("Hz", "Grid frequency"),
    "battery_power": ("MW", "Measured power, with discharge positive"),
    "renewable_power": ("MW", "The plant's measured output"),
    "battery_available_power": ("MW", "Limit in both directions: 0 is a trip"),
    "battery_charge_limit": ("MW", "Limit on charging"),
    "battery_discharge_limit": ("MW", "Limit on discharging"),
    "export_limit": ("MW", "Limit on export to the grid"),
    "import_limit": ("MW", "Limit on import from the grid"),
    "battery_capacity": ("MWh", "Capacity as the battery reports it"),
}
_FORMATS = {"float32": ">f", "int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I"}
_RANGES = {
    "float32": (-3.4e38, 3.4e38),
    "int16": (-(2**15), 2**15 - 1),
    "uint16": (0, 2**16 - 1),
    "int32": (-(2**31), 2**31 - 1),
    "uint32": (0, 2**32 - 1),
}


@dataclass(frozen=True)
class Point:
    name: str
    access: Literal["read", "write", "flag"]
    register: int
    """The first holding register. Of a flag, the discrete input."""
    iec104_address: int
    unit: str
    meaning: str
    type: NumberType = "float32"
    """In Modbus. IEC 104 always carries a float."""
    word_order: WordOrder = "high_first"
    scale: float = 1.0
    sign: int = 1
    product: str | None = None
    """Ties a reserve point to a product's name, in place of its position."""

    @property
    def registers(self) -> range:
        return range(self.register, self.register + (1 if self.access == "flag" or "16" in self.type else 2))

    @property
    def source(self) -> str:
        """The name of its value in a snapshot."""
        return self.name if self.product is None else f"reserve.{self.product}"

    def to_number(self, value: float) -> float:
        return value * self.scale * self.sign + 0.0

    def to_value(self, number: float) -> float:
        return number / self.scale * self.sign + 0.0

    def to_words(self, value: float) -> list[int]:
        """An integer is rounded and saturated toward zero, so that it never passes a limit."""
        number, (lowest, highest) = self.to_number(value), _RANGES[self.type]
        if number < lowest or number > highest:
            warn(
                f"overflow of {self.name}", f"{self.name}: {number:g} does not fit {self.type}. Lower scale."
            )
            number = min(max(number, lowest), highest)
        packed = struct.pack(_FORMATS[self.type], number if self.type == "float32" else int(round(number, 6)))
        return self._ordered(struct.unpack(f">{len(packed) // 2}H", packed))

    def from_words(self, words: Sequence[int]) -> float:
        (number,) = struct.unpack(_FORMATS[self.type], struct.pack(f">{len(words)}H", *self._ordered(words)))
        return self.to_value(as_meant(number) if self.type == "float32" else number)

    def _ordered(self, words: Sequence[int]) -> list[int]:
        return list(words if self.word_order == "high_first" else reversed(words))


def as_meant(single: float) -> float:
    """The shortest decimal that gives this float32: 0.1, and not 0.10000000149."""
    if not math.isfinite(single) or abs(single) > _RANGES["float32"][1] / 2:
        return single
    packed = struct.pack(">f", single)
    decimals = (float(f"{single:.{digits}g}") for digits in range(1, 10))
    return next(decimal for decimal in decimals if struct.pack(">f", decimal) == packed)


DEFAULT_POINTS = (
    *(Point(name, "read", 2 * k, 0x4001 + k, *about) for k, (name, about) in enumerate(_READ.items())),
    *(Point(name, "flag", k, 1 + k, "", meaning) for k, (name, meaning) in enumerate(FLAGS.items())),
    *(
        Point(name, "write", 100 + 2 * k, 0x6201 + k, *about)
        for k, (name, about) in enumerate(_WRITE.items())
    ),
)


@dataclass(frozen=True)
class PointTable:
    points: tuple[Point, ...] = DEFAULT_POINTS
    unit: int = 1
    common_address: int = 1
    zone: tzinfo = UTC
    """That of IEC 104 time tags, which carry none."""
    time_tags: bool = True
    """Whether IEC 104 changes have them."""

    def mismatch(self, reserves: Mapping[str, float]) -> str | None:
        """What keeps the table from carrying an order's reserves, which are in MW by product."""
        by_position = dict(zip(RESERVE_POINTS, reserves, strict=False))
        carried = [point.product or by_position.get(point.name) for point in self.points]
        for product in filter(None, carried):
            if product not in reserves:
                return f"The point table names the product {product!r}, which the station does not have."
        for product, mw in reserves.items():
            if mw and (count := carried.count(product)) != 1:
                return f"The reserve {product!r} must be in one point of the table, and is in {count}."
        return None

    def as_csv(self) -> str:
        text = io.StringIO()
        rows = [self._row(point) for point in self.points]
        writer = csv.DictWriter(text, list(self._row(DEFAULT_POINTS[0])), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        return text.getvalue()

    def _row(self, point: Point) -> dict[str, object]:
        is_flag = point.access == "flag"
        types = {"read": "M_ME_NC_1 M_ME_TF_1", "flag": "M_SP_NA_1 M_SP_TB_1", "write": "C_SE_NC_1 C_SE_TC_1"}
        if not self.time_tags:
            types |= {"read": "M_ME_NC_1", "flag": "M_SP_NA_1"}
        return {
            "name": point.name,
            "access": "write" if point.access == "write" else "read",
            "unit": point.unit,
            "scale": f"{point.scale:.12g}",
            "sign": point.sign,
            "modbus_unit": self.unit,
            "modbus_table": "discrete_input" if is_flag else "holding_register",
            "register": point.register,
            "type": "bit" if is_flag else point.type,
            "word_order": point.word_order if len(point.registers) > 1 else "",
            "common_address": self.common_address,
            "iec104_address": point.iec104_address,
            "iec104_address_hex": f"{point.iec104_address:04X}H",
            "iec104_types": types[point.access],
            "meaning": f"Reserve to deliver of {point.product}" if point.product else point.meaning,
        }
