"""The kinds of series that a station stores."""

import re
from enum import StrEnum
from typing import Any, Self

from app.schema import PRODUCT_PATTERN

RESERVE_PRICE, RESERVE_AWARD = "reserve_price", "reserve_award"
OF_A_PRODUCT = f"^({RESERVE_PRICE}|{RESERVE_AWARD})\\.{PRODUCT_PATTERN[1:]}"


class SeriesKind(StrEnum):
    """These, and `reserve_price.NAME` and `reserve_award.NAME` for each of a station's reserve products."""

    PRICE = "price"
    RENEWABLE_FORECAST = "renewable_forecast"
    RENEWABLE_POWER = "renewable_power"
    FREQUENCY = "frequency"
    FREQUENCY_INTEGRAL_FORECAST = "frequency_integral_forecast"
    SOC = "soc"
    BATTERY_POWER = "battery_power"
    BATTERY_AVAILABLE_POWER = "battery_available_power"
    BATTERY_CHARGE_LIMIT = "battery_charge_limit"
    BATTERY_DISCHARGE_LIMIT = "battery_discharge_limit"
    BATTERY_CAPACITY = "battery_capacity"
    EXPORT_LIMIT = "export_limit"
    IMPORT_LIMIT = "import_limit"
    IMPORT_PRICE = "import_price"

    @classmethod
    def _missing_(cls, value: object) -> Self | None:
        """A product's kinds are made as they are named, so they are compared with == and not with `is`."""
        if not isinstance(value, str) or not re.fullmatch(OF_A_PRODUCT, value):
            return None
        kind = str.__new__(cls, value)
        kind._name_ = kind._value_ = value
        return kind

    def __reduce_ex__(self, protocol: object) -> Any:
        return type(self), (self.value,)

    @classmethod
    def __get_pydantic_json_schema__(cls, *_: object) -> dict[str, Any]:
        fixed = {"type": "string", "enum": [kind.value for kind in cls]}
        return {"anyOf": [fixed, {"type": "string", "pattern": OF_A_PRODUCT}]}

    @property
    def family(self) -> str:
        """The kind without the name of its product."""
        return self.partition(".")[0]

    @property
    def product(self) -> str:
        return self.partition(".")[2]

    @property
    def is_price(self) -> bool:
        """Money per MWh, or per MW and hour."""
        return self.family in (SeriesKind.PRICE, SeriesKind.IMPORT_PRICE, RESERVE_PRICE)

    @property
    def is_measured(self) -> bool:
        """Telemetry: a sample holds until the next. The other kinds give values for spans of time."""
        return self in MEASURED

    @property
    def is_limit(self) -> bool:
        """A value may stand until it is changed, and where two apply the lower one counts."""
        return self in LIMITS


MEASURED = (SeriesKind.RENEWABLE_POWER, SeriesKind.FREQUENCY, SeriesKind.SOC, SeriesKind.BATTERY_POWER)
LIMITS = (
    SeriesKind.BATTERY_AVAILABLE_POWER,
    SeriesKind.BATTERY_CHARGE_LIMIT,
    SeriesKind.BATTERY_DISCHARGE_LIMIT,
    SeriesKind.BATTERY_CAPACITY,
    SeriesKind.EXPORT_LIMIT,
    SeriesKind.IMPORT_LIMIT,
)
