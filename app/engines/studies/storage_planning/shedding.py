"""The least load that must be shed after a fault, and planes that lie below its expected value.

The lower level of Chen et al. (Eqs. 22-24) has a closed form. It always pays to call all the reserve
and all the emergency power, and the shedding is then the larger of what Eqs. 9 and 10 ask for.
"""

from dataclasses import dataclass

import numpy as np

from app.engines.studies.storage_planning.case import Frequency
from app.engines.studies.storage_planning.faults import FaultList, Flags, Fleet
from app.series.grid import Floats

# The cone's slope is infinite where inertia or reserve is zero, so the tangent is taken just above zero.
_LEAST_INERTIA_MWS = 1e-2
_LEAST_RESERVE_MW = 1e-4


@dataclass(frozen=True)
class PreFault:
    """The system just before a fault. Arrays have one entry for each unit of the fleet."""

    load_mw: float
    online: Flags
    output_mw: Floats
    reserve_mw: Floats
    emergency_mw: float
    battery_inertia_mws: float


@dataclass(frozen=True, eq=False)
class Plane:
    """A linear function of a `PreFault` that is never above its expected shedding, whatever is online."""

    constant: float
    online: Floats
    output: Floats
    reserve: Floats
    emergency: float
    battery_inertia: float

    def __call__(self, state: PreFault) -> float:
        units = self.online @ state.online + self.output @ state.output_mw + self.reserve @ state.reserve_mw
        battery = self.emergency * state.emergency_mw + self.battery_inertia * state.battery_inertia_mws
        return float(self.constant + units + battery)


class PostFault:
    """What each fault leaves. A tripped unit takes its output, inertia and reserve with it."""

    def __init__(self, frequency: Frequency, fleet: Fleet, state: PreFault, faults: FaultList) -> None:
        self.faults, self._fleet, self._moment = faults, fleet, state
        self._left = left = np.maximum(1 - faults.tripped, 0.0)
        self.loss_mw: Floats = faults.tripped @ state.output_mw
        self.reserve_mw: Floats = left @ state.reserve_mw
        self.inertia_mws: Floats = left @ (fleet.inertia_mws * state.online) + state.battery_inertia_mws
        self._relief = frequency.load_damping_per_hz * frequency.max_steady_deviation_hz
        self._cone = (
            4 * frequency.max_deviation_hz / (frequency.nominal_hz * frequency.primary_response_time_s)
        )
        deficit_mw = self.loss_mw - state.emergency_mw
        self._steady_mw = (deficit_mw - self.reserve_mw - self._relief * state.load_mw) / (1 - self._relief)
        self._nadir_mw = deficit_mw - np.sqrt(self._cone * self.inertia_mws * self.reserve_mw)
        self.shed_mw: Floats = np.maximum(np.maximum(self._steady_mw, self._nadir_mw), 0.0)
        self.expected_mw = float(faults.probability @ self.shed_mw)

    def plane(self) -> Plane:
        """The tangent to the expected shedding over these faults, which is convex.

        Eq. 10 enters through sqrt(cone * H * R) <= (k * H + cone * R / k) / 2, which holds for any k > 0.
        """
        faults, fleet, left = self.faults, self._fleet, self._left
        weight = faults.probability * (self.shed_mw > 0)
        by_nadir = weight * (self._nadir_mw >= self._steady_mw)
        by_steady = (weight - by_nadir) / (1 - self._relief)
        by_deficit = by_nadir + by_steady
        reserve_mw = np.maximum(self.reserve_mw, _LEAST_RESERVE_MW)
        k = np.sqrt(self._cone * reserve_mw / np.maximum(self.inertia_mws, _LEAST_INERTIA_MWS))
        by_inertia, by_reserve = by_nadir * k / 2, by_nadir * self._cone / (2 * k) + by_steady
        return Plane(
            constant=-by_steady.sum() * self._relief * self._moment.load_mw,
            online=-(by_inertia @ left) * fleet.inertia_mws,
            output=by_deficit @ faults.tripped,
            reserve=-(by_reserve @ left),
            emergency=-by_deficit.sum(),
            battery_inertia=-by_inertia.sum(),
        )
