"""Re-test a fleet's instructions against its case with plain arithmetic. It shares no code with the model."""

import math

from app.engines.components.storage.asset_checker import (
    TOLERANCE,
    Findings,
    at_step,
    check_asset,
    cycle_damage,
    differ,
    notices,
)
from app.engines.components.storage.technologies import BatteryAsset
from app.engines.studies.fleet_dispatch.case import FleetCase, Member
from app.engines.studies.fleet_dispatch.result import FleetResult
from app.schema import Notice

_SLACK_MW = 1e-4


def check_fleet(case: FleetCase, result: FleetResult) -> list[Notice]:
    series = [result.shortfall_mw]
    series += [values for asset in result.assets.values() for values in (asset.power_mw, asset.soc)]
    series += [
        values for centre in result.centres.values() for values in (centre.power_mw, centre.own_assets_mw)
    ]
    if (
        set(result.assets) != {member.name for member in case.assets}
        or set(result.centres) != {centre.name for centre in case.centres}
        or any(len(values) != case.steps for values in series)
    ):
        return [
            Notice(code="incomplete", detail="Not every centre and asset has an instruction for every step.")
        ]
    return notices(
        found
        for rule in (_control, _assets, _sums, _sections, _target, _money)
        for found in rule(case, result)
    )


def _control(case: FleetCase, result: FleetResult) -> Findings:
    centres, floors = {centre.name: centre for centre in case.centres}, case.voltage_levels
    for member in case.assets:
        level = "local"
        for higher in ("provincial", "regional", "national"):
            if member.voltage_kv >= getattr(floors, f"{higher}_kv"):
                level = higher
        path = [centres[member.area]]
        while parent := path[-1].parent:
            path.append(centres[parent])
        instruction = result.assets[member.name]
        control = [centre.name for centre in path if centre.level == level]
        if [instruction.centre] != control:
            yield (
                "control",
                f"Asset {member.name!r} is put under {instruction.centre!r}, not its {level} centre.",
            )
        elif any(instruction.power_mw):
            above = [centre.name for centre in path]
            if case.target.centre not in above[above.index(instruction.centre) :]:
                yield "control", f"Asset {member.name!r} is called, and is not under {case.target.centre!r}."


def _assets(case: FleetCase, result: FleetResult) -> Findings:
    for member in case.assets:
        given = result.assets[member.name]
        air = given.ratings.working_air_kg
        for code, detail in check_asset(
            member.asset, air, given.power_mw, given.soc, case.hours, floor_is_held=True
        ):
            yield code, f"Asset {member.name!r}, {detail}"
        for step, (power, target) in enumerate(zip(given.power_mw, case.target.power_mw, strict=True)):
            if not case.allow_counterflow and abs(power) > _SLACK_MW and power * target <= 0:
                yield (
                    "counterflow",
                    f"Asset {member.name!r}, step {step}: {power:g} MW for a target of {target:g} MW.",
                )


def _sums(case: FleetCase, result: FleetResult) -> Findings:
    for name, given in result.centres.items():
        own = [asset.power_mw for asset in result.assets.values() if asset.centre == name]
        below = [result.centres[centre.name].power_mw for centre in case.centres if centre.parent == name]
        for claimed, parts in ((given.own_assets_mw, own), (given.power_mw, own + below)):
            for step, power in enumerate(claimed):
                if differ(power, total := sum(part[step] for part in parts), _SLACK_MW):
                    yield (
                        "sum",
                        f"Centre {name!r}, step {step}: {power:g} MW is not its parts' {total:g} MW.",
                    )


def _sections(case: FleetCase, result: FleetResult) -> Findings:
    for centre in case.centres:
        for step, power in enumerate(result.centres[centre.name].power_mw):
            limit = at_step(centre.export_limit_mw if power > 0 else centre.import_limit_mw, step, math.inf)
            if abs(power) > limit * (1 + TOLERANCE) + _SLACK_MW:
                yield (
                    "section",
                    f"Centre {centre.name!r}, step {step}: {power:g} MW passes its limit of {limit:g} MW.",
                )


def _target(case: FleetCase, result: FleetResult) -> Findings:
    delivered = result.centres[case.target.centre].power_mw
    for step, (target, power, short) in enumerate(
        zip(case.target.power_mw, delivered, result.shortfall_mw, strict=True)
    ):
        slack = _SLACK_MW + TOLERANCE * abs(target)
        if not min(target, 0) - slack <= power <= max(target, 0) + slack:
            yield "target", f"step {step}: {power:g} MW is not between 0 and the target of {target:g} MW."
        if differ(short, target - power, slack):
            yield (
                "shortfall",
                f"step {step}: the shortfall is given as {short:g} MW, and is {target - power:g} MW.",
            )
    if differ(result.shortfall_mwh, energy := case.hours * sum(map(abs, result.shortfall_mw)), _SLACK_MW):
        yield "shortfall", f"shortfall_mwh is given as {result.shortfall_mwh:g}, and is {energy:g}."


def _money(case: FleetCase, result: FleetResult) -> Findings:
    total = 0.0
    for member in case.assets:
        given = result.assets[member.name]
        total += (cost := _cost(member, given.power_mw, case.hours))
        if differ(given.cost, cost, 0.01):
            yield "money", f"The cost of asset {member.name!r} is given as {given.cost:g}, and is {cost:g}."
    if differ(result.total_cost, total, 0.01):
        yield "money", f"total_cost is given as {result.total_cost:g}, and is {total:g}."


def _cost(member: Member, power_mw: list[float], hours: float) -> float:
    asset = member.asset
    out_mwh = hours * sum(power for power in power_mw if power > 0)
    in_mwh = out_mwh - hours * sum(power_mw)
    cost = in_mwh * member.charge_cost_per_mwh + out_mwh * member.discharge_cost_per_mwh
    if isinstance(asset, BatteryAsset) and asset.ageing:
        depth = asset.soc_max - asset.soc_min
        cycles = out_mwh / (asset.discharge_efficiency * depth * asset.energy_mwh)
        life_used = cycles * cycle_damage(asset.ageing, depth)
        cost += life_used * asset.ageing.replacement_cost_per_mwh * asset.energy_mwh
    return cost + (in_mwh + out_mwh) * asset.wear_cost_per_mwh
