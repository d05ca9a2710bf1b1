"""The planes found so far under one typical day's expected shedding. They hold for every size."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from app.engines.solver.budget import SearchBudget
from app.engines.studies.storage_planning.evaluator import System
from app.engines.studies.storage_planning.shedding import Plane, PreFault

_KEPT_PER_STEP = 12
_ANTICIPATED_PER_STEP = 8
_TOLERANCE_MW = 1e-5


class Planes:
    """No more are added once the search's time is up."""

    def __init__(self, system: System, budget: SearchBudget) -> None:
        self._system, self._budget = system, budget
        self.by_step: dict[int, list[Plane]] = {t: [] for t in system.standby_steps}
        """Those that were binding most recently come last."""

    def refine(self, states: Mapping[int, PreFault], tolerance_mw: float) -> bool:
        """Add planes wherever the shedding is underestimated by more than this. Says whether any was."""
        system, added = self._system, False
        for t, state in states.items():
            if self._budget.deadline.has_passed:
                # The planes may still be too low, so a solve with them is not the last word.
                return True
            planes = self.by_step[t]
            height = max((plane(state) for plane in planes), default=0.0)
            highest = [plane for plane in planes if plane(state) >= height - _TOLERANCE_MW]
            planes[:] = [plane for plane in planes if plane not in highest] + highest
            plane = system.post_fault(state).plane()
            if plane(state) > max(height, 0.0) + max(tolerance_mw, _TOLERANCE_MW):
                planes.append(plane)
                added = True
        return added

    def anticipate(self, states: Mapping[int, PreFault]) -> None:
        """Add planes for the commitments nearest to these, which a search would otherwise find one by one."""
        for t, state in states.items():
            for nearby in self._nearby(state):
                if self._budget.deadline.has_passed:
                    return
                plane = self._system.post_fault(nearby).plane()
                if plane(nearby) > max((known(nearby) for known in self.by_step[t]), default=0.0):
                    self.by_step[t].append(plane)

    def _nearby(self, state: PreFault) -> list[PreFault]:
        """The same output from a unit more, a unit fewer, or both. All headroom is held as reserve."""
        fleet, output_mw = self._system.fleet, state.output_mw.sum()
        counts = np.bincount(fleet.group, weights=state.online)
        moves = np.vstack([np.zeros_like(counts), np.eye(len(counts))])
        changed = (counts + moves[:, None] - moves).reshape(-1, len(counts))
        options = np.unique(fleet.rank < changed[:, fleet.group], axis=0)
        low_mw, high_mw = options @ fleet.min_mw, options @ fleet.max_mw
        able = np.flatnonzero((low_mw <= output_mw) & (output_mw < high_mw))
        nearby = []
        for index in able[np.argsort(high_mw[able], kind="stable")][:_ANTICIPATED_PER_STEP]:
            online, spare = options[index], (high_mw[index] - output_mw) / (high_mw[index] - low_mw[index])
            reserve_mw = spare * (fleet.max_mw - fleet.min_mw) * online
            output = fleet.max_mw * online - reserve_mw
            nearby.append(replace(state, online=online, output_mw=output, reserve_mw=reserve_mw))
        return nearby

    def thin(self) -> None:
        for planes in self.by_step.values():
            del planes[:-_KEPT_PER_STEP]
