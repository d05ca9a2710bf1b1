"""The ways in which the online units can trip, and how likely each is. Units trip independently."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.engines.studies.storage_planning.case import PlanningCase, Sampling
from app.series.grid import Floats, Ints

Flags = NDArray[np.bool_]

# Up to this many outcomes, faults beyond k are costed one by one. Above it, similar ones are merged.
_MAX_EXACT_OUTCOMES = 400
# Similar faults lose capacity within this ratio, and their largest units are in the same band of size.
# A smaller ratio, or more bands, comes closer to the exact shedding and is slower.
_SIMILAR_RATIO, _SIZE_BANDS = 1.06, 12
_NEGLIGIBLE_CHANCE = 1e-9
_CACHED_VALUES = 20_000_000


@dataclass(frozen=True)
class FaultList:
    """One row for each fault. Faults that differ only in which of some identical units trip are one."""

    tripped: Floats
    """For each unit of the fleet, the chance that it is out in this fault.

    An offline unit loses nothing, but has its chance too. So a tangent also holds for other commitments.
    """
    probability: Floats
    is_within_k: Flags


class Fleet:
    """The units one by one. Of a group with n units online, those are its first n."""

    def __init__(self, case: PlanningCase) -> None:
        counts = [unit.count for unit in case.units]
        self.group = np.repeat(np.arange(len(counts)), counts)
        self.rank = np.concatenate([np.arange(count) for count in counts])
        self.min_mw = self.spread([unit.min_mw for unit in case.units])
        self.max_mw = self.spread([unit.max_mw for unit in case.units])
        self.inertia_mws = self.spread([unit.inertia_s * unit.max_mw for unit in case.units])
        self._units, self._most = case.units, case.faults.max_simultaneous
        self._rate = self.spread([unit.forced_outage_rate for unit in case.units])
        self._sample = self._drawn(case.faults.sampling) if case.faults.sampling else None
        self._trips_within_k = np.zeros((0, len(counts)), np.int64) if self._sample else self._up_to_k()
        rows = len(self._trips_within_k) + 3 * _MAX_EXACT_OUTCOMES
        self._enumerated = lru_cache(_CACHED_VALUES // (rows * len(self.group)))(self._enumerate)

    def spread(self, by_group: Sequence[Any]) -> Floats:
        return np.asarray(by_group, dtype=np.float64)[self.group]

    def online(self, counts: Sequence[int]) -> Flags:
        return self.rank < self.spread(counts)

    def faults(self, online: Flags) -> FaultList:
        """Every outcome in which at least one of these units trips."""
        if self._sample is None:
            return self._enumerated(
                tuple(np.bincount(self.group[online], minlength=len(self._units)).tolist())
            )
        outages, frequency = self._sample
        trips = (outages & online).sum(axis=1)
        return FaultList(
            outages[trips > 0].astype(np.float64), frequency[trips > 0], trips[trips > 0] <= self._most
        )

    @property
    def may_merge(self) -> bool:
        """Whether some commitment has too many outcomes to cost one by one."""
        outcomes = math.prod(unit.count + 1 for unit in self._units if unit.forced_outage_rate)
        return self._sample is None and outcomes > _MAX_EXACT_OUTCOMES

    def _enumerate(self, counts: tuple[int, ...]) -> FaultList:
        chances = [_binomial(n, unit.forced_outage_rate) for n, unit in zip(counts, self._units, strict=True)]
        within = self._trips_within_k[(self._trips_within_k <= counts).all(axis=1)]
        chance_within = np.prod([chance[within[:, group]] for group, chance in enumerate(chances)], axis=0)
        beyond, chance_beyond = self._beyond_k(chances)
        share = np.vstack([within, beyond]) / np.maximum(counts, 1)
        return FaultList(
            tripped=np.where(self.online(counts), share[:, self.group], self._rate),
            probability=np.concatenate([chance_within, chance_beyond]),
            is_within_k=np.arange(len(share)) < len(within),
        )

    def _up_to_k(self) -> Ints:
        """How many units of each group trip, for every fault of 1 to k units."""
        groups = [index for index, unit in enumerate(self._units) if unit.forced_outage_rate]
        # Each fault grows from a smaller one, so that none is made that needs more units than there are.
        faults: list[tuple[int, ...]] = [()]
        for fault in faults:
            if len(fault) < self._most:
                faults += [
                    (*fault, group)
                    for group in groups
                    if group >= max(fault, default=0) and fault.count(group) < self._units[group].count
                ]
        trips = np.zeros((len(faults), len(self._units)), np.int64)
        for row, fault in zip(trips, faults, strict=True):
            np.add.at(row, list(fault), 1)
        return trips[1:]

    def _beyond_k(self, chances: Sequence[Floats]) -> tuple[Floats, Floats]:
        """The trips in each group, and the probability, of the outcomes with more than k trips.

        It is an outage table, built a group at a time. Merged outcomes keep their mean trips. Shedding is
        convex in the trips, so a merge can only understate it, and tangents stay below the exact value.
        """
        from scipy.sparse import csr_array

        size_mw = np.array([unit.max_mw for unit in self._units])
        order = [group for group in np.argsort(-size_mw, kind="stable") if len(chances[group]) > 1]
        trips: Floats = np.zeros((1, 0))
        probability: NDArray[Any] = np.ones(1)
        count, band = np.zeros(1, np.int64), np.zeros(1, np.int64)
        for place, group in enumerate(order):
            row, added = np.divmod(np.arange(len(trips) * len(chances[group])), len(chances[group]))
            band = np.where(count[row] == 0, place * _SIZE_BANDS // len(order), band[row])
            trips, count = (
                np.column_stack([trips[row], added]),
                np.minimum(count[row] + added, self._most + 1),
            )
            probability = np.maximum(probability[row] * chances[group][added], 1e-300)
            if len(trips) > _MAX_EXACT_OUTCOMES:
                lost_mw = np.maximum(trips @ size_mw[order[: place + 1]], 1e-6)
                level = np.floor(np.log(lost_mw / 1e-6) / math.log(_SIMILAR_RATIO)).astype(np.int64) + 1
                level[probability < _NEGLIGIBLE_CHANCE] = 0
                key = (level * _SIZE_BANDS + band) * (self._most + 2) + count
                _, first, merged = np.unique(key, return_index=True, return_inverse=True)
                weights = csr_array((probability, (merged, np.arange(len(key)))))
                probability = np.bincount(merged, probability)
                trips, count, band = weights @ trips / probability[:, None], count[first], band[first]
        kept = count > self._most
        by_group = np.zeros((kept.sum(), len(size_mw)))
        by_group[:, order] = trips[kept]
        return by_group, probability[kept]

    def _drawn(self, sampling: Sampling) -> tuple[Flags, Floats]:
        """Drawn once, so that every step and plan meets the same draws. No unit's depend on another's."""
        draws = [
            np.random.default_rng([sampling.seed, zlib.crc32(unit.name.encode()), rank]).random(
                sampling.samples
            )
            < unit.forced_outage_rate
            for unit in self._units
            for rank in range(unit.count)
        ]
        outages, times = np.unique(np.column_stack(draws), axis=0, return_counts=True)
        return outages, times / sampling.samples


def _binomial(count: int, rate: float) -> Floats:
    """The chance of each number of trips that can happen, from none."""
    return np.array(
        [math.comb(count, n) * rate**n * (1 - rate) ** (count - n) for n in range(count + 1 if rate else 1)]
    )
