"""The kinds of series that a station stores."""

from enum import StrEnum


class SeriesKind(StrEnum):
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
