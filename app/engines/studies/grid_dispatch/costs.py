"""What a schedule costs, by item, from the case's own prices. It shares no code with the model."""

import numpy as np

from app.engines.components.thermal.checker import TOLERANCE_MW, unit_costs
from app.engines.components.thermal.unit import Group
from app.engines.studies.grid_dispatch.case import GridCase
from app.engines.studies.grid_dispatch.result import Costs
from app.engines.studies.grid_dispatch.schedule import Schedule
from app.series.grid import Floats


def schedule_costs(case: GridCase, schedule: Schedule) -> Costs:
    hours, battery, held = case.step_hours, case.battery, schedule.battery
    by_unit = [
        unit_costs(Group(unit, initial=unit.initial), case.horizon, schedule.of_unit(place, unit.initial.on))
        for place, unit in enumerate(case.units)
    ]
    both_ways = 2 * case.reserves.sfr_cost_per_mwh * hours
    curtailed_mw = sum(case.wind.forecast_mw) - schedule.wind_mw.sum() if case.wind else 0.0
    curtailed_mw += wind_lost_in_storage_mw(case, schedule).sum()
    items = {
        "fuel": sum(costs.fuel for costs in by_unit),
        "startup": sum(costs.startup for costs in by_unit),
        "shutdown": sum(costs.shutdown for costs in by_unit),
        "deep_peak_regulation": _deep_peak_cost(case, schedule),
        "unit_sfr": both_ways * schedule.sfr_mw.sum(),
        "battery_sfr": both_ways * held.sfr_mw.sum(),
        "battery_ffr": battery.ffr_cost_per_mwh * hours * held.ffr_mw.sum() if battery else 0.0,
        "battery_pfr": battery.pfr_cost_per_mwh * hours * held.pfr_mw.sum() if battery else 0.0,
        "battery_wear": (
            battery.wear_cost_per_mwh * hours * (held.charge_mw + held.discharge_mw).sum() if battery else 0.0
        ),
        "curtailment": case.wind.curtailment_cost_per_mwh * hours * curtailed_mw if case.wind else 0.0,
        "wind_uncertainty": wind_uncertainty_cost(case),
    }
    return Costs(**{item: round(float(cost), 6) + 0.0 for item, cost in items.items()})


def wind_lost_in_storage_mw(case: GridCase, schedule: Schedule) -> Floats:
    """Every loss in a step that curtails wind. In other steps, the losses that only wind can have fed."""
    battery, held = case.battery, schedule.battery
    if not case.wind or not battery:
        return np.zeros(case.steps)
    share = 1 - battery.charge_efficiency * battery.discharge_efficiency
    bursts = (held.ffr_mw * battery.ffr_duration_s + held.pfr_mw * battery.pfr_duration_s) / case.step_seconds
    losses = share * (held.charge_mw + held.sfr_mw) + bursts
    reducible = (schedule.power_mw - schedule.on * [[unit.min_mw] for unit in case.units]).sum(axis=0)
    reducible += schedule.renewable_mw - np.sum([source.min_mw for source in case.renewables], axis=0)
    fed_by_wind = np.maximum(share * (held.charge_mw - reducible), losses - reducible)
    curtails = case.wind.forecast_mw - schedule.wind_mw > TOLERANCE_MW
    lost: Floats = np.clip(np.where(curtails, losses, fed_by_wind), 0.0, schedule.wind_mw)
    return lost


def wind_uncertainty_cost(case: GridCase) -> float:
    """The further curtailment if the wind is as high as the budget allows (Eq. 20)."""
    if not (wind := case.wind):
        return 0.0
    worst_mw = np.cumsum([0.0, *sorted(wind.half_width_mw, reverse=True)])
    surplus_mw = float(np.interp(wind.budget, np.arange(len(worst_mw)), worst_mw))
    return wind.curtailment_cost_per_mwh * case.step_hours * surplus_mw


def _deep_peak_cost(case: GridCase, schedule: Schedule) -> float:
    """Each tier is paid on its own band of the depth (Eq. 14e)."""
    tiers = case.deep_peak_regulation
    rated_mw = schedule.on * [[unit.max_mw] for unit in case.units]
    floors = [tier.below_fraction for tier in tiers[1:]] + [0.0]
    hourly = 0.0
    for tier, floor in zip(tiers, floors, strict=False):
        depth = tier.below_fraction * rated_mw - np.maximum(schedule.power_mw, floor * rated_mw)
        hourly += tier.cost_per_mwh * np.maximum(depth, 0.0).sum()
    return hourly * case.step_hours
