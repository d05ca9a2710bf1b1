"""Dispatch a fleet, sum its instructions and flexibility up the tree, and check the answer."""

from collections.abc import Iterator
from typing import get_args

import numpy as np

from app.engines.components.storage.cautions import asset_cautions, search_cautions
from app.engines.components.storage.profiles import by_step
from app.engines.solver.progress import Progress, Report, unreported
from app.engines.studies.fleet_dispatch.case import FleetCase, Side
from app.engines.studies.fleet_dispatch.checker import check_fleet
from app.engines.studies.fleet_dispatch.model import split_target
from app.engines.studies.fleet_dispatch.result import (
    AssetInstruction,
    CentreInstruction,
    FleetResult,
    Flexibility,
)
from app.engines.studies.fleet_dispatch.units import Unit, shortfall_price, units_of
from app.schema import Notice
from app.series.grid import Floats

_NOISE_MW = 1e-6


def run_fleet(case: FleetCase, report: Report = unreported) -> FleetResult:
    report(Progress(detail="Building the model"))
    units = units_of(case)
    price = shortfall_price(case, units)
    outcome, stores = split_target(case, units, price, report)
    report(Progress(fraction=0.95, detail="Checking the instructions"))
    assets = {
        unit.member.name: _asset_instruction(case, unit, store.power_mw(), store.soc())
        for unit, store in zip(units, stores, strict=True)
    }
    centres = _centre_instructions(case, units, assets)
    shortfall = np.array(case.target.power_mw) - centres[case.target.centre].power_mw
    shortfall[np.abs(shortfall) < _NOISE_MW] = 0.0
    by_side = {side: np.zeros(case.steps) for side in get_args(Side)}
    for asset in assets.values():
        by_side[asset.side] += asset.power_mw
    result = FleetResult(
        name=case.name,
        currency=case.currency,
        status=outcome.status,
        gap=outcome.gap,
        start=case.start,
        step_seconds=case.step_seconds,
        target_centre=case.target.centre,
        target_mw=case.target.power_mw,
        shortfall_mw=shortfall.tolist(),
        shortfall_mwh=float(np.abs(shortfall).sum()) * case.hours,
        shortfall_cost_per_mwh=price,
        total_cost=sum(asset.cost for asset in assets.values()),
        power_by_side_mw={side: power.tolist() for side, power in by_side.items()},
        centres=centres,
        assets=assets,
        warnings=[*_warnings(case, units, shortfall), *search_cautions(outcome.status, outcome.gap)],
        violations=[],
    )
    return result.model_copy(update={"violations": check_fleet(case, result)})


def _asset_instruction(case: FleetCase, unit: Unit, power: Floats, soc: Floats) -> AssetInstruction:
    cost = np.where(power > 0, unit.discharge_cost_per_mwh, unit.charge_cost_per_mwh) @ np.abs(power)
    return AssetInstruction(
        centre=unit.centre.name,
        level=unit.centre.level,
        side=unit.member.side,
        technology=unit.member.asset.technology,
        ratings=unit.ratings,
        power_mw=power.tolist(),
        soc=soc.tolist(),
        cost=float(cost) * case.hours,
    )


def _flexibility(unit: Unit, soc: list[float], hours: float) -> Floats:
    """The four rows of `Flexibility`. A machine that cannot hold its minimum for a step offers no power."""
    ratings = unit.ratings
    before = np.array([unit.member.asset.initial_soc, *soc[:-1]])
    above_floor = (before - ratings.soc_min) * ratings.energy_mwh * ratings.retention(hours)
    out_mwh = above_floor * ratings.discharge_efficiency
    in_mwh = np.maximum(ratings.usable_mwh - above_floor, 0) / ratings.charge_efficiency
    out_mw = np.minimum(out_mwh / hours, ratings.max_discharge_mw)
    in_mw = np.minimum(in_mwh / hours, ratings.max_charge_mw)
    out_mw[out_mw < ratings.min_discharge_mw - _NOISE_MW] = 0.0
    in_mw[in_mw < ratings.min_charge_mw - _NOISE_MW] = 0.0
    return np.array([out_mw, in_mw, out_mwh, in_mwh])


def _centre_instructions(
    case: FleetCase, units: list[Unit], assets: dict[str, AssetInstruction]
) -> dict[str, CentreInstruction]:
    names = [centre.name for centre in case.centres]
    own = {name: np.zeros(case.steps) for name in names}
    flexible = {name: np.zeros((4, case.steps)) for name in names}
    cost = dict.fromkeys(names, 0.0)
    for unit in units:
        asset = assets[unit.member.name]
        own[asset.centre] += asset.power_mw
        flexible[asset.centre] += _flexibility(unit, asset.soc, case.hours)
        cost[asset.centre] += asset.cost
    total = {name: power.copy() for name, power in own.items()}
    for name, (centre, *_) in case.paths_to_root().items():
        for row, limit in enumerate((centre.export_limit_mw, centre.import_limit_mw)):
            flexible[name][row] = np.minimum(flexible[name][row], by_step(limit, case.steps, np.inf))
        if centre.parent:
            total[centre.parent] += total[name]
            flexible[centre.parent] += flexible[name]
            cost[centre.parent] += cost[name]
    return {
        centre.name: CentreInstruction(
            level=centre.level,
            parent=centre.parent,
            power_mw=total[centre.name].tolist(),
            own_assets_mw=own[centre.name].tolist(),
            cost=cost[centre.name],
            flexibility=Flexibility(
                **dict(zip(Flexibility.model_fields, flexible[centre.name].tolist(), strict=True))
            ),
            export_limit_mw=centre.export_limit_mw,
            import_limit_mw=centre.import_limit_mw,
        )
        for centre in case.centres
    }


def _warnings(case: FleetCase, units: list[Unit], shortfall: Floats) -> Iterator[Notice]:
    if shortfall.any():
        short, worst = np.flatnonzero(shortfall), int(np.abs(shortfall).argmax())
        detail = (
            f"The target is missed in {len(short)} of {case.steps} steps, first in step {short[0]}, "
            f"and by most in step {worst}: {abs(shortfall[worst]):.4g} MW."
        )
        yield Notice(code="shortfall", detail=detail)
    if idle := [unit.member.name for unit in units if not unit.is_called]:
        detail = f"Assets not under {case.target.centre!r} stay idle: {len(idle)}, starting with {idle[0]!r}."
        yield Notice(code="assets_not_called", detail=detail)
    for unit in units:
        for caution in asset_cautions(unit.member.asset, unit.ratings, case.hours):
            yield Notice(code=caution.code, detail=f"Asset {unit.member.name!r}: {caution.detail}")
