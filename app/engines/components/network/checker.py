"""Solves the DC power flow of a schedule, intact and again without each line that may be lost.

It works from the buses' angles, and shares no code with the model's distribution factors.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from app.engines.components.network.network import Network
from app.schema import Notice
from app.series.grid import Floats

TOLERANCE_MW = 1e-3
NO_OUTAGE = -1


@dataclass(frozen=True)
class Flows:
    """By line and step."""

    intact_mw: Floats
    after_outage_mw: Floats
    """After the outage that loads the line most. 0 if no outage is studied."""
    worst_outage: NDArray[np.int_]
    """The place of that outage's line, or `NO_OUTAGE`."""
    overload_mw: Floats
    outage_overload_mw: Floats


def power_flow(network: Network, injection_mw: Floats) -> Flows:
    """`injection_mw` is supply less load, by bus and step. The first bus takes any imbalance."""
    ends = np.array(network.ends, dtype=int).reshape(-1, 2)
    susceptance = np.array([1 / line.reactance_pu for line in network.lines])
    intact = _flows_mw(ends, susceptance, injection_mw)
    after, worst = np.zeros_like(intact), np.full(intact.shape, NO_OUTAGE)
    for lost in network.outages()[0]:
        flows = _flows_mw(ends, np.where(np.arange(len(ends)) == lost, 0.0, susceptance), injection_mw)
        is_worse = np.abs(flows) > np.abs(after) + 1e-7
        after[is_worse], worst[is_worse] = flows[is_worse], lost

    def beyond(flows: Floats, limits: list[float | None]) -> Floats:
        excess = np.abs(flows) - np.array([limit or np.inf for limit in limits])[:, None]
        return np.where(excess > TOLERANCE_MW, excess, 0.0)

    overload = beyond(intact, [line.limit_mw for line in network.lines])
    return Flows(
        intact, after, worst, overload, beyond(after, [line.outage_limit_mw for line in network.lines])
    )


def overloads(network: Network, flows: Flows) -> Iterator[Notice]:
    """In order of step."""
    for step, state, place in np.argwhere(
        np.array([flows.overload_mw, flows.outage_overload_mw]).transpose(2, 0, 1)
    ):
        line, when = network.lines[place], ""
        flow_mw, limit_mw = flows.intact_mw[place, step], line.limit_mw
        if state:
            flow_mw, limit_mw = flows.after_outage_mw[place, step], line.outage_limit_mw
            when = f" after the outage of {network.lines[flows.worst_outage[place, step]].name}"
        detail = (
            f"step {step}: line {line.name} carries {abs(flow_mw):.3f} MW{when}, above its {limit_mw:g} MW"
        )
        yield Notice(code="line_limit", detail=detail)


def _flows_mw(ends: NDArray[np.int_], susceptance: Floats, injection_mw: Floats) -> Floats:
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    (first, second), buses = ends.T, len(injection_mw)
    angles = np.zeros_like(injection_mw)
    if buses > 1:
        places = (
            np.concatenate([first, second, first, second]),
            np.concatenate([first, second, second, first]),
        )
        admittance = csc_array((np.outer([1, 1, -1, -1], susceptance).ravel(), places), shape=(buses, buses))
        angles[1:] = splu(admittance[1:, 1:]).solve(injection_mw[1:])
    flows: Floats = susceptance[:, None] * (angles[first] - angles[second])
    return flows
