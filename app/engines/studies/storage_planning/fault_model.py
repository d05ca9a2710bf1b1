"""A day's expected shedding as part of a Pyomo model: the highest of some planes in each standby step."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import Binary, Block, ConstraintList, NonNegativeReals, Var, quicksum

from app.engines.solver.budget import Deadline
from app.engines.solver.highs import Cut, Problem
from app.engines.studies.storage_planning.day_model import DayModel
from app.engines.studies.storage_planning.shedding import Plane, PreFault

# The reserves at which the shedding of fixed faults is linearised, as fractions of the largest unit.
_RESERVE_LEVELS = (0.01, 0.1, 0.25, 0.5, 1.0)


class FixedFaults:
    """Faults keep the sizes and chances that they had in an earlier dispatch, as in the paper.

    It is quick and finds good commitments, but proves nothing. Until `fix` is called, shedding is free.
    """

    def __init__(self, block: Block, day: DayModel) -> None:
        self._block, self._day, self._system = block, day, day.system
        block.expected_shed_mw = Var(self._system.standby_steps, domain=NonNegativeReals)
        block.planes = ConstraintList()
        self.cost: Any = self._system.shedding_price(day.day) * quicksum(block.expected_shed_mw.values())

    def fix(self, states: Mapping[int, PreFault], deadline: Deadline) -> None:
        """It stops at the deadline, since no solve follows that."""
        block, day = self._block, self._day.block
        block.planes.clear()
        for t, state in states.items():
            share = state.online / max(state.online.sum(), 1)
            for level in _RESERVE_LEVELS:
                if deadline.has_passed:
                    return
                reserve_mw = level * float(self._system.fleet.max_mw.max())
                post_fault = self._system.post_fault(replace(state, reserve_mw=reserve_mw * share))
                plane = post_fault.plane()
                change = float(plane.reserve @ share) * (day.reserve_mw[t] - reserve_mw)
                change += float(plane.emergency) * (day.emergency_mw[t] - state.emergency_mw)
                block.planes.add(post_fault.expected_mw + change - block.expected_shed_mw[t] <= 0)


class ExactFaults:
    """Faults follow the dispatch, so the model's bound holds for the evaluator's cost.

    A fault's size is the output of single units, while the day's model knows only each group's total. So
    output and reserve are split by how many units are online, which makes one unit's share linear.
    """

    def __init__(self, block: Block, day: DayModel) -> None:
        self._block, self._day, self._system = block, day, day.system
        fleet, steps = self._system.fleet, self._system.standby_steps
        self._members = [np.flatnonzero(fleet.group == index).tolist() for index in range(len(day.units))]
        places = steps, range(len(fleet.group))
        block.online = Var(*places, domain=Binary)
        # One unit's share, if this unit is the last of its group that is online. Otherwise zero.
        block.above_min_mw = Var(*places, domain=NonNegativeReals)
        block.reserve_mw = Var(*places, domain=NonNegativeReals)
        block.expected_shed_mw = Var(steps, domain=NonNegativeReals)
        block.shares = ConstraintList()
        for t in steps:
            for index in range(len(day.units)):
                self._share_equally(t, index)
            held = quicksum(day.reserve_by_group[index, t] for index in range(len(day.units)))
            block.shares.add(held - day.block.reserve_mw[t] == 0)
            # A variable in no row would be left out of the compiled problem, if shedding were free.
            block.shares.add(block.expected_shed_mw[t] >= 0)
        block.battery_inertia_mws = Var(domain=NonNegativeReals)
        inertia_s = self._system.case.storage.inertia_s
        block.shares.add(block.battery_inertia_mws - inertia_s * day.rating.power_mw == 0)
        self.cost: Any = self._system.shedding_price(day.day) * quicksum(block.expected_shed_mw.values())

    def cut(self, problem: Problem, t: int, plane: Plane) -> Cut:
        """expected shedding - the plane's slopes >= its constant"""
        block = self._block
        variables = [*block.online[t, :], *block.above_min_mw[t, :], *block.reserve_mw[t, :]]
        variables += [self._day.block.emergency_mw[t], block.battery_inertia_mws, block.expected_shed_mw[t]]
        # The last unit's share is also that of every unit before it.
        shares = [
            slope[members].cumsum() for slope in (plane.output, plane.reserve) for members in self._members
        ]
        by_online = plane.online + plane.output * self._system.fleet.min_mw
        slopes = np.concatenate([by_online, *shares, [plane.emergency, plane.battery_inertia, -1.0]])
        return Cut(problem.columns(variables), -slopes, plane.constant)

    def _share_equally(self, t: int, index: int) -> None:
        block, unit, members = self._block, self._day.units[index], self._members[index]
        span_mw = unit.group.unit.max_mw - unit.group.unit.min_mw
        online = [block.online[t, member] for member in members]
        block.shares.add(quicksum(online) - unit.on[t] == 0)
        for member, this, following in zip(members, online, [*online[1:], 0], strict=True):
            is_last = this - following
            block.shares.add(
                block.above_min_mw[t, member] + block.reserve_mw[t, member] - span_mw * is_last <= 0
            )
            if not span_mw:
                block.shares.add(is_last >= 0)
        above_min_mw, self._day.reserve_by_group[index, t] = (
            quicksum(n * share[t, member] for n, member in enumerate(members, 1))
            for share in (block.above_min_mw, block.reserve_mw)
        )
        block.shares.add(above_min_mw - unit.above_min_mw[t] == 0)
