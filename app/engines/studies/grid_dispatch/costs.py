"""What a schedule costs, by item, from the case's own prices. It shares no code with the model."""

import numpy as np

from app.engines.components.network.checker import power_flow
from app.engines.components.thermal.checker import TOLERANCE_MW, unit_costs
from app.engines.studies.grid_dispatch.case import GridCase
from app.engines.studies.grid_dispatch.result import Costs
from app.engines.studies.grid_dispatch.schedule import Schedule
from app.series.grid import Floats


def schedule_costs(case: GridCase, schedule: Schedule) -> Costs:
    hours, batteries = case.step_hours, list(zip(case.all_batteries, schedule.batteries, strict=True))
    groups = [case.group(unit) for unit in case.units]
    by_unit = [unit_costs(group, case.horizon, schedule.of_unit(k, group)) for k, group in enumerate(groups)]
    both_ways = 2 * case.reserves.sfr_cost_per_mwh * hours
    curtailed_mw = sum(case.wind.forecast_mw) - schedule.wind_mw.sum() if case.wind else 0.0
    curtailed_mw += wind_lost_in_storage_mw(case, schedule).sum()
    trade = list(zip(case.interconnectors, schedule.import_mw, strict=True))
    items = {
        "fuel": sum(costs.fuel for costs in by_unit),
        "startup": sum(costs.startup for costs in by_unit),
        "shutdown": sum(costs.shutdown for costs in by_unit),
        "deep_peak_regulation": _deep_peak_cost(case, schedule),
        "unit_sfr": both_ways * schedule.sfr_mw.sum(),
        "battery_sfr": both_ways * schedule.of_batteries().sfr_mw.sum(),
        "battery_ffr": hours * sum(each.ffr_cost_per_mwh * held.ffr_mw.sum() for each, held in batteries),
        "battery_pfr": hours * sum(each.pfr_cost_per_mwh * held.pfr_mw.sum() for each, held in batteries),
        "battery_wear": hours
        * sum(
            each.wear_cost_per_mwh * (held.charge_mw + held.discharge_mw).sum() for each, held in batteries
        ),
        "curtailment": case.wind.curtailment_cost_per_mwh * hours * curtailed_mw if case.wind else 0.0,
        "wind_uncertainty": wind_uncertainty_cost(case),
        "imports": hours * sum(np.sum(np.maximum(mw, 0) * link.price_per_mwh) for link, mw in trade),
        "exports": hours * sum(np.sum(np.minimum(mw, 0) * link.earned_per_mwh) for link, mw in trade),
        "unserved_load": (case.unserved_load_cost_per_mwh or 0.0) * hours * schedule.unserved_mw.sum(),
        "overload": _overload_cost(case, schedule),
    }
    return Costs(**{item: round(float(cost), 6) + 0.0 for item, cost in items.items()})


def wind_lost_in_storage_mw(case: GridCase, schedule: Schedule) -> Floats:
    """Every loss in a step that curtails wind. In other steps, the losses that only wind can have fed."""
    if not case.wind or not case.all_batteries:
        return np.zeros(case.steps)
    shares = [1 - each.charge_efficiency * each.discharge_efficiency for each in case.all_batteries]
    cycling, losses = np.zeros((2, case.steps))
    for battery, share, held in zip(case.all_batteries, shares, schedule.batteries, strict=True):
        bursts = held.ffr_mw * battery.ffr_duration_s + held.pfr_mw * battery.pfr_duration_s
        cycling += share * held.charge_mw
        losses += share * (held.charge_mw + held.sfr_mw) + bursts / case.step_seconds
    reducible = (schedule.power_mw - schedule.on * [[unit.min_mw] for unit in case.units]).sum(axis=0)
    reducible += schedule.renewable_mw.sum(axis=0) - np.sum([each.min_mw for each in case.renewables], axis=0)
    for link, import_mw in zip(case.interconnectors, schedule.import_mw, strict=True):
        reducible += import_mw + link.export_limit_mw
    fed_by_wind = np.maximum(cycling - min(shares) * reducible, losses - reducible)
    curtails = case.wind.forecast_mw - schedule.wind_mw > TOLERANCE_MW
    lost: Floats = np.clip(np.where(curtails, losses, fed_by_wind), 0.0, schedule.wind_mw)
    return lost


def _overload_cost(case: GridCase, schedule: Schedule) -> float:
    if not case.network or not (price := case.network.overload_cost_per_mwh):
        return 0.0
    flows = power_flow(case.network, schedule.injection_mw(case))
    return price * case.step_hours * float((flows.overload_mw + flows.outage_overload_mw).sum())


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
