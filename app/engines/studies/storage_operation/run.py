"""Schedule one asset, account for what it did, and check the answer."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from app.engines.components.storage import plant_state
from app.engines.components.storage.ageing import count_ageing
from app.engines.components.storage.cautions import asset_cautions, search_cautions
from app.engines.components.storage.compressed_air import CompressedAir
from app.engines.components.storage.ratings import Ratings
from app.engines.components.storage.technologies import BatteryAsset, Hydrogen, PumpedHydro
from app.engines.solver.progress import Progress, Report, unreported
from app.engines.studies.storage_operation.case import OperationCase
from app.engines.studies.storage_operation.checker import check_operation
from app.engines.studies.storage_operation.result import OperationResult, SiteFigures, Totals
from app.engines.studies.storage_operation.scheduler import Schedule, find_schedule
from app.engines.studies.storage_operation.site import Site, site_of
from app.schema import Notice
from app.series.grid import Floats


def run_operation(case: OperationCase, report: Report = unreported) -> OperationResult:
    report(Progress(detail="Building the model"))
    site, ratings = site_of(case), case.asset.ratings()
    schedule = find_schedule(case, site, ratings, report)
    report(Progress(fraction=0.95, detail="Checking the schedule"))
    power, soc = schedule.power_mw.tolist(), schedule.soc.tolist()
    grid = site.export_mw + schedule.absorbed_mw + schedule.power_mw
    curtailed = site.surplus_mw - schedule.absorbed_mw
    days = case.steps * case.hours / 24
    details, ageing_cost = _technology_results(case, ratings, power, soc, days)
    with_storage = _site_figures(case, site, grid, curtailed)
    result = OperationResult(
        **{field: getattr(case, field) for field in _COPIED_FROM_CASE},
        technology=case.asset.technology,
        status=schedule.outcome.status,
        gap=schedule.outcome.gap,
        days=days,
        ratings=ratings,
        totals=_totals(case, site, ratings, schedule, with_storage.peak_import_mw, ageing_cost),
        with_storage=with_storage,
        without_storage=_site_figures(case, site, site.export_mw, site.surplus_mw),
        initial_soc=case.asset.initial_soc,
        power_mw=power,
        soc=soc,
        grid_mw=grid.tolist(),
        curtailed_mw=curtailed.tolist(),
        **details,
        warnings=[*_warnings(case, ratings), *search_cautions(schedule.outcome.status, schedule.outcome.gap)],
        violations=[],
    )
    return result.model_copy(update={"violations": check_operation(case, result)})


_COPIED_FROM_CASE = (
    *("name", "currency", "objective", "start", "step_seconds"),
    *("price_per_mwh", "load_mw", "renewable_mw", "import_limit_mw", "export_limit_mw"),
)


def _technology_results(
    case: OperationCase, ratings: Ratings, power: list[float], soc: list[float], days: float
) -> tuple[dict[str, Any], float]:
    """The technology's own part of the result, and the cost of ageing."""
    asset = case.asset
    if isinstance(asset, PumpedHydro):
        return {"pumped_hydro": plant_state.hydro_state(asset, soc, case.step_seconds)}, 0.0
    if isinstance(asset, Hydrogen):
        return {"hydrogen": plant_state.hydrogen_state(asset, ratings, power, soc)}, 0.0
    if isinstance(asset, CompressedAir):
        return {"compressed_air": plant_state.air_state(asset, ratings, power, case.step_seconds)}, 0.0
    if asset.ageing is None:
        return {}, 0.0
    counted = count_ageing(asset.ageing, [asset.initial_soc, *soc], days)
    return {"ageing": counted}, counted.life_used * asset.ageing.replacement_cost_per_mwh * asset.energy_mwh


def _site_figures(case: OperationCase, site: Site, grid_mw: Floats, curtailed_mw: Floats) -> SiteFigures:
    curtailed = float(curtailed_mw.sum()) * case.hours
    return SiteFigures(
        peak_import_mw=max(0.0, -float(grid_mw.min())),
        curtailed_mwh=curtailed,
        curtailment_rate=curtailed / site.renewable_mwh if site.renewable_mwh else None,
    )


def _totals(
    case: OperationCase, site: Site, ratings: Ratings, schedule: Schedule, peak_mw: float, ageing_cost: float
) -> Totals:
    discharge = np.maximum(schedule.power_mw, 0) * case.hours
    charge = np.maximum(-schedule.power_mw, 0) * case.hours
    charged, discharged = float(charge.sum()), float(discharge.sum())
    charging_cost = float(site.price @ (charge - schedule.absorbed_mw * case.hours))
    energy = float(site.price @ discharge) - charging_cost
    saving = case.demand_charge_per_mw * site.peak_import_mw - case.demand_charge_per_mw * peak_mw
    heat = ratings.heat_per_mwh_charged * charged + ratings.heat_per_mwh_discharged * discharged
    wear = case.asset.wear_cost_per_mwh * (charged + discharged)
    priced = case.price_per_mwh is not None
    return Totals(
        total_revenue=energy + saving + heat * case.heat_price_per_mwh - wear - ageing_cost,
        energy_revenue=energy if priced else None,
        charging_cost=charging_cost if priced else None,
        demand_charge_saving=saving,
        heat_revenue=heat * case.heat_price_per_mwh,
        wear_cost=wear,
        ageing_cost=ageing_cost,
        charged_mwh=charged,
        discharged_mwh=discharged,
        heat_mwh=heat,
        equivalent_cycles=discharged / ratings.discharge_efficiency / ratings.usable_mwh,
    )


def _warnings(case: OperationCase, ratings: Ratings) -> Iterator[Notice]:
    asset = case.asset
    yield from asset_cautions(asset, ratings, case.hours)
    if not (isinstance(asset, BatteryAsset) and asset.ageing and asset.ageing.replacement_cost_per_mwh):
        return
    if not asset.ageing.is_convex(asset.soc_max - asset.soc_min):
        detail = (
            "Damage per cycle is not convex in depth. The schedule is optimised for the convex curve "
            "below it, and the ageing that is reported uses the curve as given."
        )
        yield Notice(code="cycle_life_not_convex", detail=detail)
