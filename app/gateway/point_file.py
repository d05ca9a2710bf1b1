"""Read a TOML file of changes to the default point table. A fault is named by its line."""

import tomllib
from dataclasses import replace
from typing import Any, Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from app.gateway.faults import CannotStart
from app.gateway.points import DEFAULT_POINTS, RESERVE_POINTS, NumberType, Point, PointTable, WordOrder

_Place = tuple[str, ...]
_SIGNED = ("power_mw", "battery_power")
_COUNTS = ("heartbeat", "status", "deadband_step")
_WHOLE = (*_COUNTS, "valid_for_s", "nominal_hz")
_FRACTIONS = ("soc", "frequency", "deadband_hz")
"""These mean nothing as whole numbers. For the others, `scale = 1` says that whole numbers are meant."""


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class _Modbus(_Section):
    unit: int = Field(default=1, ge=0, le=255)
    word_order: WordOrder = "high_first"


class _Iec104(_Section):
    common_address: int = Field(default=1, ge=1, le=65534)
    timezone: ZoneInfo = ZoneInfo("UTC")
    time_tags: bool = True


class _Change(_Section):
    enabled: bool = True
    first_register: int | None = Field(default=None, ge=0, le=65535, alias="register")
    iec104_address: int | None = Field(default=None, ge=1, le=0xFFFFFF)
    type: NumberType | None = None
    word_order: WordOrder | None = None
    scale: float | None = Field(default=None, ge=1e-9, le=1e9)
    sign: Literal[1, -1] | None = None
    product: str | None = Field(default=None, pattern=r"^[\w.-]+$")


class _File(_Section):
    modbus: _Modbus = _Modbus()
    iec104: _Iec104 = _Iec104()
    points: dict[str, _Change] = Field(default_factory=dict)


class _Fault(Exception):
    def __init__(self, detail: str, *places: _Place) -> None:
        """The places are settings that may have caused it. The last of them in the file is named."""
        self.detail, self.places = detail, places


def read_table(content: bytes, file_name: str) -> PointTable:
    try:
        text = content.decode("utf-8-sig")
        return _table(tomllib.loads(text))
    except UnicodeDecodeError as error:
        line, detail = content[: error.start].count(b"\n") + 1, "The file must be UTF-8."
    except tomllib.TOMLDecodeError as error:
        detail, _, position = str(error).partition(" (at line ")
        line, detail = int(position.partition(",")[0] or len(text.splitlines())), f"{detail}."
    except _Fault as fault:
        line, detail = max(_line_of(text, place) for place in fault.places), fault.detail
    raise CannotStart("invalid_point_table", f"{file_name}, line {line}: {detail}")


def _table(fields: dict[str, Any]) -> PointTable:
    try:
        file = _File.model_validate(fields)
    except ValidationError as error:
        first = error.errors()[0]
        place = tuple(map(str, first["loc"]))
        cause = {"extra_forbidden": "There is no such setting", "model_type": "This must be a table"}
        raise _Fault(f"{'.'.join(place)}: {cause.get(first['type'], first['msg'])}.", place) from None
    names = [point.name for point in DEFAULT_POINTS]
    for name in file.points:
        if name not in names:
            raise _Fault(f"There is no point {name!r}. --print-points lists them.", ("points", name))
    points = tuple(
        _changed(replace(point, word_order=file.modbus.word_order), change)
        for point in DEFAULT_POINTS
        if (change := file.points.get(point.name, _Change())).enabled
    )
    _refuse_overlaps(points)
    iec104 = file.iec104
    return PointTable(points, file.modbus.unit, iec104.common_address, iec104.timezone, iec104.time_tags)


def _changed(default: Point, change: _Change) -> Point:
    settings = change.model_dump(by_alias=True, exclude_none=True, exclude={"enabled"})
    name, point = default.name, replace(default, **settings)
    allowed = {"register", "iec104_address"}
    allowed |= {"type", "word_order"} if point.access != "flag" else set()
    allowed |= {"scale", "sign"} if point.access != "flag" and name not in _COUNTS else set()
    allowed |= {"product"} if name in RESERVE_POINTS else set()
    for setting in settings:
        if setting not in allowed:
            raise _Fault(f"{name} takes no {setting}.", ("points", name, setting))
    if point.type.startswith("u") and (name in _SIGNED or point.sign < 0):
        raise _Fault(f"{name} can be negative, which {point.type} cannot hold.", ("points", name, "type"))
    needs_scale = point.scale == 1 and (name in _FRACTIONS or (change.scale is None and name not in _WHOLE))
    if point.type != "float32" and needs_scale:
        raise _Fault(f"{name} needs a scale, or {point.type} loses its decimals.", ("points", name, "type"))
    if point.registers[-1] > 65535:
        raise _Fault(f"{name} runs past register 65535.", ("points", name, "register"))
    return point


def _refuse_overlaps(points: tuple[Point, ...]) -> None:
    taken: dict[str, str] = {}
    for point in points:
        table = "discrete input" if point.access == "flag" else "register"
        addresses = [(f"{table} {register}", "register") for register in point.registers]
        for address, setting in (*addresses, (f"IEC 104 address {point.iec104_address}", "iec104_address")):
            if (other := taken.setdefault(address, point.name)) != point.name:
                detail = f"{other} and {point.name} share {address}. Move one, or set enabled = false."
                raise _Fault(detail, ("points", other, setting), ("points", point.name, setting))


def _line_of(text: str, place: _Place) -> int:
    """The parser keeps no positions, so this finds the shortest start of the file that has the setting."""
    lines = text.split("\n")
    for count in range(1, len(lines) + 1):
        try:
            found: Any = tomllib.loads("\n".join(lines[:count]) + "\n")
            for key in place:
                found = found[key]
        except (tomllib.TOMLDecodeError, KeyError, TypeError):
            continue
        return count
    return 0
