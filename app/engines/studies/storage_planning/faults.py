"""The sets of units that can trip together, and how likely each is."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.engines.studies.storage_planning.case import PlanningCase, Sampling
from app.series.grid import Floats

Flags = NDArray[np.bool_]
_DRAWS_AT_A_TIME = 10_000


@dataclass(frozen=True)
class FaultList:
    """One row for each fault, and one column for each unit of the fleet."""

    tripped: Flags
    probability: Floats
    offline_out: Flags | Floats
    """The chance that an offline unit would have tripped too, had it been online."""


class Fleet:
    """The units one by one. Of a group with n units online, those are its first n."""

    def __init__(self, case: PlanningCase) -> None:
        counts = [unit.count for unit in case.units]
        self.group = np.repeat(np.arange(len(counts)), counts)
        self.rank = np.concatenate([np.arange(count) for count in counts])
        self.min_mw = self.spread([unit.min_mw for unit in case.units])
        self.max_mw = self.spread([unit.max_mw for unit in case.units])
        self.inertia_mws = self.spread([unit.inertia_s * unit.max_mw for unit in case.units])
        self._rate = self.spread([unit.forced_outage_rate for unit in case.units])
        self._most, sampling = case.faults.max_simultaneous, case.faults.sampling
        self._frequency: Floats | None = None
        if sampling:
            self._outages, self._frequency = self._drawn(sampling)
        else:
            self._outages = self._enumerated()

    def spread(self, by_group: Sequence[Any]) -> Floats:
        return np.asarray(by_group, dtype=np.float64)[self.group]

    def online(self, counts: Sequence[int]) -> Flags:
        return self.rank < self.spread(counts)

    def faults(self, online: Flags) -> FaultList:
        """Every way in which 1 to k of these units trip. Units trip independently."""
        if self._frequency is not None:
            tripped = self._outages & online
            lost = tripped.sum(axis=1)
            kept = (lost >= 1) & (lost <= self._most)
            return FaultList(tripped[kept], self._frequency[kept], self._outages[kept] & ~online)
        tripped = self._outages[~self._outages[:, ~online].any(axis=1)]
        odds = np.where(tripped, self._rate / (1 - self._rate), 1.0).prod(axis=1)
        offline_out = np.broadcast_to(self._rate * ~online, tripped.shape)
        return FaultList(tripped, odds * (1 - self._rate[online]).prod(), offline_out)

    def beyond_k(self, online: Flags) -> float:
        """The chance that more than k of these units trip, which no case counts."""
        exactly = np.ones(1)
        for rate in self._rate[online]:
            exactly = np.convolve(exactly, [1 - rate, rate])
        return float(exactly[self._most + 1 :].sum())

    def _enumerated(self) -> Flags:
        can_trip = np.flatnonzero(self._rate).tolist()
        sets = [units for k in range(1, self._most + 1) for units in combinations(can_trip, k)]
        outages = np.zeros((len(sets), len(self._rate)), dtype=bool)
        for row, units in enumerate(sets):
            outages[row, units] = True
        return outages

    def _drawn(self, sampling: Sampling) -> tuple[Flags, Floats]:
        """Drawn once for the whole fleet, so that every step and every plan meets the same draws."""
        generator = np.random.default_rng(sampling.seed)
        draws = [
            generator.random((min(_DRAWS_AT_A_TIME, sampling.samples - done), len(self._rate))) < self._rate
            for done in range(0, sampling.samples, _DRAWS_AT_A_TIME)
        ]
        outages, times = np.unique(np.concatenate(draws), axis=0, return_counts=True)
        return outages, times / sampling.samples
