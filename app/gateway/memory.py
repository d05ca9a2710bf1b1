"""What the gateway knows, in the form in which it outlives a restart."""

from pydantic import BaseModel, Field

from app.gateway.answers import LimitSpan, Plan, Setpoint, Station, Status
from app.gateway.clock import Mark
from app.gateway.readings import Reading
from app.gateway.soc import SocRange


class Received(BaseModel):
    """The last setpoint."""

    setpoint: Setpoint
    valid_until_s: float | None
    """On the steady clock. None after a reboot, which ends the order."""
    known_limits: dict[str, float]
    """Those of the gateway's limits that the service had by then."""


class Memory(BaseModel):
    mark: Mark | None = None
    station: Station | None = None
    received: Received | None = None
    plan: Plan | None = None
    status: Status = Status()
    announced: dict[str, list[LimitSpan]] = Field(default_factory=dict)
    """Limits that the service holds for the coming days, such as a planned outage."""
    limits: dict[str, Reading] = Field(default_factory=dict)
    """The newest that were written to the gateway."""
    soc: SocRange | None = None
    power_mw: float = 0.0
    """The economic power that was served last."""
