"""Keeps the tangent planes that simulations have given, and makes cuts of those that a solution violates."""

from dataclasses import replace
from typing import Any

import numpy as np

from app.engines.solver.highs import Cut, Problem, Values
from app.engines.studies.grid_dispatch.case import Frequency
from app.engines.studies.grid_dispatch.failures import events
from app.engines.studies.grid_dispatch.frequency import operating_points
from app.engines.studies.grid_dispatch.model import DispatchModel
from app.engines.studies.grid_dispatch.nadir_planes import MARGIN_HZ, tangent_planes
from app.engines.studies.grid_dispatch.swing import simulate
from app.engines.studies.grid_dispatch.unit_reserves import has_many_governors, most_primary_mw
from app.series.grid import Floats

# As shares of the loss. A smaller violation of a known plane does not justify another solve.
_KNOWN_TOLERANCE = 5e-4
_NEW_TOLERANCE = 1e-6
_EFFECTIVE_TOLERANCE = 5e-5
_ABSENT = -1
# How far the battery's share of the loss may lie from that at which a plane was made.
_NEAR_SHARE = 0.05


class NadirCuts:
    """A plane from one step serves the other steps and failures too.

    The battery's PFR is worth more the more of it there is, so a plane from a point with some PFR would
    ask too much of a point with far more. It serves only where the battery's share is much the same.
    """

    def __init__(self, model: DispatchModel, frequency: Frequency, problem: Problem) -> None:
        assert model.security is not None
        self._model, self._frequency, self._problem = model, frequency, problem
        self._events, units, batteries = events(model.case), model.units, model.batteries
        resources: list[list[Any]] = [*model.commitment(), *(unit.pfr_mw for unit in units)]
        resources += [unit.effective_pfr_mw for unit in units]
        resources += [*(each.ffr_mw for each in batteries), *(each.pfr_mw for each in batteries)]
        # A plane values every battery's FFR alike, and likewise their PFR.
        self._repeats = [1] * (3 * len(units)) + [len(batteries)] * 2
        self._first_pfr = len(resources) - len(batteries)
        found = [problem.columns(resource) for resource in resources]
        by_step = np.column_stack([c if c.size else np.full(model.case.steps, _ABSENT) for c in found])
        self._by_step = by_step
        self._most_mw = np.array([most_primary_mw(model.case, unit) for unit in model.case.units])
        self._resources = [by_step.astype(np.int32) for _ in self._events]
        for event, columns in zip(self._events, self._resources, strict=True):
            if event.tripped is not None:
                columns[:, event.tripped + len(units) * np.arange(3)] = _ABSENT
            if event.tripped_battery is not None:
                columns[:, self._first_pfr + event.tripped_battery - np.array([0, len(batteries)])] = _ABSENT
        self._withstood = [problem.columns(variables) for variables in model.security.withstood_mw]
        self._planes: Floats = np.empty((0, len(resources)))
        self._shares: Floats = np.empty(0)

    def violated(self, values: Values, *, simulated: bool) -> list[tuple[int, Cut]]:
        """The plane that each step violates most for each failure. `simulated` first adds new planes.

        A cut's last column is the loss.
        """
        if simulated and not self._add_planes(values):
            return []
        return self.closest(values, 1 - (_NEW_TOLERANCE if simulated else _KNOWN_TOLERANCE))

    def closest(self, values: Values, share: float) -> list[tuple[int, Cut]]:
        """For each step and failure, the known plane that allows least, if below this share of the loss."""
        cuts = []
        for resources, withstood in zip(self._resources, self._withstood, strict=True):
            if not self._planes.size:
                break
            held = np.where(resources == _ABSENT, 0.0, values[resources])
            covered = held[:, self._first_pfr :].sum(axis=1) / np.maximum(values[withstood], 1e-9)
            serves = (self._shares < 1e-9) | (np.abs(covered[:, None] - self._shares) <= _NEAR_SHARE)
            allowed = np.where(serves, held @ self._planes.T, np.inf)
            needed = values[withstood] * share - 1e-6
            for step in np.flatnonzero(allowed.min(axis=1) < needed).tolist():
                plane = self._planes[allowed[step].argmin()]
                used = (resources[step] != _ABSENT) & (np.abs(plane) > 1e-8)
                columns = np.append(resources[step][used], withstood[step])
                cuts.append((step, Cut(columns, np.append(plane[used], -1.0))))
        return cuts

    def effective_reserve_cuts(self, values: Values, steps: set[int]) -> list[Cut]:
        """Further tangents to the units' effective reserve, where the model's few overstate it."""
        cuts = []
        for step in steps:
            on, held, effective = self._by_step[step, : 3 * len(self._most_mw)].reshape(3, -1)
            most_mw = np.maximum(self._most_mw * values[on], 1e-9)
            fill = np.clip(values[held] / most_mw, 0.0, 1.0)
            excess = values[effective] - most_mw * (fill - fill**2 / 2)
            for k in np.flatnonzero((effective != _ABSENT) & (excess > _EFFECTIVE_TOLERANCE * self._most_mw)):
                tangent = np.array([fill[k] ** 2 / 2 * self._most_mw[k], 1 - fill[k], -1.0])
                cuts.append(Cut(np.array([on[k], held[k], effective[k]], dtype=np.int32), tangent))
        return cuts

    def _add_planes(self, values: Values) -> bool:
        """Simulate every step, and take a plane from each that fails."""
        self._problem.load(values)
        case, frequency, schedule = self._model.case, self._frequency, self._model.schedule()
        known, limit_hz = len(self._planes), frequency.allowed_drop_hz - MARGIN_HZ / 4
        for event, withstood in zip(self._events, self._withstood, strict=True):
            points = replace(operating_points(case, frequency, schedule, event), loss_mw=values[withstood])
            if (failing := simulate(points, until_hz=limit_hz).deepest_hz > limit_hz).any():
                points = points.select(failing)
                plain, effective = tangent_planes(case, frequency, points)
                for planes in (plain, effective) if has_many_governors(case) else (plain,):
                    self._planes = np.vstack([self._planes, np.repeat(planes, self._repeats, axis=1)])
                    self._shares = np.append(self._shares, points.pfr_mw / points.loss_mw)
        return len(self._planes) > known
