"""The parts of the service's answers that the gateway uses. Other fields are ignored."""

from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Annotated

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

_EPOCH, _MILLISECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(milliseconds=1)
_Positive = Annotated[float, Field(gt=0)]
_NonNegative = Annotated[float, Field(ge=0)]


def to_ms(moment: datetime) -> int:
    return (moment - _EPOCH) // _MILLISECOND


def from_ms(time_ms: int) -> datetime:
    return _EPOCH + time_ms * _MILLISECOND


class Answer(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Battery(Answer):
    power_mw: _Positive
    energy_mwh: _Positive
    soc_min: float
    soc_max: float
    charge_efficiency: _Positive
    discharge_efficiency: _Positive

    def soc_change(self, power_mw: float, hours: float) -> float:
        stored_mw = (
            power_mw / self.discharge_efficiency if power_mw > 0 else power_mw * self.charge_efficiency
        )
        return -stored_mw * hours / self.energy_mwh


class Renewable(Answer):
    rated_power_mw: float
    curtailable: bool = False


class Pfr(Answer):
    nominal_hz: float
    max_deviation_hz: float | None = None


class Product(Answer):
    """A reserve product."""

    name: str
    response_curve: list[tuple[float, float]] = Field(min_length=2)
    """[deviation in Hz, share of the MW sold], from full discharge to full charge."""

    def share(self, deviation_hz: float) -> float:
        if deviation_hz <= self.response_curve[0][0]:
            return self.response_curve[0][1]
        for (left_hz, left), (right_hz, right) in pairwise(self.response_curve):
            if left_hz < deviation_hz <= right_hz:
                return left + (right - left) * (deviation_hz - left_hz) / (right_hz - left_hz)
        return self.response_curve[-1][1]


class Station(Answer):
    battery: Battery
    export_limit_mw: float
    import_limit_mw: float = 0.0
    renewable: Renewable | None = None
    pfr: Pfr | None = None
    nominal_hz: float | None = None
    reserves: list[Product] = Field(default_factory=list)
    strategy: str = "adaptive"

    @property
    def plant_mw(self) -> float:
        return self.renewable.rated_power_mw if self.renewable else 0.0

    @property
    def is_curtailable(self) -> bool:
        return self.renewable is not None and self.renewable.curtailable


class Setpoint(Answer):
    at: AwareDatetime
    valid_until: AwareDatetime
    power_mw: float
    gain_mw_per_hz: _NonNegative
    droop_coefficient: _NonNegative
    deadband_hz: _NonNegative
    deadband_mode: str
    nominal_hz: float
    source: str
    plan_id: str | None = None
    limited_by: list[str] = Field(default_factory=list)
    renewable_limit_mw: float | None = None
    reserves: dict[str, _NonNegative] = Field(default_factory=dict)
    degraded: bool = False

    def past_deadband(self, deviation_hz: float) -> float:
        if abs(deviation_hz) <= self.deadband_hz:
            return 0.0
        if self.deadband_mode == "step":
            return deviation_hz
        return deviation_hz - self.deadband_hz if deviation_hz > 0 else deviation_hz + self.deadband_hz


class Plan(Answer):
    strategy: str
    max_response_hz: float
    """The deviation past the deadband that the droop was sized for."""


class Hold(Answer):
    since: AwareDatetime
    until: AwareDatetime
    droop_coefficient: _NonNegative


class Alarm(Answer):
    severity: str


class SocBelief(Answer):
    lowest: float
    highest: float


class Status(Answer):
    hold: Hold | None = None
    later_holds: list[Hold] = Field(default_factory=list)
    alarms: list[Alarm] = Field(default_factory=list)
    soc: SocBelief | None = None


class LimitSpan(Answer):
    time: AwareDatetime
    end: AwareDatetime | None = None
    value: float


class LimitSeries(Answer):
    points: list[LimitSpan]
