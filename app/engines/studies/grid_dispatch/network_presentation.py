"""Writes up a dispatch's network. The flows are the checker's, and the prices are the model's."""

from collections.abc import Iterator

import numpy as np

from app.engines.components.network.checker import NO_OUTAGE, TOLERANCE_MW, Flows, overloads
from app.engines.components.network.network import Network
from app.engines.studies.grid_dispatch.case import GridCase
from app.engines.studies.grid_dispatch.dispatch import Dispatch
from app.engines.studies.grid_dispatch.result import BindingLimit, BusResult, LineResult, NetworkResult
from app.schema import Notice
from app.series.grid import Floats

_MOST_NAMED = 10


def listed(values: Floats) -> list[float]:
    """Rounded below the solver's noise, and with no negative zeros."""
    rounded: list[float] = (np.round(values, 6) + 0.0).tolist()
    return rounded


def network_result(case: GridCase, network: Network, solved: Dispatch, flows: Flows) -> NetworkResult:
    schedule, (studied, skipped) = solved.schedule, network.outages()
    load, injection = case.bus_load_mw, schedule.injection_mw(case)
    buses = {
        bus.name: BusResult(
            price_per_mwh=listed(solved.prices.nodal[place]),
            load_mw=listed(load[place]),
            unserved_mw=listed(schedule.unserved_mw[place]),
            renewable_mw=listed(schedule.renewable_mw[place]),
            injection_mw=listed(injection[place]),
        )
        for place, bus in enumerate(network.buses)
    }
    lines = {
        line.name: LineResult(
            from_bus=line.from_bus,
            to_bus=line.to_bus,
            limit_mw=line.limit_mw,
            emergency_limit_mw=line.outage_limit_mw,
            flow_mw=listed(flows.intact_mw[place]),
            overload_mw=listed(flows.overload_mw[place]),
            worst_outage=[_name(network, lost) for lost in flows.worst_outage[place]] if studied else None,
            outage_flow_mw=listed(flows.after_outage_mw[place]) if studied else None,
            outage_overload_mw=listed(flows.outage_overload_mw[place]) if studied else None,
        )
        for place, line in enumerate(network.lines)
    }
    return NetworkResult(
        buses=buses,
        lines=lines,
        binding=_binding(network, solved, flows),
        skipped_outages=[network.lines[place].name for place in skipped],
    )


def network_warnings(network: Network, flows: Flows) -> Iterator[Notice]:
    if skipped := [network.lines[place].name for place in network.outages()[1]]:
        more = f" and {len(skipped) - _MOST_NAMED} more" if len(skipped) > _MOST_NAMED else ""
        detail = (
            "The schedule is not secured against outages that split the network: "
            f"{', '.join(skipped[:_MOST_NAMED])}{more}."
        )
        yield Notice(code="outages_skipped", detail=detail)
    if network.overload_cost_per_mwh and (first := next(overloads(network, flows), None)):
        excess = np.maximum(flows.overload_mw, flows.outage_overload_mw)
        detail = (
            f"Lines are overloaded in {excess.any(axis=0).sum()} of {excess.shape[1]} steps, by up to "
            f"{excess.max():,.1f} MW. The first is in {first.detail}."
        )
        yield Notice(code="overload", detail=detail)


def _name(network: Network, place: int) -> str | None:
    return None if place == NO_OUTAGE else network.lines[place].name


def _binding(network: Network, solved: Dispatch, flows: Flows) -> list[BindingLimit]:
    """Every limit that has a price, and each line's worst state if that reaches its limit."""
    found: dict[tuple[int, int, int], tuple[float, float, float]] = {}
    for place, line in enumerate(network.lines):
        intact, after = flows.intact_mw[place], flows.after_outage_mw[place]
        normal_mw, emergency_mw = line.limit_mw or np.inf, line.outage_limit_mw or np.inf
        is_full = np.abs(intact) >= normal_mw - TOLERANCE_MW
        for step in np.flatnonzero(is_full).tolist():
            found[step, place, NO_OUTAGE] = (intact[step], normal_mw, 0.0)
        # An outage that leaves a full line as it was is not worth naming.
        is_news = ~is_full | (np.abs(after - intact) > TOLERANCE_MW) | (emergency_mw < normal_mw)
        for step in np.flatnonzero(is_news & (np.abs(after) >= emergency_mw - TOLERANCE_MW)).tolist():
            found[step, place, flows.worst_outage[place, step]] = (after[step], emergency_mw, 0.0)
    for limit, price in solved.prices.lines.items():
        key = (limit.step, limit.line, NO_OUTAGE if limit.outage is None else limit.outage)
        overload = (flows.overload_mw if limit.outage is None else flows.outage_overload_mw)[
            limit.line, limit.step
        ]
        found[key] = (limit.direction * (limit.limit_mw + overload), limit.limit_mw, price)
    return [
        BindingLimit(
            step=step,
            line=network.lines[place].name,
            outage=_name(network, outage),
            flow_mw=round(flow_mw, 6),
            limit_mw=limit_mw,
            shadow_price_per_mwh=round(price, 6),
        )
        for (step, place, outage), (flow_mw, limit_mw, price) in sorted(found.items())
    ]
