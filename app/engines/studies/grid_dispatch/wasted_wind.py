"""Wind that storage loses is as wasted as wind that is curtailed, and costs the same.

Otherwise a battery would cycle, and hold reserve that nobody needs, only to turn surplus wind into heat.
"""

from typing import Any

from pyomo.core import Binary, Block, ConstraintList, NonNegativeReals, VarList, quicksum, value

from app.engines.studies.grid_dispatch.battery_model import BatteryModel

# Wasting wind in storage would cost exactly as much as curtailing it. This makes curtailing the choice.
_TIE_BREAK = 1e-4


class WastedWind:
    """`reducible_mw` is the supply in each step that could be turned down in place of wind.

    In a step that curtails wind, every loss counts. In any other, those count that only wind can have fed:

        lost >= loss share * (charge - reducible),   lost >= every loss - reducible

    No more is lost than the wind that is scheduled.
    """

    def __init__(
        self, block: Block, batteries: list[BatteryModel], wind_mw: list[Any], reducible_mw: list[Any]
    ) -> None:
        block.lost_mw, block.flags = VarList(domain=NonNegativeReals), VarList(domain=Binary)
        block.rows = rows = ConstraintList()
        self._steps: list[tuple[Any, Any, Any]] = []
        least_share = min(battery.loss_share for battery in batteries)
        most = sum(battery.most_loss_mw for battery in batteries)
        for t, (wind, reducible) in enumerate(zip(wind_mw, reducible_mw, strict=True)):
            if not (forecast := wind.ub) or not most:
                continue
            cycling = quicksum(battery.loss_share * battery.charge_mw[t] for battery in batteries)
            losses = cycling + quicksum(battery.reserve_loss_mw(t) for battery in batteries)
            lost, curtails = block.lost_mw.add(), block.flags.add()
            self._steps.append((curtails, lost, reducible))
            rows.add(wind + forecast * curtails >= forecast)
            if forecast < most:
                loses_all = block.flags.add()
                rows.add(lost - wind + forecast * (1 - loses_all) >= 0)
                lost = lost + most * loses_all
            rows.add(lost - losses + most * (1 - curtails) >= 0)
            rows.add(lost - losses + reducible >= 0)
            rows.add(lost - cycling + least_share * reducible >= 0)
        self.flags: list[Any] = list(block.flags.values())
        self.total_mw: Any = (1 + _TIE_BREAK) * quicksum(block.lost_mw.values())

    def allow_curtailing(self) -> bool:
        """Set the flag of each step that loses wind and could curtail it for the same cost. True if any."""
        unset = [
            curtails
            for curtails, lost, reducible in self._steps
            if curtails.value < 0.5 and lost.value > 1e-6 and value(reducible) < 1e-6
        ]
        for curtails in unset:
            curtails.set_value(1)
        return bool(unset)
