"""Re-test a result against its case with plain arithmetic. It shares no code with the model."""

from calendar import monthrange
from datetime import date, datetime, time, timedelta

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
        if curtailed > slack and grid < highest - slack and not case.curtailable:
            yield (
                "curtailment",
                f"step {step}: a plant that is not curtailable is curtailed below the export limit.",
            )
    available = sum(case.renewable_mw or [])
    if case.max_curtailment_rate is not None and available:
        rate = sum(result.curtailed_mw) / available
        if rate > case.max_curtailment_rate + TOLERANCE:
            yield "curtailment_rate", f"{rate:.3%} is curtailed, above {case.max_curtailment_rate:.3%}."


def _net_mw(case: OperationCase, step: int) -> float:
    return at_step(case.renewable_mw, step) - at_step(case.load_mw, step)


def _earned(case: OperationCase, step: int, export: float, curtailed: float) -> float:
    price = at_step(case.price_per_mwh, step)
    if export < 0:
        price = at_step(case.import_price, step, price + case.import_fee_per_mwh)
    return price * export + case.premium_per_mwh * (at_step(case.renewable_mw, step) - curtailed)


def _without_storage(case: OperationCase, step: int, peak: float) -> float:
    """The export that earns most. `peak` is the billing period's import with nothing curtailed."""
    net = _net_mw(case, step)
    highest = min(net, at_step(case.export_limit_mw, step, float("inf")))
    if not case.curtailable:
        return highest
    lowest = max(-at_step(case.load_mw, step), -at_step(case.import_limit_mw, step, float("inf")))
    if case.demand_charge_per_mw or case.objective == "peak_shaving":
        lowest = max(lowest, -peak)
    choices = [highest, *(export for export in (0.0, lowest) if lowest <= export < highest)]
    return max(choices, key=lambda export: round(_earned(case, step, export, net - export), 9))


def _billing_periods(case: OperationCase) -> list[tuple[list[int], float]]:
    """The steps of each, and the share of the charge that it pays."""
    if case.billing_period == "horizon" or case.start is None:
        return [(list(range(case.steps)), 1.0)]
    start, length = case.start.replace(tzinfo=None), timedelta(seconds=case.step_seconds)
    by_first_day: dict[date, list[int]] = {}
    for step in range(case.steps):
        day = (start + step * length).date()
        by_first_day.setdefault(day.replace(day=1) if case.billing_period == "month" else day, []).append(
            step
        )
    periods = []
    for day, steps in by_first_day.items():
        whole = timedelta(days=monthrange(day.year, day.month)[1] if case.billing_period == "month" else 1)
        begins = datetime.combine(day, time())
        periods.append(
            (steps, (min(begins + whole, start + case.steps * length) - max(begins, start)) / whole)
        )
    return periods


def _money(case: OperationCase, result: OperationResult) -> Findings:
    asset, hours = case.asset, case.hours
    periods, steps = _billing_periods(case), range(case.steps)
    alone = [
        _without_storage(case, step, peak)
        for period, _ in periods
        for peak in [max(0.0, *(-_net_mw(case, step) for step in period))]
        for step in period
    ]
    energy = hours * sum(
        _earned(case, step, result.grid_mw[step], result.curtailed_mw[step])
        - _earned(case, step, alone[step], _net_mw(case, step) - alone[step])
        for step in steps
    )
    saving = case.demand_charge_per_mw * sum(
        share
        * (min(0, *(result.grid_mw[step] for step in period)) - min(0, *(alone[step] for step in period)))
        for period, share in periods
    )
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
