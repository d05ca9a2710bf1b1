"""The assets of a fleet, each with its ratings, costs and controlling centre."""

from dataclasses import dataclass

from app.engines.components.storage.ratings import Ratings
from app.engines.components.storage.technologies import BatteryAsset
from app.engines.studies.fleet_dispatch.case import Centre, FleetCase, Member


@dataclass(frozen=True)
class Unit:
    member: Member
    centre: Centre
    ratings: Ratings
    is_called: bool
    """Whether it is under the centre that has the target."""
    charge_cost_per_mwh: float
    discharge_cost_per_mwh: float


def units_of(case: FleetCase) -> list[Unit]:
    controllers, paths, units = case.controllers(), case.paths_to_root(), []
    for member in case.assets:
        centre, wear = controllers[member.name], member.asset.wear_cost_per_mwh
        units.append(
            Unit(
                member=member,
                centre=centre,
                ratings=member.asset.ratings(),
                is_called=any(above.name == case.target.centre for above in paths[centre.name]),
                charge_cost_per_mwh=member.charge_cost_per_mwh + wear,
                discharge_cost_per_mwh=member.discharge_cost_per_mwh + wear + _ageing_per_mwh(member),
            )
        )
    return units


def _ageing_per_mwh(member: Member) -> float:
    """The cost of one cycle through the whole SOC window, over the energy that it delivers."""
    battery = member.asset
    if not isinstance(battery, BatteryAsset) or battery.ageing is None:
        return 0.0
    depth = battery.soc_max - battery.soc_min
    cycle_cost_per_mwh = battery.ageing.replacement_cost_per_mwh * battery.ageing.damage(depth)
    return cycle_cost_per_mwh / depth / battery.discharge_efficiency


def shortfall_price(case: FleetCase, units: list[Unit]) -> float:
    highest_cost = max(max(unit.charge_cost_per_mwh, unit.discharge_cost_per_mwh) for unit in units)
    return case.shortfall_cost_per_mwh or 100 * max(highest_cost, 1.0)
