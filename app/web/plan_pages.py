"""One version of a plan, with what caused it."""

from dataclasses import replace
from typing import Any

from fastapi import Response

from app.api.downloads import attachment
from app.api.routing import IdPath, StationPath
from app.operations.downloads import DownloadFormat, download_plan
from app.operations.plans.causes import ExplainedPlan, explain_plan
from app.operations.plans.versions import Plan, get_plan_version
from app.operations.stations.settings import get_station
from app.web import charts
from app.web.charts import Chart, Trace, Values, limit, percents, step
from app.web.day_axis import DayAxis
from app.web.money_tables import revenue_rows
from app.web.visit import TheVisit, page_router

router = page_router()


@router.get("/stations/{station_id}/plans/{plan_id}")
def plan_version(visit: TheVisit, station_id: StationPath, plan_id: IdPath) -> Response:
    explained = explain_plan(visit.context, visit.caller, station_id, plan_id)
    plan, station = explained.plan, get_station(visit.context, visit.caller, station_id)
    now = station.local(visit.context.clock())
    axis = DayAxis.of(plan.inputs.station, plan.date, now)
    first = min(one.effective_from for one in (plan, explained.previous) if one)
    return visit.page(
        "plan_version.html",
        station=station,
        today=now.date(),
        explained=explained,
        revenue=revenue_rows(plan.inputs.station, [plan.expected]),
        charts=_charts(explained, replace(axis, start=max(first, axis.start).astimezone(axis.start.tzinfo))),
    )


@router.get("/stations/{station_id}/plans/{plan_id}/file")
def version_file(
    visit: TheVisit, station_id: StationPath, plan_id: IdPath, format: DownloadFormat
) -> Response:
    return attachment(
        download_plan(get_plan_version(visit.context, visit.caller, station_id, plan_id), format)
    )


def _charts(explained: ExplainedPlan, axis: DayAxis) -> list[Chart]:
    plan, grid, station = explained.plan, axis.grid, axis.station
    starts = [grid.time(index) for index in range(grid.count)]
    previous = explained.previous
    if previous and previous.step_seconds != plan.step_seconds:
        previous = None

    def column(version: Plan, name: str) -> list[Any]:
        by_start = {one.start: one for one in version.steps}
        return [getattr(by_start.get(start), name, None) for start in starts]

    def soc(version: Plan) -> Values:
        pairs = zip([None, *column(version, "soc_end")], [*column(version, "soc_start"), None], strict=True)
        return percents([start if end is None else end for end, start in pairs])

    def chart(title: str, unit: str, traces: list[Trace], decimals: int = 2) -> Chart:
        return replace(axis.frame(), title=title, y_title=unit, traces=traces, decimals=decimals)

    versions = [(one, colour) for one, colour in ((previous, charts.GREY), (plan, charts.PLAN)) if one]

    def both(name: str) -> list[Trace]:
        return [step(f"Version {one.version}", column(one, name), colour) for one, colour in versions]

    low, high = (percents([None, *column(plan, name)]) for name in ("soc_low", "soc_high"))
    levels = [
        Trace("Margin", high, charts.PLAN, down_to=low, width=1000 * grid.step_seconds),
        *(Trace(f"Version {one.version}", soc(one), colour) for one, colour in versions),
        limit("Limits", 100 * station.battery.soc_max),
        limit("Limits", 100 * station.battery.soc_min, in_legend=False),
    ]
    drawn = [
        chart("Battery power", "MW, discharge positive", both("power_mw")),
        replace(chart("State of charge", "%", levels, 1), y_range=(0, 100)),
        chart("Price that it was planned on", f"{plan.currency}/MWh", both("price"), 1),
    ]
    if station.renewable:
        drawn.append(chart("Output that it was planned on", "MW", both("renewable_mw")))
    sold = [
        step(
            one.name, [mw.get(one.name) if mw else None for mw in column(plan, "reserves")], charts.colour(n)
        )
        for n, one in enumerate(station.reserves)
    ]
    return drawn + ([chart("Reserves", "MW", sold, 1)] if sold else [])
