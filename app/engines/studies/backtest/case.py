"""The case of a backtest."""

from datetime import date, timedelta
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, JsonValue, PrivateAttr, model_validator

from app.engines.station.config import Station
from app.schema import Day, Fraction, Schema, StationId
from app.series.kinds import OF_A_PRODUCT, SeriesKind
from app.series.samples import Samples
from app.series.upload import SeriesBody

MAX_DAYS = 366
INTRADAY = "renewable_forecast_intraday"

Strategy = Literal["pfr_only", "arbitrage_only", "paper_das", "paper", "adaptive", "perfect_foresight"]
FixedName = Literal[
    "frequency",
    "renewable_forecast",
    "renewable_forecast_intraday",
    "renewable_power",
    "price",
    "frequency_integral_forecast",
    "battery_available_power",
    "battery_charge_limit",
    "battery_discharge_limit",
    "export_limit",
    "import_limit",
    "import_price",
]
SeriesName = FixedName | Annotated[str, Field(pattern=OF_A_PRODUCT)]
_NAMES: JsonValue = {"anyOf": [{"enum": list(get_args(FixedName))}, {"pattern": OF_A_PRODUCT}]}


def kind_of(name: str) -> SeriesKind:
    return SeriesKind.RENEWABLE_FORECAST if name == INTRADAY else SeriesKind(name)


class StoredData:
    """A stored station's settings and series, which the service attaches to a case that names it."""

    def __init__(self, station: Station, tracks: dict[str, Samples]) -> None:
        self.station, self.tracks = station, tracks


class BacktestCase(Schema):
    """Either `station` and `series`, or `station_id`."""

    station: Station | None = None
    series: dict[SeriesName, SeriesBody] = Field(
        default_factory=dict, json_schema_extra={"propertyNames": _NAMES}
    )
    """Days before `first_day` are history to learn from. A price, forecast or limit with no `issued_at`
    is known from 11:00 the day before, and the intraday forecast from an hour before its step's hour."""
    station_id: StationId | None = None
    """A stored station, whose series are read as they were known at each decision. Over HTTP only."""
    first_day: Day
    last_day: Day
    initial_soc: Fraction | None = None
    """The default is the station's `end_of_day_soc`, or the middle of its range."""
    strategies: list[Strategy] = Field(default=list(get_args(Strategy)), min_length=1, max_length=6)

    _stored: StoredData | None = PrivateAttr(default=None)

    @model_validator(mode="before")
    @classmethod
    def _names_no_file(cls, fields: Any) -> Any:
        series = fields.get("series") if isinstance(fields, dict) else None
        for name, body in series.items() if isinstance(series, dict) else ():
            if isinstance(body, dict) and "file" in body:
                raise ValueError(
                    f"series.{name} names a file, which only the command line and the console read. "
                    "Give its values, or name a stored station with station_id"
                )
        return fields

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not 0 <= (self.last_day - self.first_day).days < MAX_DAYS:
            raise ValueError(f"last_day must be from first_day to {MAX_DAYS - 1} days after it")
        if (self.station is None) == (self.station_id is None) or (self.station_id and self.series):
            raise ValueError("give station and series, or station_id alone")
        needed = {
            SeriesKind.FREQUENCY: self.station and self.station.answers_frequency,
            SeriesKind.RENEWABLE_FORECAST: self.station and self.station.renewable,
        }
        for kind, is_needed in needed.items():
            if is_needed and kind not in self.series:
                raise ValueError(f"series.{kind} is missing")
        return self

    @property
    def days(self) -> list[date]:
        return [self.first_day + timedelta(days=n) for n in range((self.last_day - self.first_day).days + 1)]

    @property
    def stored(self) -> StoredData | None:
        return self._stored

    def with_stored(self, stored: StoredData) -> Self:
        case = self.model_copy()
        case._stored = stored
        return case
