"""What a `fleet-dispatch` study is given."""

from collections import Counter
from typing import Annotated, Literal, Self, get_args

from pydantic import Field, model_validator

from app.engines.components.storage.profiles import Limit, MipGap, TimeLimit, require_length
from app.engines.components.storage.technologies import Asset
from app.schema import Currency, Moment, NonNegative, Number, Positive, Schema, Text

Level = Literal["national", "regional", "provincial", "local"]
Side = Literal["generation", "grid", "user"]
LEVELS: tuple[Level, ...] = get_args(Level)

MAX_VALUES = 1_000_000
MAX_COUNTERFLOW_VALUES = 20_000
_HORIZONS = {300: (288, "24 hours"), 900: (768, "8 days"), 3600: (8784, "366 days")}


class VoltageLevels(Schema):
    """The lowest connection voltage that each level controls. Anything lower is local."""

    national_kv: Positive = 1000.0
    regional_kv: Positive = 500.0
    provincial_kv: Positive = 220.0

    @model_validator(mode="after")
    def _descend(self) -> Self:
        if not self.national_kv > self.regional_kv > self.provincial_kv:
            raise ValueError("national_kv must be above regional_kv, and that above provincial_kv")
        return self

    def level_of(self, voltage_kv: float) -> Level:
        floors = self.national_kv, self.regional_kv, self.provincial_kv
        return LEVELS[sum(voltage_kv < floor for floor in floors)]


class Centre(Schema):
    name: Text
    level: Level
    parent: Text | None = None
    export_limit_mw: Limit | None = None
    """The limit of its transmission section on the net discharge of all assets at or below it."""
    import_limit_mw: Limit | None = None
    """The same, for net charge."""


class Member(Schema):
    name: Text
    area: Text
    """The centre in whose area it stands. That centre or one above it controls it, by voltage."""
    voltage_kv: Positive
    side: Side
    charge_cost_per_mwh: NonNegative = 0.0
    """The price that it asks for charging, in addition to its wear cost."""
    discharge_cost_per_mwh: NonNegative = 0.0
    asset: Asset


class Target(Schema):
    centre: Text
    power_mw: Annotated[list[Number], Field(min_length=1)]
    """Discharge is positive."""


class FleetCase(Schema):
    name: Text = "Fleet dispatch"
    currency: Currency
    start: Moment | None = None
    """The start of the first step. It only labels the result."""
    step_seconds: Literal[300, 900, 3600]
    voltage_levels: VoltageLevels = VoltageLevels()
    centres: Annotated[list[Centre], Field(min_length=1, max_length=2000)]
    assets: Annotated[list[Member], Field(min_length=1, max_length=10_000)]
    target: Target
    allow_counterflow: bool = False
    """Whether one asset may charge while others discharge. It can cut cost and shortfall, and is slower."""
    shortfall_cost_per_mwh: Positive | None = None
    """By default 100 times the highest cost of any asset, so that the target is met wherever it can be."""
    mip_gap: MipGap | None = None
    """By default 0.0001 up to 200 asset-steps, and 0.005 beyond."""
    time_limit_s: TimeLimit = 60.0
    """For the whole request. When it runs out, the best schedule so far is returned with its gap."""

    @model_validator(mode="after")
    def _fits(self) -> Self:
        most, span = _HORIZONS[self.step_seconds]
        if self.steps > most:
            raise ValueError(
                f"target.power_mw has {self.steps} steps; "
                f"steps of {self.step_seconds} s cover at most {span} ({most})"
            )
        if (values := (len(self.assets) + len(self.centres)) * self.steps) > MAX_VALUES:
            raise ValueError(
                f"(assets + centres) × steps is {values:,}, above {MAX_VALUES:,}; "
                "merge like assets or use fewer steps"
            )
        if self.allow_counterflow and (values := len(self.assets) * self.steps) > MAX_COUNTERFLOW_VALUES:
            raise ValueError(
                f"allow_counterflow takes at most {MAX_COUNTERFLOW_VALUES:,} assets × steps, not {values:,}"
            )
        for centre in self.centres:
            limits = {f"{field} of centre {centre.name!r}": value for field, value in centre}
            require_length(self.steps, "target.power_mw", limits)
        return self

    @model_validator(mode="after")
    def _is_a_tree(self) -> Self:
        for kind, named in (("centres", self.centres), ("assets", self.assets)):
            name, count = Counter(entry.name for entry in named).most_common(1)[0]
            if count > 1:
                raise ValueError(f"{count} {kind} are named {name!r}")
        levels = {centre.name: centre.level for centre in self.centres}
        for centre in self.centres:
            if centre.parent is None:
                continue
            if centre.parent not in levels:
                raise ValueError(f"centre {centre.name!r}: its parent {centre.parent!r} is not a centre")
            if LEVELS.index(levels[centre.parent]) >= LEVELS.index(centre.level):
                raise ValueError(
                    f"centre {centre.name!r} is {centre.level}, "
                    f"so its parent cannot be {levels[centre.parent]}"
                )
        if len(roots := [centre.name for centre in self.centres if centre.parent is None]) > 1:
            raise ValueError(
                f"only one centre may have no parent, but {roots[0]!r} and {roots[1]!r} have none"
            )
        if self.target.centre not in levels:
            raise ValueError(f"target.centre {self.target.centre!r} is not a centre")
        self.controllers()
        return self

    @property
    def steps(self) -> int:
        return len(self.target.power_mw)

    @property
    def hours(self) -> float:
        return self.step_seconds / 3600

    def paths_to_root(self) -> dict[str, list[Centre]]:
        """Each centre and those above it, upward. Centres come before their parents."""
        paths: dict[str, list[Centre]] = {}
        for centre in sorted(self.centres, key=lambda centre: LEVELS.index(centre.level)):
            paths[centre.name] = [centre, *(paths[centre.parent] if centre.parent else [])]
        return dict(reversed(paths.items()))

    def controllers(self) -> dict[str, Centre]:
        """The centre that controls each asset, by the asset's voltage (section 4.1)."""
        paths, controllers = self.paths_to_root(), {}
        for member in self.assets:
            if member.area not in paths:
                raise ValueError(f"asset {member.name!r}: its area {member.area!r} is not a centre")
            level = self.voltage_levels.level_of(member.voltage_kv)
            found = [centre for centre in paths[member.area] if centre.level == level]
            if not found:
                raise ValueError(
                    f"asset {member.name!r} at {member.voltage_kv:g} kV belongs to a {level} centre, "
                    f"and there is none at or above {member.area!r}; change its area or voltage_levels"
                )
            controllers[member.name] = found[0]
        return controllers
