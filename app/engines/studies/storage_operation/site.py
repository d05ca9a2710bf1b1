"""The site around the asset: its prices and limits, and how it would run with no storage."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np

from app.engines.components.storage.profiles import by_step
from app.engines.studies.storage_operation.case import OperationCase
from app.series.grid import Floats


@dataclass(frozen=True)
class Bill:
    """The steps whose highest import pays one demand charge."""

    steps: slice
    share: float
    """How much of the billing period the horizon covers. It pays that share of the charge."""


@dataclass(frozen=True)
class Site:
    price: Floats
    import_price: Floats
    premium: float
    import_limit_mw: Floats
    export_limit_mw: Floats
    net_mw: Floats
    """Renewable output less load."""
    surplus_mw: Floats
    """The renewable output that the connection cannot take."""
    most_curtailed_mw: Floats
    """The surplus, and more where a curtailable plant could gain by it."""
    renewable_mwh: float
    bills: list[Bill]

    @cached_property
    def curtailed_mw(self) -> Floats:
        """With no storage. Revenue is linear on each side of zero export, so one of three levels is best."""
        low, high = self.surplus_mw, self.most_curtailed_mw
        levels = np.array([low, np.clip(self.net_mw, low, high), high])
        best = self.revenue_per_hour(self.net_mw - levels, levels).round(9).argmax(axis=0)
        chosen: Floats = levels[best, np.arange(len(best))]
        return chosen

    @property
    def export_mw(self) -> Floats:
        """With no storage."""
        return self.net_mw - self.curtailed_mw

    @property
    def output_value(self) -> Floats:
        """The least that one more MWh of renewable output can earn."""
        return np.minimum(self.price, self.import_price) + self.premium

    def revenue_per_hour(self, export_mw: Floats, curtailed_mw: Floats) -> Floats:
        """At the meter, less the premium that curtailment gives up."""
        return (
            np.where(export_mw > 0, self.price, self.import_price) * export_mw - self.premium * curtailed_mw
        )

    def peaks_mw(self, export_mw: Floats) -> Floats:
        """The highest import in each billing period."""
        return np.array([max(0.0, -float(export_mw[bill.steps].min())) for bill in self.bills])

    def billed_mw(self, export_mw: Floats) -> float:
        return float(self.peaks_mw(export_mw) @ [bill.share for bill in self.bills])


def site_of(case: OperationCase) -> Site:
    renewable, price = (
        by_step(case.renewable_mw, case.steps, 0.0),
        by_step(case.price_per_mwh, case.steps, 0.0),
    )
    net = renewable - by_step(case.load_mw, case.steps, 0.0)
    import_limit = by_step(case.import_limit_mw, case.steps, np.inf)
    export_limit = by_step(case.export_limit_mw, case.steps, np.inf)
    import_price = price + case.import_fee_per_mwh
    if case.import_price is not None:
        import_price = by_step(case.import_price, case.steps, 0.0)
    bills, surplus = _bills(case), np.maximum(net - export_limit, 0.0)
    most_curtailed = surplus
    if case.curtailable:
        # Curtailing can raise the import, but not past its limit or to a new peak that counts.
        most_import = import_limit.copy()
        for bill in bills if case.demand_charge_per_mw or case.objective == "peak_shaving" else ():
            most_import[bill.steps] = np.minimum(most_import[bill.steps], max(0.0, -net[bill.steps].min()))
        may_pay = np.minimum(price, import_price) + case.premium_per_mwh < 0
        most_curtailed = np.where(may_pay, np.clip(net + most_import, surplus, renewable), surplus)
    return Site(
        price=price,
        import_price=import_price,
        premium=case.premium_per_mwh,
        import_limit_mw=import_limit,
        export_limit_mw=export_limit,
        net_mw=net,
        surplus_mw=surplus,
        most_curtailed_mw=most_curtailed,
        renewable_mwh=float(renewable.sum()) * case.hours,
        bills=bills,
    )


def _bills(case: OperationCase) -> list[Bill]:
    """A step belongs to the period in which it starts. Days and months keep the offset of `start`."""
    if case.billing_period == "horizon" or case.start is None:
        return [Bill(slice(0, case.steps), 1.0)]
    step, bills = timedelta(seconds=case.step_seconds), []
    start = case.start.replace(tzinfo=None)
    horizon_end = start + case.steps * step
    begin = start.replace(hour=0, minute=0, second=0, microsecond=0)
    begin = begin.replace(day=1) if case.billing_period == "month" else begin
    while begin < horizon_end:
        end = _next_month(begin) if case.billing_period == "month" else begin + timedelta(days=1)
        first, last = (min(max(-((start - edge) // step), 0), case.steps) for edge in (begin, end))
        if first < last:
            share = (min(end, horizon_end) - max(begin, start)) / (end - begin)
            bills.append(Bill(slice(first, last), share))
        begin = end
    return bills


def _next_month(first_day: datetime) -> datetime:
    return (first_day + timedelta(days=32)).replace(day=1)
