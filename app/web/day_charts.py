"""A station's day in charts, after Figs. 4 and 5 of Hu et al."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle

import numpy as np

from app.engines.station.accounts.settlement import Settlement
from app.engines.station.config import Station
from app.operations.plans.versions import Plan
from app.series.grid import TimeGrid, with_nulls
from app.series.resample import step_means
from app.series.samples import Samples
from app.web import charts
from app.web.charts import Chart, Trace, Values, limit, percents

_PRODUCT_COLOURS = (
    charts.PLAN,
    charts.PRICE,
    charts.RENEWABLE,
    charts.PURPLE,
    charts.ACTUAL,
    charts.DAY_AHEAD,
)


def day_charts(
    station: Station, plan: Plan | None, settlement: Settlement, frequency: Samples, forecast: Samples
) -> list[Chart]:
    # The day may have been planned before the station's step length changed.
    seconds = round(settlement.steps[1].start.timestamp() - settlement.steps[0].start.timestamp())
    grid = TimeGrid.local_day(settlement.date, station.zone, seconds)
    battery, pfr = station.battery, station.regulation
    planned = {step.start: step for step in plan.steps} if plan else {}

    def settled(name: str) -> Values:
        return [getattr(step, name) for step in settlement.steps]

    def from_plan(name: str) -> Values:
        return [getattr(planned.get(step.start), name, None) for step in settlement.steps]

    def at_step_ends(values: Values, first: float | None = None) -> Values:
        return percents([first, *values])

    def over(name: str, values: Values, colour: str) -> Trace:
        return Trace(name, values, colour, "step")

    low_hz, mean_hz, high_hz = _frequency_by_step(frequency, grid)
    frame = _frame(station, grid, settlement)
    power = [
        over("Day-ahead", settled("day_ahead_power_mw"), charts.DAY_AHEAD),
        over("In force (hour-ahead)", settled("planned_power_mw"), charts.PLAN),
        over("Actual, with droop", settled("actual_power_mw"), charts.ACTUAL),
    ]
    soc = [
        Trace(
            "Margin",
            at_step_ends(from_plan("soc_high")),
            charts.PLAN,
            down_to=at_step_ends(from_plan("soc_low")),
        ),
        Trace("Planned", at_step_ends(settled("planned_soc_end"), from_plan("soc_start")[0]), charts.PLAN),
        Trace("Actual", at_step_ends(settled("actual_soc_end")), charts.ACTUAL),
        limit("Limits", 100 * battery.soc_max),
        limit("Limits", 100 * battery.soc_min, in_legend=False),
    ]
    renewable = [
        over("Forecast", with_nulls(step_means(forecast, grid.edges_ms)), charts.RENEWABLE),
        over("Output", settled("renewable_mw"), charts.ACTUAL),
    ]
    if station.is_curtailable:
        renewable.append(over("Limit", from_plan("renewable_limit_mw"), charts.PLAN))
    reach = 1.1 * float(np.abs(frequency.value - pfr.nominal_hz).max(initial=max(pfr.deadband_hz, 0.05)))
    edge = Trace("Deadband", pfr.nominal_hz + pfr.deadband_hz, charts.GREY, dashed=True)
    hertz = [
        Trace("Range", high_hz, charts.PURPLE, down_to=low_hz),
        Trace("Mean", mean_hz, charts.ACTUAL),
        edge,
        replace(edge, values=pfr.nominal_hz - pfr.deadband_hz, in_legend=False),
    ]

    def chart(title: str, unit: str, traces: Sequence[Trace], decimals: int = 2) -> Chart:
        return replace(frame, title=title, y_title=unit, traces=traces, decimals=decimals)

    reserves = [
        over(product.name, [step.reserves.get(product.name) for step in settlement.steps], colour)
        for product, colour in zip(station.reserves, cycle(_PRODUCT_COLOURS))
    ]
    drawn = [
        chart("Battery power", "MW, discharge positive", power),
        replace(chart("State of charge", "%", soc, 1), y_range=(0, 100)),
        chart("Price", f"{station.currency}/MWh", [over("Price", settled("price"), charts.PRICE)], 1),
    ]
    if station.renewable:
        drawn.append(chart("Wind power" if station.renewable.kind == "wind" else "PV power", "MW", renewable))
    if reserves:
        drawn.append(chart("Reserves sold", "MW", reserves, 1))
    if station.answers_frequency:
        span = (pfr.nominal_hz - reach, pfr.nominal_hz + reach)
        drawn.append(replace(chart("Grid frequency", "Hz", hertz, 3), wide=len(drawn) % 2 == 0, y_range=span))
    return drawn


def _frame(station: Station, grid: TimeGrid, settlement: Settlement) -> Chart:
    """Steps are categories, so that an hour that the clock repeats or skips keeps its place."""
    labels: list[str] = []
    for step in settlement.steps:
        label = f"{step.start:%H:%M}"
        labels.append(f"{label} (2)" if label in labels else label)
    labels.append("24:00")
    ticks = [label for label in labels if label.endswith(":00") and int(label[:2]) % 3 == 0]
    running = grid.start < settlement.until < grid.end
    return Chart(
        "",
        labels,
        f"Local time, {station.timezone}",
        "",
        [],
        marker=("Now", (settlement.until - grid.start) / grid.step) if running else None,
        x_axis={"tickvals": ticks, "tickangle": 0, "categoryarray": labels, "range": [0, grid.count]},
    )


def _frequency_by_step(frequency: Samples, grid: TimeGrid) -> tuple[Values, Values, Values]:
    step = np.searchsorted(grid.edges_ms, frequency.time, side="right") - 1
    low, high = np.full(grid.count, np.nan), np.full(grid.count, np.nan)
    np.fmin.at(low, step, frequency.value)
    np.fmax.at(high, step, frequency.value)
    counts = np.bincount(step, minlength=grid.count)
    mean = np.bincount(step, frequency.value, grid.count) / np.where(counts, counts, np.nan)
    return with_nulls(low), with_nulls(mean), with_nulls(high)
