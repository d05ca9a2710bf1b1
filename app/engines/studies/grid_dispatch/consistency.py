"""The checks of a case that look at more than one of its parts."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from app.engines.studies.grid_dispatch.resources import Located

if TYPE_CHECKING:
    from app.engines.studies.grid_dispatch.case import GridCase

MAX_UNIT_STEPS = 200_000
MAX_TRIP_UNIT_STEPS = 1_000_000
MAX_LINE_STEPS = 500_000


def faults(case: "GridCase") -> Iterator[str]:
    """Only the first is asked for, so each check may rely on those before it."""
    for field, profile in _profiles(case):
        if isinstance(profile, list) and len(profile) != case.steps:
            yield f"{field} has {len(profile)} values, but load_mw has {case.steps}"
    for check in (_size_faults, _request_faults, _resource_faults, _network_faults, _frequency_faults):
        yield from check(case)


def _profiles(case: "GridCase") -> Iterator[tuple[str, Any]]:
    yield "reserves.spinning_mw", case.reserves.spinning_mw
    if case.wind:
        yield "wind.lower_mw", case.wind.lower_mw
        yield "wind.upper_mw", case.wind.upper_mw
    for source in case.renewables:
        yield f"min_mw of {source.name}", source.min_mw
        yield f"max_mw of {source.name}", source.max_mw
    for unit in (*case.units, *case.replacement_units):
        yield f"available_mw of {unit.name}", unit.available_mw
        yield f"fixed_on of {unit.name}", unit.fixed_on
    for link in case.interconnectors:
        yield from ((f"{field} of {link.name}", level) for field, level in link)
    for bus in case.network.buses if case.network else ():
        yield f"load_mw of bus {bus.name}", bus.load_mw
    if case.frequency:
        yield "frequency.disturbance_mw", case.frequency.disturbance_mw
        for failure in case.frequency.failures:
            yield f"loss_mw of failure {failure.name}", failure.loss_mw


def _size_faults(case: "GridCase") -> Iterator[str]:
    size = (len(case.units) + len(case.replacement_units) + len(case.batteries)) * case.steps
    if size > MAX_UNIT_STEPS:
        yield f"units × steps is {size:,}, and the most is {MAX_UNIT_STEPS:,}"
    trips = sum(failure.loss_mw is None for failure in case.frequency.failures) if case.frequency else 0
    if trips * size > MAX_TRIP_UNIT_STEPS:
        yield f"trips × units × steps is {trips * size:,}, and the most is {MAX_TRIP_UNIT_STEPS:,}"
    if case.network and (size := len(case.network.lines) * case.steps) > MAX_LINE_STEPS:
        yield f"lines × steps is {size:,}, and the most is {MAX_LINE_STEPS:,}"


def _request_faults(case: "GridCase") -> Iterator[str]:
    for upper, lower in pairwise(case.deep_peak_regulation):
        if lower.below_fraction >= upper.below_fraction or lower.cost_per_mwh < upper.cost_per_mwh:
            yield "each tier of deep_peak_regulation must lie below the one before, and cost no less"
    if case.compare and not case.all_batteries:
        yield "compare needs a battery"
    if case.replacement_units and "no_battery" not in case.compare:
        yield "replacement_units are used only when compare holds no_battery"
    if case.budget_sweep and not case.wind:
        yield "budget_sweep needs wind"


def _resource_faults(case: "GridCase") -> Iterator[str]:
    if case.battery and case.batteries:
        yield "give battery or batteries, not both"
    for kind, parts in (("battery", case.batteries), ("interconnector", case.interconnectors)):
        uses = Counter(part.name for part in parts)
        yield from (f"more than one {kind} is named {name}" for name in uses if uses[name] > 1)
    days = case.days
    for unit in (*case.units, *case.replacement_units):
        if isinstance(budgets := unit.daily_energy_mwh, list) and len(budgets) != days:
            yield f"daily_energy_mwh of {unit.name} has {len(budgets)} values, and needs {days}: one a day"
        for step, out in enumerate(unit.is_out(case.steps)):
            if out and unit.stated_states(case.steps)[step]:
                yield f"step {step}: unit {unit.name} is fixed on, but available_mw puts it out of service"
    for link in case.interconnectors:
        for step in np.flatnonzero(
            np.greater(case.per_step(link.earned_per_mwh), link.price_per_mwh)
        ).tolist():
            yield f"step {step}: export_price_per_mwh of {link.name} is above its price_per_mwh"
        if not {"import_limit_mw", "export_limit_mw"} & link.model_fields_set:
            yield f"interconnector {link.name} needs import_limit_mw, export_limit_mw or both"


def _network_faults(case: "GridCase") -> Iterator[str]:
    if not case.network:
        return
    located: list[tuple[str, Located]] = [("wind", case.wind)] if case.wind else []
    located += [(f"unit {unit.name}", unit) for unit in (*case.units, *case.replacement_units)]
    located += [(f"battery {battery.name}", battery) for battery in case.all_batteries]
    located += [(f"renewable {source.name}", source) for source in case.renewables]
    located += [(f"interconnector {link.name}", link) for link in case.interconnectors]
    places = case.network.places
    for label, part in located:
        if part.bus is None:
            yield f"{label} needs a bus, because the case has a network"
        elif part.bus not in places:
            yield f"{label} is at {case.network.unknown_bus(part.bus)}"
    yield from case.network.load_faults(case.load_mw)


def _frequency_faults(case: "GridCase") -> Iterator[str]:
    if not (frequency := case.frequency):
        return
    names = {unit.name for unit in case.units}
    for failure in frequency.failures:
        if failure.unit is not None and failure.unit not in names:
            yield f"failure {failure.name} trips {failure.unit}, but there is no such unit"
        if failure.battery not in (None, *(battery.name for battery in case.all_batteries)):
            yield f"failure {failure.name} trips {failure.battery}, but there is no such battery"
    if case.model != "paper":
        return
    if not frequency.deadband_hz <= frequency.full_droop_hz < frequency.allowed_drop_hz - 1e-6:
        yield f"full_droop_hz {frequency.full_droop_hz:g} must lie from the deadband to the allowed drop"
    for unit in (*case.units, *case.replacement_units):
        held = unit.gain_mw_per_hz(frequency.nominal_hz) * (frequency.full_droop_hz - frequency.deadband_hz)
        if held > unit.max_mw - unit.min_mw + 1e-9:
            yield (
                f"unit {unit.name}: the paper model makes it hold {held:.4g} MW of primary reserve, "
                f"but it has only {unit.max_mw - unit.min_mw:g} MW between min_mw and max_mw"
            )
