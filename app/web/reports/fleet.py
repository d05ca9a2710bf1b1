"""The dispatch tree, and how a target was split down it."""

from collections.abc import Iterator

from app.engines.studies.fleet_dispatch.result import FleetResult
from app.series.table import Cell, Table
from app.web import charts
from app.web.charts import Chart, Trace, colour, negated, percents, step
from app.web.formatting import money, number, words
from app.web.reports.report import Figure, Report, gap_figure, time_axis

_MOST_LINES = 8


def describe(result: FleetResult) -> Report:
    short = sum(abs(value) > 1e-6 for value in result.shortfall_mw)
    answer = f"The fleet under {result.target_centre} follows its target in full."
    if short:
        answer = (
            f"The fleet under {result.target_centre} falls short of its target in {short} of "
            f"{len(result.target_mw)} steps, by {number(result.shortfall_mwh, 1, 'MWh')} in all."
        )
    figures = [
        Figure("Cost of the assets", money(result.total_cost, result.currency)),
        Figure("Largest shortfall", number(max(map(abs, result.shortfall_mw)), 1, "MW")),
        Figure("Centres", number(len(result.centres))),
        Figure("Assets", number(len(result.assets))),
        gap_figure(result.status, result.gap),
    ]
    columns = [
        "Centre or asset",
        "Level",
        "Kind",
        "Discharged, MWh",
        "Charged, MWh",
        f"Cost, {result.currency}",
    ]
    tree = Table("The dispatch tree", columns, list(_branch(result, result.target_centre, "", "")))
    return Report(result.name, answer, figures, _charts(result), [tree], result.warnings, result.violations)


def _charts(result: FleetResult) -> list[Chart]:
    time = time_axis(len(result.target_mw), result.step_seconds, result.start)
    top, unit = result.centres[result.target_centre], "MW, discharge positive"

    following = [
        step("Instruction", top.power_mw, charts.PLAN),
        step("Target", result.target_mw, charts.INK, dashed=True),
        step("Shortfall", result.shortfall_mw, charts.RED),
        step("Could discharge", top.flexibility.discharge_mw, charts.GREEN, dashed=True),
        step("Could charge", negated(top.flexibility.charge_mw), charts.PURPLE, dashed=True),
    ]
    below = {name: one.power_mw for name, one in result.centres.items() if one.parent == result.target_centre}
    split = [
        step(name, mw, colour(k))
        for k, (name, mw) in enumerate({**below, "Own assets": top.own_assets_mw}.items())
    ]
    sides = [step(words(side), mw, colour(k)) for k, (side, mw) in enumerate(result.power_by_side_mw.items())]
    largest = sorted(result.assets.items(), key=lambda item: -item[1].ratings.energy_mwh)[:_MOST_LINES]
    soc = [Trace(name, percents([None, *asset.soc]), colour(k)) for k, (name, asset) in enumerate(largest)]
    return [
        Chart(
            f"Target and instruction: {result.target_centre}", *time, unit, following, decimals=1, wide=True
        ),
        Chart("Split to the centres below", *time, unit, split, decimals=1),
        Chart("By side of the system", *time, unit, sides, decimals=1),
        Chart(
            "State of charge of the largest assets", *time, "%", soc, decimals=1, y_range=(-2, 102), wide=True
        ),
    ]


def _branch(result: FleetResult, name: str, lead: str, indent: str) -> Iterator[list[Cell]]:
    def row(label: str, level: str, kind: str, power_mw: list[float], cost: float) -> list[Cell]:
        hours = result.step_seconds / 3600
        energy = (sum(max(sign * mw, 0.0) for mw in power_mw) * hours for sign in (1, -1))
        return [label, level, kind, *(number(mwh, 1) for mwh in energy), number(cost)]

    centre = result.centres[name]
    yield row(lead + name, centre.level, "centre", centre.power_mw, centre.cost)
    assets = [(key, asset) for key, asset in result.assets.items() if asset.centre == name]
    children = [key for key, child in result.centres.items() if child.parent == name]
    for position, (key, asset) in enumerate(assets, start=1):
        fork = "└─ " if position == len(assets) and not children else "├─ "
        yield row(
            indent + fork + key, asset.level, asset.technology.replace("_", " "), asset.power_mw, asset.cost
        )
    for child in children:
        fork, rail = ("└─ ", "     ") if child == children[-1] else ("├─ ", "│   ")
        yield from _branch(result, child, indent + fork, indent + rail)
