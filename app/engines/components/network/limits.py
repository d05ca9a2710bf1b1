"""Line limits as linear constraints on the buses' injections, found as solutions come to need them.

    flow = shift factors * net injections
    flow after an outage = flow + outage distribution factor * flow of the lost line

Few of the lines × outages × steps constraints ever bind, so none is written in advance.
"""

from dataclasses import dataclass

import numpy as np

from app.engines.components.network.network import Network
from app.errors import InvalidInput
from app.series.grid import Floats

_TOLERANCE_MW = 1e-4
_SINGULAR = 1e-9


@dataclass(frozen=True)
class FlowLimit:
    """direction * flow <= limit, for one line in one step"""

    line: int
    outage: int | None
    step: int
    direction: int
    limit_mw: float


class LineLimits:
    """`load_mw` and every injection are by bus and step.

    The loads share any imbalance. So the price of the system's balance is the mean of the nodal prices,
    weighted by load, and no result depends on a choice of slack bus.
    """

    def __init__(self, network: Network, load_mw: Floats) -> None:
        self._load_mw, self._outages = load_mw, network.outages()[0]
        self._slack = (np.abs(load_mw) + 1e-12) / (np.abs(load_mw) + 1e-12).sum(axis=0)
        self._normal_mw = np.array([line.limit_mw or np.inf for line in network.lines])
        self._emergency_mw = np.array([line.outage_limit_mw or np.inf for line in network.lines])
        self._shift = _shift_factors(network)
        self._distribution = _outage_distribution_factors(network, self._shift, self._outages)
        self._column_of = {line: column for column, line in enumerate(self._outages)}

    def exceeded(
        self, supply_mw: Floats, allowed_mw: Floats, most: int, loading: float = 1.0
    ) -> list[tuple[FlowLimit, float]]:
        """Each line's limit, and its limit after its worst outage, with the MW by which a flow passes it.

        `allowed_mw` is the overload that is already paid for: intact and after an outage, then by line and
        step. Each step gives its `most` worst. A `loading` below 1 also finds limits that are nearly reached.
        """
        net = supply_mw - self._load_mw
        flows, found = self._shift @ (net - self._slack * net.sum(axis=0)), []
        limits = np.array([self._normal_mw, self._emergency_mw])
        for step, flow in enumerate(flows.T):
            states, worst = np.array([flow, np.zeros_like(flow)]), np.zeros(len(flow), dtype=int)
            if self._outages:
                after = flow[:, None] + self._distribution * flow[self._outages]
                worst = np.abs(after).argmax(axis=1)
                states[1] = after[np.arange(len(flow)), worst]
            excess = np.abs(states) - loading * limits - allowed_mw[:, :, step]
            over = np.argwhere(excess > _TOLERANCE_MW)
            for state, line in sorted(over.tolist(), key=lambda at: -excess[*at] / limits[*at])[:most]:
                outage = self._outages[worst[line]] if state else None
                direction = 1 if states[state, line] > 0 else -1
                limit = FlowLimit(line, outage, step, direction, float(limits[state, line]))
                found.append((limit, float(excess[state, line])))
        return found

    def factors(self, limit: FlowLimit) -> Floats:
        """By bus: how much nearer to the limit a MW injected there brings the flow."""
        row = self._shift[limit.line]
        if limit.outage is not None:
            row = (
                row
                + self._distribution[limit.line, self._column_of[limit.outage]] * self._shift[limit.outage]
            )
        factors: Floats = limit.direction * (row - row @ self._slack[:, limit.step])
        return factors

    def room_mw(self, limit: FlowLimit) -> float:
        """factors * supply <= room"""
        return limit.limit_mw + float(self.factors(limit) @ self._load_mw[:, limit.step])


def _shift_factors(network: Network) -> Floats:
    """By line and bus: the flow from a MW that enters at the bus and leaves at the first one."""
    from scipy.sparse import csc_array, diags_array
    from scipy.sparse.linalg import splu

    lines, buses = len(network.lines), len(network.buses)
    shift = np.zeros((lines, buses))
    if lines:
        entries = (np.tile([1.0, -1.0], lines), (np.repeat(np.arange(lines), 2), np.ravel(network.ends)))
        incidence = csc_array(entries, shape=(lines, buses))[:, 1:]
        per_angle = diags_array([1 / line.reactance_pu for line in network.lines]) @ incidence
        try:
            shift[:, 1:] = splu(csc_array(incidence.T @ per_angle)).solve(per_angle.T.toarray()).T
        except RuntimeError:
            raise _no_power_flow(network, "") from None
    if np.abs(shift).max(initial=0) > 1 / _SINGULAR:
        raise _no_power_flow(network, "")
    return shift


def _outage_distribution_factors(network: Network, shift: Floats, outages: list[int]) -> Floats:
    """By line and outage: the share of the lost line's flow that moves to the line."""
    ends, columns = np.array(network.ends, dtype=int).reshape(-1, 2)[outages], np.arange(len(outages))
    transfer = shift[:, ends[:, 0]] - shift[:, ends[:, 1]]
    elsewhere = 1 - transfer[outages, columns]
    for column in np.flatnonzero(np.abs(elsewhere) < _SINGULAR * 1e-3):
        raise _no_power_flow(network, f" after the outage of line {network.lines[outages[column]].name}")
    distribution: Floats = transfer / elsewhere
    distribution[outages, columns] = -1.0
    return distribution


def _no_power_flow(network: Network, when: str) -> InvalidInput:
    negative = ", ".join(line.name for line in network.lines if line.reactance_pu < 0)
    cause = (
        f"negative reactances ({negative}) cancel the others" if negative else "reactances differ too widely"
    )
    return InvalidInput("invalid_input", f"network: the power flow has no solution{when}, because {cause}")
