"""The dispatch stack, who holds which reserve, and the frequency after a failure."""

from collections.abc import Iterable, Iterator, Sequence

from app.engines.studies.grid_dispatch.result import BatteryResult, FrequencyResult, GridResult
from app.engines.studies.grid_dispatch.tables import battery_power_mw, costs_table, import_mw, variant_tables
from app.series.table import Table
from app.web import charts
from app.web.charts import Chart, Positions, Trace, limit, percents, step
from app.web.formatting import money, number, words
from app.web.reports import grid_network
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

_Axis = tuple[Positions, str]
_IMPORTS, _UNSERVED = "#2a9d9f", "#b00020"
_ITEMS = {"curtailment": "Curtailment, and wind lost in storage"}


def describe(result: GridResult) -> Report:
    answer = f"The schedule costs {money(result.total_cost, result.currency)}."
    figures = [gap_figure(result.status, result.gap)]
    hours, steps = result.step_seconds / 3600, len(result.load_mw)
    if result.unserved_mw:
        unserved = number(sum(result.unserved_mw) * hours, 1, "MWh")
        answer += f" It leaves {unserved} of load unserved." if max(result.unserved_mw) > 1e-3 else ""
        figures.append(Figure("Load unserved", unserved))
    if result.network:
        answer += f" {grid_network.answer(result.network)}"
        figures += grid_network.figures(result.network, result.currency)
    if frequency := result.frequency:
        insecure = len(frequency.insecure_steps)
        where = f"breaks a limit in {insecure} of {steps} steps" if insecure else "holds in every step"
        answer += f" In simulation, the frequency {where}."
        rocof, most = max(frequency.rocof_hz_per_s), frequency.max_rocof_hz_per_s
        nadir = "collapse" if frequency.collapsed_steps else number(min(frequency.nadir_hz), 3, "Hz")
        figures += [
            Figure("Model", result.model),
            Figure("Lowest nadir", nadir, f"limit {frequency.min_hz:g} Hz"),
            Figure("Highest RoCoF", number(rocof, 3, "Hz/s"), f"limit {most:g} Hz/s"),
        ]
    if result.wind:
        figures.append(Figure("Wind curtailed", number(sum(result.wind.curtailed_mw) * hours, 0, "MWh")))
    used = sum(any(unit.on) for unit in result.units.values())
    figures.append(Figure("Units used", f"{used} of {len(result.units)}"))
    drawn = list(_charts(result, time_axis(steps, result.step_seconds)))
    return Report(result.name, answer, figures, drawn, _tables(result), result.warnings, result.violations)


def _charts(result: GridResult, time: _Axis) -> Iterator[Chart]:
    yield Chart("Dispatch", *time, "MW", _stack(result), decimals=1, wide=True)
    if result.network:
        yield from grid_network.network_charts(result.network, result.currency, time)
    if result.frequency:
        yield from _frequency_charts(result.frequency, time)
    if reserves := _reserves(result):
        yield Chart("Reserves held", *time, "MW", reserves, decimals=1)
    for name, battery in result.all_batteries.items():
        yield _soc_chart("State of charge" if result.battery else f"State of charge of {name}", battery, time)
        settings = [
            step("Droop gain, MW/Hz", battery.droop_gain_mw_per_hz, charts.BLUE),
            step("Virtual inertia, MW·s/Hz", battery.virtual_inertia_mws_per_hz, charts.PURPLE),
        ]
        if result.battery or result.frequency:
            title = "The battery's settings" if result.battery else f"Settings of {name}"
            yield Chart(title, *time, "MW/Hz or MW·s/Hz", settings, decimals=1)
    of_reserves = [
        ("Spinning reserve", result.prices.spinning_per_mwh, charts.GREEN),
        ("SFR", result.prices.sfr_per_mwh, charts.PURPLE),
    ]
    prices = [step("Energy", result.prices.energy_per_mwh, charts.PRICE)]
    prices += [step(name, per_mwh, shade) for name, per_mwh, shade in of_reserves if any(per_mwh)]
    yield Chart("Marginal prices", *time, f"{result.currency}/MWh", prices)
    if result.budget_sweep:
        sweep = sorted(result.budget_sweep, key=lambda one: one.budget)
        cost = [Trace("Total cost", [one.total_cost for one in sweep], charts.BLUE, "dots")]
        budgets = [one.budget for one in sweep]
        yield Chart("Cost by wind budget", budgets, "Budget Γ, steps", result.currency, cost, decimals=0)


def _stack(result: GridResult) -> list[Trace]:
    stack = thermal_stack({name: unit.power_mw for name, unit in result.units.items()})
    if result.wind:
        stack.append(Trace("Wind", result.wind.power_mw, charts.RENEWABLE, "area"))
    if result.renewable_mw:
        stack.append(Trace("Renewables", result.renewable_mw, charts.RENEWABLE, "area"))
    stack += charts.battery_areas(battery_power_mw(result))
    traded = import_mw(result)
    others = [
        ("Imports", [max(mw, 0.0) for mw in traded], _IMPORTS),
        ("Exports", [min(mw, 0.0) for mw in traded], _IMPORTS),
        ("Unserved load", result.unserved_mw or [], _UNSERVED),
    ]
    stack += [Trace(name, mw, shade, "area") for name, mw, shade in others if any(mw)]
    return [*stack, step("Load", result.load_mw, charts.INK)]


def _frequency_charts(frequency: FrequencyResult, time: _Axis) -> Iterator[Chart]:
    nadir = [step("Simulated", frequency.nadir_hz, charts.BLUE), limit("Limit", frequency.min_hz)]
    if frequency.formula_nadir_hz:
        nadir.append(step("The paper's formula", frequency.formula_nadir_hz, charts.GREY, dashed=True))
    note = (
        "The simulation stops 5 Hz down: there, the frequency collapses." if frequency.collapsed_steps else ""
    )
    yield Chart("Nadir after the worst failure", *time, "Hz", nadir, note, decimals=3)
    most = frequency.max_rocof_hz_per_s
    rocof = [step("Simulated", frequency.rocof_hz_per_s, charts.BLUE), limit("Limit", most)]
    span = (0.0, 1.15 * max(most, *frequency.rocof_hz_per_s))
    yield Chart("RoCoF after the worst failure", *time, "Hz/s", rocof, decimals=3, y_range=span)


def _reserves(result: GridResult) -> list[Trace]:
    def total(series: Iterable[Sequence[float]]) -> list[float]:
        return [sum(held) for held in zip(*series, strict=True)]

    units = result.units.values()
    held = [
        ("Units, PFR", total(unit.pfr_mw for unit in units), charts.ORANGE),
        ("Units, SFR", total(unit.sfr_mw for unit in units), charts.GREY),
    ]
    batteries = result.all_batteries.values()
    held += [
        ("Battery, FFR", total(battery.ffr_mw for battery in batteries), charts.PURPLE),
        ("Battery, PFR", total(battery.pfr_mw for battery in batteries), charts.BLUE),
        ("Battery, SFR", total(battery.sfr_mw for battery in batteries), charts.SKY),
    ]
    return [Trace(name, mw, shade, "area") for name, mw, shade in held if any(mw)]


def _soc_chart(title: str, battery: BatteryResult, time: _Axis) -> Chart:
    soc = [
        Trace("Every reserve called", percents([None, *battery.soc_end]), charts.BATTERY),
        Trace("None called", percents([None, *battery.soc_end_uncalled]), charts.SKY),
        limit("Limits", 100 * battery.soc_max),
        limit("Limits", 100 * battery.soc_min, in_legend=False),
    ]
    return Chart(title, *time, "%", soc, decimals=1, y_range=(-2, 102))


def _tables(result: GridResult) -> list[Table]:
    costs = costs_table(result)
    item, cost = costs.columns
    paid = [row for row in costs.records() if round(row[cost]) or row[item] == "total"]
    columns = [
        Column("Item", lambda name: _ITEMS.get(name) or words(name), item),
        Column(result.currency, number, cost),
    ]
    network = grid_network.tables(result.network, result.currency) if result.network else []
    return [*network, *_variants(result), page_table("Cost by item", paid, columns)]


def _variants(result: GridResult) -> list[Table]:
    def name(change: str | float, why_unsolved: str | None) -> str:
        label = words(change) if isinstance(change, str) else f"Wind budget {change:g}"
        return f"{label}. {why_unsolved}" if why_unsolved else label

    def cost(amount: float | None, status: str) -> str:
        return status if amount is None else number(amount)

    columns = [
        Column("Variant", name, "change", "detail"),
        Column(f"Cost, {result.currency}", cost, "total_cost", "status"),
        Column("Against this schedule", number, "extra_cost"),
        Column("Gap", as_percent(2), "gap"),
        Column("Insecure steps", number, "insecure_steps"),
    ]
    rows = [
        {**row, "change": row[table.columns[0]]}
        for table in variant_tables(result)
        for row in table.records()
    ]
    return [page_table("The same system with one thing changed", rows, columns)] if rows else []
