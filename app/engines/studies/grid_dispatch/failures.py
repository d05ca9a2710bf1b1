"""The failures that a schedule has to withstand."""

from dataclasses import dataclass

from app.engines.studies.grid_dispatch.case import GridCase


@dataclass(frozen=True)
class Event:
    """Either the largest stated loss of each step, or the trip of one unit or battery."""

    names: list[str]
    """In each step."""
    stated_mw: list[float]
    tripped: int | None = None
    """The unit's place in the case."""
    tripped_battery: int | None = None


def events(case: GridCase) -> list[Event]:
    if not (frequency := case.frequency):
        return []
    levels = [("disturbance", frequency.disturbance_mw), *((f.name, f.loss_mw) for f in frequency.failures)]
    stated = [[(name, mw) for mw in case.per_step(level)] for name, level in levels if level is not None]
    found = []
    if stated:
        # Stated losses all meet the same units, so the largest is the worst.
        largest = [max(losses, key=lambda loss: loss[1]) for losses in zip(*stated, strict=True)]
        found.append(Event([name for name, _ in largest], [mw for _, mw in largest]))
    places = {unit.name: place for place, unit in enumerate(case.units)}
    trips = [(failure.name, places[failure.unit]) for failure in frequency.failures if failure.unit]
    found += [Event([name] * case.steps, case.per_step(0.0), place) for name, place in trips]
    places = {battery.name: place for place, battery in enumerate(case.all_batteries)}
    trips = [(failure.name, places[failure.battery]) for failure in frequency.failures if failure.battery]
    return found + [Event([name] * case.steps, case.per_step(0.0), None, place) for name, place in trips]
