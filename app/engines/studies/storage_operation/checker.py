"""Re-test a result against its case with plain arithmetic. It shares no code with the model."""

import rainflow

from app.engines.components.storage.asset_checker import (
    CAVERN_TOLERANCE,
    TOLERANCE,
    Findings,
    at_step,
    check_asset,
    cycle_damage,
    differ,
    notices,
    physics_of,
    recovered_heat_mw,
    replay_cavern,
)
from app.engines.components.storage.compressed_air import CompressedAir
from app.engines.components.storage.technologies import BatteryAsset, Hydrogen
from app.engines.studies.storage_operation.case import OperationCase
from app.engines.studies.storage_operation.result import OperationResult
from app.schema import Notice


def check_operation(case: OperationCase, result: OperationResult) -> list[Notice]:
    series = result.power_mw, result.soc, result.grid_mw, result.curtailed_mw
    if any(len(values) != case.steps for values in series):
        return [Notice(code="steps", detail=f"The schedule does not have the case's {case.steps} steps.")]
    return notices(found for rule in (_asset, _cavern, _site, _money) for found in rule(case, result))


def _asset(case: OperationCase, result: OperationResult) -> Findings:
    yield from check_asset(case.asset, result.ratings.working_air_kg, result.power_mw, result.soc, case.hours)
    wanted = case.asset.initial_soc if case.final_soc is None else case.final_soc
    if differ(result.soc[-1], wanted, TOLERANCE):
        yield "final_soc", f"SOC ends at {result.soc[-1]:.6f}, not {wanted:g}."


def _cavern(case: OperationCase, result: OperationResult) -> Findings:
    state, air = result.compressed_air, result.ratings.working_air_kg
    if not (isinstance(case.asset, CompressedAir) and state and air):
        return
    for step, (bar, kelvin) in enumerate(replay_cavern(case.asset, air, result.power_mw, case.hours)):
        claimed_bar, claimed_k = state.pressure_bar[step], state.temperature_k[step]
        if differ(claimed_bar, bar, CAVERN_TOLERANCE * bar) or differ(
            claimed_k, kelvin, CAVERN_TOLERANCE * kelvin
        ):
            given = f"{claimed_bar:.2f} bar and {claimed_k:.1f} K"
            yield (
                "cavern",
                f"step {step}: the air is given as {given}, and is at {bar:.2f} bar and {kelvin:.1f} K.",
            )


def _site(case: OperationCase, result: OperationResult) -> Findings:
    physics = physics_of(case.asset, result.ratings.working_air_kg)
    slack = TOLERANCE * max(physics.charge_mw[1], physics.discharge_mw[1])
    for step, (power, grid, curtailed) in enumerate(
        zip(result.power_mw, result.grid_mw, result.curtailed_mw, strict=True)
    ):
        renewable = at_step(case.renewable_mw, step)
        if not -slack <= curtailed <= renewable + slack:
            yield "curtailment", f"step {step}: {curtailed:g} MW is curtailed out of {renewable:g} MW."
        balance = renewable - curtailed + power - at_step(case.load_mw, step)
        if differ(grid, balance, slack):
            yield "power_balance", f"step {step}: the export is given as {grid:g} MW, and is {balance:g} MW."
        lowest = -at_step(case.import_limit_mw, step, float("inf"))
        highest = at_step(case.export_limit_mw, step, float("inf"))
        if not lowest - slack <= grid <= highest + slack:
            yield (
                "connection",
                f"step {step}: an export of {grid:g} MW is outside {lowest:g} to {highest:g} MW.",
            )
    available = sum(case.renewable_mw or [])
    if case.max_curtailment_rate is not None and available:
        rate = sum(result.curtailed_mw) / available
        if rate > case.max_curtailment_rate + TOLERANCE:
            yield "curtailment_rate", f"{rate:.3%} is curtailed, above {case.max_curtailment_rate:.3%}."


def _money(case: OperationCase, result: OperationResult) -> Findings:
    asset, hours = case.asset, case.hours
    alone = [
        min(
            at_step(case.renewable_mw, step) - at_step(case.load_mw, step),
            at_step(case.export_limit_mw, step, float("inf")),
        )
        for step in range(case.steps)
    ]
    energy = hours * sum(
        at_step(case.price_per_mwh, step) * (grid - alone[step]) for step, grid in enumerate(result.grid_mw)
    )
    saving = case.demand_charge_per_mw * (min(0, *result.grid_mw) - min(0, *alone))
    heat = (
        sum(recovered_heat_mw(asset, power) for power in result.power_mw)
        if isinstance(asset, Hydrogen)
        else 0
    )
    heat *= hours * case.heat_price_per_mwh
    wear = asset.wear_cost_per_mwh * hours * sum(map(abs, result.power_mw))
    ageing = 0.0
    if isinstance(asset, BatteryAsset) and asset.ageing:
        cycles = rainflow.extract_cycles([asset.initial_soc, *result.soc])
        life = sum(count * cycle_damage(asset.ageing, depth) for depth, _, count, _, _ in cycles)
        ageing = life * asset.ageing.replacement_cost_per_mwh * asset.energy_mwh
    recomputed = {
        "energy_revenue": None if case.price_per_mwh is None else energy,
        "demand_charge_saving": saving,
        "heat_revenue": heat,
        "wear_cost": wear,
        "ageing_cost": ageing,
        "total_revenue": energy + saving + heat - wear - ageing,
    }
    for name, amount in recomputed.items():
        if differ(claimed := getattr(result.totals, name), amount, 0.01):
            yield "money", f"{name} is given as {claimed}, and is {amount}."
