"""A unit's ramps and minimum times as requirements that may fall short, to find why a case is impossible."""

from typing import Any

from pyomo.core import quicksum

from app.engines.components.thermal.limits import Limits, steps_to_cover
from app.engines.components.thermal.model import UnitModel
from app.engines.components.thermal.unit import Group
from app.engines.studies.grid_dispatch import requirements as needs
from app.engines.studies.grid_dispatch.requirements import Requirements

_RAMPS = ("ramp_mw_per_step", "ramp_down_mw_per_step", "startup_limit_mw", "shutdown_limit_mw")


def unlimited(group: Group) -> Group:
    """The same unit with no ramp limits or minimum times."""
    free = dict.fromkeys(_RAMPS) | {"min_up_hours": 0.0, "min_down_hours": 0.0}
    return Group(group.unit.model_copy(update=free), initial=group.initial)


def require_limits(
    group: Group, thermal: UnitModel, reserve_mw: list[Any], requirements: Requirements
) -> None:
    """Put back what `unlimited` took away. `reserve_mw` is the upward reserve that has to ramp as well."""
    _require_ramps(group, thermal, reserve_mw, requirements)
    _require_minimum_times(group, thermal, requirements)


def _require_ramps(
    group: Group, thermal: UnitModel, reserve_mw: list[Any], requirements: Requirements
) -> None:
    unit, initial, limits = group.unit, group.initial, Limits.of(group, thermal.horizon)
    assert initial is not None
    span = limits.span_mw
    before: Any = None if initial.power_mw is None or not initial.on else initial.power_mw - unit.min_mw
    for t, above in enumerate(thermal.above_min_mw):
        start, stop, called = thermal.start[t], thermal.stop[t], above + reserve_mw[t]
        margins = [(needs.STARTUP, limits.first_mw, span * (1 - start) - called)]
        if before is not None:
            margins += [
                (needs.RAMP_UP, limits.rise_mw, span * start + before - called),
                (needs.RAMP_DOWN, limits.fall_mw, span * stop + above - before),
                (needs.SHUTDOWN, limits.last_mw, span * (1 - stop) - before),
            ]
        for requirement, limit_mw, margin_mw in margins:
            if limit_mw < span:
                requirements.hold(requirement, t, limit_mw + margin_mw, unit=unit.name)
        before = above


def _require_minimum_times(group: Group, thermal: UnitModel, requirements: Requirements) -> None:
    """A step in the wrong state counts as the unit's full output."""
    unit, initial, horizon = group.unit, group.initial, thermal.horizon
    assert initial is not None
    for requirement, online, hours, changes in (
        (needs.MINIMUM_UP, True, unit.min_up_hours, thermal.start),
        (needs.MINIMUM_DOWN, False, unit.min_down_hours, thermal.stop),
    ):
        length = steps_to_cover(hours, horizon)
        carried_over = steps_to_cover(hours - initial.hours, horizon) if initial.on == online else 0
        for t, on in enumerate(thermal.on if length else ()):
            recent = quicksum(changes[max(t - length + 1, 0) : t + 1]) + int(t < carried_over)
            state = on if online else 1 - on
            requirements.hold(requirement, t, max(unit.max_mw, 1.0) * (state - recent), unit=unit.name)
