"""The dispatch tree, and how a target was split down it."""

from app.engines.studies.fleet_dispatch.result import FleetResult
from app.engines.studies.fleet_dispatch.tables import tree_table
from app.series.table import Table
from app.web import charts
from app.web.charts import Chart, Trace, colour, negated, percents, step
from app.web.formatting import money, number, words
from app.web.reports.report import Column, Figure, Report, as_number, gap_figure, page_table, time_axis

_MAX_LINES = 8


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
    return Report(
        result.name, answer, figures, _charts(result), [_tree(result)], result.warnings, result.violations
    )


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
    largest = sorted(result.assets.items(), key=lambda item: -item[1].ratings.energy_mwh)[:_MAX_LINES]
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


def _tree(result: FleetResult) -> Table:
    def indented(name: str, depth: int) -> str:
        return "\N{EM SPACE}" * 2 * (depth - 1) + f"└─ {name}" if depth else name

    columns = [
        Column("Centre or asset", indented, "name", "depth"),
        Column("Level", str, "level"),
        Column("Kind", lambda kind: kind.replace("_", " "), "kind"),
        Column("Discharged, MWh", as_number(1), "discharged_mwh"),
        Column("Charged, MWh", as_number(1), "charged_mwh"),
        Column(f"Cost, {result.currency}", number, "cost"),
    ]
    return page_table("The dispatch tree", tree_table(result).records(), columns)
