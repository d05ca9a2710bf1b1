"""IEC 104 application data units (ASDUs): values to send, replies, and time tags in a stated zone."""

from collections.abc import Iterator, Mapping
from datetime import datetime, tzinfo
from enum import IntEnum

from hat.drivers import iec104
from hat.drivers.iec104.encoder import Encoder

from app.gateway.answers import from_ms, to_ms
from app.gateway.points import Point

HEADER_BYTES = 6
BROADCAST = 0xFFFF

_MOST_BYTES = 249
_TEST, _NEGATIVE, _CAUSE = 0x80, 0x40, 0x3F
_codec = Encoder()


class Type(IntEnum):
    SET_POINT = 50
    TAGGED_SET_POINT = 63
    INTERROGATION = 100
    COUNTER_INTERROGATION = 101
    READ = 102
    CLOCK_SYNCHRONISATION = 103
    TEST = 104
    TAGGED_TEST = 107


class Cause(IntEnum):
    SPONTANEOUS = 3
    REQUEST = 5
    ACTIVATION = 6
    CONFIRMATION = 7
    DEACTIVATION = 8
    DEACTIVATION_CONFIRMATION = 9
    TERMINATION = 10
    INTERROGATED = 20
    UNKNOWN_TYPE = 44
    UNKNOWN_CAUSE = 45
    UNKNOWN_COMMON_ADDRESS = 46
    UNKNOWN_OBJECT = 47


_BYTES_AFTER_ADDRESS = {
    Type.SET_POINT: 5,
    Type.TAGGED_SET_POINT: 12,
    Type.INTERROGATION: 1,
    Type.COUNTER_INTERROGATION: 1,
    Type.READ: 0,
    Type.CLOCK_SYNCHRONISATION: 7,
    Type.TEST: 2,
    Type.TAGGED_TEST: 9,
}


class Request:
    """A master's ASDU. It stays as bytes, because a reply must mirror even one of an unknown type."""

    def __init__(self, content: bytes) -> None:
        self.content, self.type, self.originator = content, content[0], content[3]
        self.cause, self.is_test = content[2] & _CAUSE, bool(content[2] & _TEST)
        self.common_address = int.from_bytes(content[4:6], "little")
        self.object_address = int.from_bytes(content[6:9], "little")

    @property
    def is_known(self) -> bool:
        return self.type in _BYTES_AFTER_ADDRESS

    @property
    def is_whole(self) -> bool:
        """It has one object, of the length that its type calls for."""
        length = HEADER_BYTES + 3 + _BYTES_AFTER_ADDRESS[Type(self.type)]
        return self.content[1] & 0x7F == 1 and len(self.content) == length

    def set_point(self) -> tuple[float, bool, "iec104.Time | None"]:
        """Its number, whether it only selects, and its time tag."""
        (message,) = _codec.decode(self.content)
        return message.command.value.value, message.command.select, message.time

    def reply(self, cause: Cause, common_address: int, *, negative: bool = False) -> bytes:
        """A broadcast is answered under the station's own address."""
        address = common_address if self.common_address == BROADCAST else self.common_address
        flags = cause | (_TEST if self.is_test else 0) | (_NEGATIVE if negative else 0)
        return (
            self.content[:2]
            + bytes([flags, self.originator])
            + address.to_bytes(2, "little")
            + self.content[6:]
        )


def encode_values(
    values: Mapping[Point, float | None],
    cause: Cause,
    common_address: int,
    tag: "iec104.Time | None" = None,
    originator: int = 0,
) -> Iterator[bytes]:
    """As few ASDUs as will hold them, so that an order arrives in one. The flags follow the numbers."""
    for is_flag in (False, True):
        messages = [
            iec104.DataMsg(
                False, originator, common_address, point.iec104_address, _data(point, value), tag, cause
            )
            for point, value in values.items()
            if (point.access == "flag") == is_flag
        ]
        singles = list(_codec.encode(messages))
        while singles:
            first = singles[0]
            room = (_MOST_BYTES - HEADER_BYTES) // (len(first) - HEADER_BYTES)
            objects, singles = [single[HEADER_BYTES:] for single in singles[:room]], singles[room:]
            yield bytes([first[0], len(objects)]) + first[2:HEADER_BYTES] + b"".join(objects)


def _data(point: Point, value: float | None) -> "iec104.Data":
    """Only an unknown value has bad quality: a master that ignored a safe order would keep an unsafe one."""
    quality = {"invalid": value is None, "not_topical": False, "substituted": False, "blocked": False}
    if point.access == "flag":
        return iec104.SingleData(iec104.SingleValue(int(bool(value))), iec104.IndicationQuality(**quality))
    number = iec104.FloatingValue(point.to_number(value or 0.0))
    return iec104.FloatingData(number, iec104.MeasurementQuality(**quality, overflow=False))


def to_tag(time_ms: int, zone: tzinfo, *, invalid: bool = False) -> "iec104.Time":
    """The library's own conversions use the zone of the process."""
    local = from_ms(time_ms).astimezone(zone)
    return iec104.Time(
        size=iec104.TimeSize.SEVEN,
        milliseconds=1000 * local.second + local.microsecond // 1000,
        invalid=invalid,
        substituted=False,
        minutes=local.minute,
        summer_time=bool(local.dst()),
        hours=local.hour,
        day_of_week=local.isoweekday(),
        day_of_month=local.day,
        months=local.month,
        years=local.year % 100,
    )


def from_tag(tag: "iec104.Time", zone: tzinfo, near_ms: int) -> int | None:
    """None for a tag that is marked invalid or is no date. In a repeated hour, the nearer time counts."""
    if tag.invalid:
        return None
    second, millisecond = divmod(tag.milliseconds, 1000)
    fields = (
        2000 + tag.years,
        tag.months,
        tag.day_of_month,
        tag.hours,
        tag.minutes,
        second,
        1000 * millisecond,
    )
    try:
        times = [to_ms(datetime(*fields, tzinfo=zone, fold=fold)) for fold in (0, 1)]
    except ValueError:
        return None
    return min(times, key=lambda time_ms: abs(time_ms - near_ms))
