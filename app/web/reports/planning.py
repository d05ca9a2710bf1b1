"""Size and cost by case, and how the cheapest plan runs its typical days."""

from collections.abc import Iterator

from app.engines.studies.storage_planning.result import PlanCosts, PlanningResult, StoragePlan
from app.engines.studies.storage_planning.tables import cases_table, days_table, plans_of
from app.series.table import Table
from app.web import charts
from app.web.charts import Chart, Trace, colour
from app.web.formatting import money, number, words
from app.web.reports.report import (
    Column,
    Figure,
    Report,
    as_percent,
    gap_figure,
    page_table,
    thermal_stack,
    time_axis,
)

_MAX_DAYS_DRAWN = 6
_MAX_POWERS_DRAWN = 5
_COST_COLOURS = (
    charts.THERMAL[0],
    charts.ORANGE,
    charts.RENEWABLE,
    charts.PURPLE,
    charts.RED,
    charts.BATTERY,
)
_ITEMS = {item: words(item) for item in PlanCosts.model_fields} | {"startup_shutdown": "Starts and stops"}


def describe(result: PlanningResult) -> Report:
    cheapest, best = min(result.cases.items(), key=lambda item: item[1].total_cost)
    name, currency = _case_name(cheapest), result.currency
    size = f"{_size(best.power_mw)} MW / {_size(best.energy_mwh)} MWh" if best.power_mw else "no battery"
    answer = f"The cheapest case is {name.lower()}: {size}, at {money(best.total_cost, currency)} a year."
    figures = [Figure("Storage", money(best.costs.storage, currency), "a year")]
    if baseline := result.cases.get("no_storage"):
        saving = money(baseline.total_cost - best.total_cost, currency)
        figures.append(Figure("Saving", saving, "a year, against no storage"))
    if alone := result.joint_without_storage:
        share = money(alone.total_cost - result.cases["joint"].total_cost, currency)
        figures.append(Figure("Saving from the battery", share, "against joint with no battery"))
    if near := best.similar_sizes:
        power = f"{_size(near.min_power_mw)} to {_size(near.max_power_mw)} MW"
        energy = f"{_size(near.min_energy_mwh)} to {_size(near.max_energy_mwh)} MWh"
        figures.append(Figure("About the same cost", power, energy))
    figures.append(gap_figure(best.status, best.gap))
    plans = {_case_name(case): plan for case, plan in plans_of(result).items()}
    drawn = [*_case_charts(plans, currency), *_size_chart(name, best, currency), *_days(result, name, best)]
    warnings = sorted(result.warnings, key=lambda warning: warning.code != "case_unsolved")
    return Report(result.name, answer, figures, drawn, _tables(result), warnings, result.violations)


def _case_name(case: str) -> str:
    return "Joint, with no battery" if case == "joint_without_storage" else words(case)


def _size(value: float) -> str:
    """With the decimals that it has: sizes may step by a fraction of a MW."""
    return number(value, 3).rstrip("0").rstrip(".")


def _case_charts(plans: dict[str, StoragePlan], currency: str) -> Iterator[Chart]:
    names, each = list(plans), plans.values()
    costs = [
        Trace(label, [getattr(plan.costs, item) / 1e6 for plan in each], shade, "bar")
        for (item, label), shade in zip(_ITEMS.items(), _COST_COLOURS, strict=True)
    ]
    yield Chart("Cost by case", names, "", f"Million {currency} a year", costs)
    sizes = [
        Trace("Power, MW", [plan.power_mw for plan in each], charts.BATTERY, "bar"),
        Trace("Energy, MWh", [plan.energy_mwh for plan in each], charts.SKY, "bar"),
    ]
    yield Chart("Size by case", names, "", "MW or MWh", sizes, decimals=1, stacked=False)
    shed = [Trace("Expected", [plan.expected_shed_mw for plan in each], charts.RED, "bar")]
    yield Chart("Load shed after a fault, expected", names, "", "MW", shed)


def _size_chart(name: str, plan: StoragePlan, currency: str) -> Iterator[Chart]:
    millions = {(size.power_mw, size.energy_mwh): size.total_cost / 1e6 for size in plan.sizes}
    powers, energies = (sorted({size[k] for size in millions}) for k in (0, 1))
    nearest = sorted(sorted(powers, key=lambda mw: abs(mw - plan.power_mw))[:_MAX_POWERS_DRAWN])
    lines = [
        Trace(f"{_size(mw)} MW", [millions.get((mw, mwh)) for mwh in energies], colour(k), "dots")
        for k, mw in enumerate(nearest)
    ]
    if len(millions) > 1:
        yield Chart(
            f"{name}: cost around the best size", energies, "MWh", f"Million {currency} a year", lines
        )


def _days(result: PlanningResult, name: str, plan: StoragePlan) -> Iterator[Chart]:
    days = sorted(zip(result.typical_days, plan.days, strict=True), key=lambda pair: -pair[0].days_per_year)
    for typical, day in days[:_MAX_DAYS_DRAWN]:
        hours, _ = time_axis(len(typical.load_mw), result.step_seconds)
        wind = [offered - cut for offered, cut in zip(typical.wind_mw, day.curtailed_mw, strict=True)]
        stack = [
            *thermal_stack({unit: group.power_mw for unit, group in day.units.items()}),
            Trace("Wind", wind, charts.RENEWABLE, "area"),
            *charts.battery_areas(day.battery.power_mw),
            Trace("Load", typical.load_mw, charts.INK, "step"),
        ]
        title = f"{name}: {day.name}, {typical.days_per_year:g} days a year"
        yield Chart(title, hours, "Hour of the day", "MW", stack, decimals=1)
        standby = {step.step: step.expected_shed_mw for step in day.standby_steps}
        support = [
            Trace("The battery could add", day.battery.emergency_mw, charts.BATTERY, "step"),
            Trace("Expected shedding", [standby.get(t) for t in range(len(wind))], charts.RED, "step"),
        ]
        yield Chart(f"Emergency support: {day.name}", hours, "Hour of the day", "MW", support)


def _tables(result: PlanningResult) -> list[Table]:
    def millions(cost: float) -> str:
        return number(cost / 1e6, 2)

    costs = {item: Column(label, millions, f"{item}_cost") for item, label in _ITEMS.items()}
    by_case = [
        Column("Case", _case_name, "case"),
        Column("MW", _size, "power_mw"),
        Column("MWh", _size, "energy_mwh"),
        *costs.values(),
        Column("Total", millions, "total_cost"),
        Column("Gap", as_percent(2), "gap"),
    ]
    by_day = [
        Column("Case and day", lambda case, day: f"{_case_name(case)}: {day}", "case", "day"),
        *(column for item, column in costs.items() if item != "storage"),
        Column("Peak-valley ratio", as_percent(1), "peak_valley_ratio"),
    ]
    unit = f"million {result.currency} a year"
    return [
        page_table(f"Size, and cost in {unit}", cases_table(result).records(), by_case),
        page_table(f"By typical day, in {unit}", days_table(result).records(), by_day),
    ]
