"""Schedule one asset, account for what it did, and check the answer."""

from datetime import UTC, timedelta
from typing import Any

import numpy as np

from app.engines.components.storage import plant_state
from app.engines.components.storage.ageing import count_ageing
from app.engines.components.storage.cautions import asset_cautions, search_cautions
from app.engines.components.storage.compressed_air import CompressedAir
from app.engines.components.storage.ratings import Ratings
from app.engines.components.storage.technologies import Hydrogen, PumpedHydro
from app.engines.solver.progress import Progress, Report, unreported
from app.engines.studies.storage_operation.case import OperationCase
from app.engines.studies.storage_operation.cautions import ageing_cautions, tariff_cautions
from app.engines.studies.storage_operation.checker import check_operation
from app.engines.studies.storage_operation.result import BilledPeak, OperationResult, SiteFigures, Totals
from app.engines.studies.storage_operation.scheduler import Schedule, find_schedule
from app.engines.studies.storage_operation.site import Site, site_of
from app.series.grid import Floats, in_zone


def run_operation(case: OperationCase, report: Report = unreported) -> OperationResult:
    report(Progress(detail="Building the model"))
    site, ratings = site_of(case), case.asset.ratings()
    schedule = find_schedule(case, site, ratings, report)
    report(Progress(fraction=0.95, detail="Checking the schedule"))
    return describe_schedule(case, site, schedule)


def describe_schedule(case: OperationCase, site: Site, schedule: Schedule) -> OperationResult:
    ratings = case.asset.ratings()
    power, soc = schedule.power_mw.tolist(), schedule.soc.tolist()
    curtailed = schedule.curtailed_mw
    grid = site.net_mw - curtailed + schedule.power_mw
    days = case.steps * case.hours / 24
    details, ageing_cost = _technology_results(case, ratings, power, soc, days)
    result = OperationResult(
        **{field: getattr(case, field) for field in _COPIED_FROM_CASE},
        technology=case.asset.technology,
        status=schedule.outcome.status,
        gap=schedule.outcome.gap,
        days=days,
        ratings=ratings,
        totals=_totals(case, site, ratings, schedule, grid, ageing_cost),
        with_storage=_site_figures(case, site, grid, curtailed),
        without_storage=_site_figures(case, site, site.export_mw, site.curtailed_mw),
        billing_periods=_billing_periods(case, site, grid),
        initial_soc=case.asset.initial_soc,
        power_mw=power,
        soc=soc,
        grid_mw=grid.tolist(),
        curtailed_mw=curtailed.tolist(),
        **details,
        warnings=[
            *asset_cautions(case.asset, ratings, case.hours),
            *ageing_cautions(case),
            *tariff_cautions(case, site, grid),
            *search_cautions(schedule.outcome.status, schedule.outcome.gap),
        ],
        violations=[],
    )
    return result.model_copy(update={"violations": check_operation(case, result)})


_COPIED_FROM_CASE = (
    *("name", "currency", "objective", "start", "step_seconds", "billing_period", "import_price"),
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
    case: OperationCase, site: Site, ratings: Ratings, schedule: Schedule, grid_mw: Floats, ageing_cost: float
) -> Totals:
    discharge = np.maximum(schedule.power_mw, 0) * case.hours
    charge = np.maximum(-schedule.power_mw, 0) * case.hours
    charged, discharged = float(charge.sum()), float(discharge.sum())
    without_storage = site.revenue_per_hour(site.export_mw, site.curtailed_mw)
    gain = case.hours * (site.revenue_per_hour(grid_mw, schedule.curtailed_mw) - without_storage)
    energy, charging_cost = float(gain.sum()), 0.0 - float(gain[charge > 0].sum())
    saving = case.demand_charge_per_mw * (site.billed_mw(site.export_mw) - site.billed_mw(grid_mw)) + 0.0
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


def _billing_periods(case: OperationCase, site: Site, grid_mw: Floats) -> list[BilledPeak]:
    if case.billing_period == "horizon" or case.start is None:
        return []
    return [
        BilledPeak(
            start=in_zone(case.start, case.start.tzinfo or UTC)
            + bill.steps.start * timedelta(seconds=case.step_seconds),
            share=bill.share,
            peak_without_storage_mw=before,
            peak_with_storage_mw=after,
        )
        for bill, before, after in zip(
            site.bills, site.peaks_mw(site.export_mw), site.peaks_mw(grid_mw), strict=True
        )
    ]
