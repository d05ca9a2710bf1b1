"""Say when a station that is sent prices is planned on its tariff instead."""

import numpy as np

from app.engines.station.case import PlanCase
from app.engines.station.scheduling.market_inputs import means
from app.engines.station.tariff import tariff_prices
from app.schema import Notice
from app.series.kinds import SeriesKind
from app.series.samples import OPEN_END_MS
from app.series.view import SeriesView


def with_tariff_warning(case: PlanCase, series: SeriesView) -> PlanCase:
    station, grid = case.station, case.grid
    if not station.tariff or case.kind == "holding" or not len(series.last(SeriesKind.PRICE, OPEN_END_MS)):
        return case
    has_tariff = ~np.isnan(tariff_prices(station.tariff, grid, station.zone))
    on_tariff = np.flatnonzero(np.isnan(means(series, SeriesKind.PRICE, grid)) & has_tariff)
    if not len(on_tariff):
        return case
    detail = (
        f"No price has been sent for {len(on_tariff)} of {grid.count} steps, "
        f"first at {case.show(int(on_tariff[0]))}. They are planned on the tariff in the station's settings."
    )
    warning = Notice(code="planned_on_tariff", detail=detail)
    return case.model_copy(update={"warnings": [*case.warnings, warning]})
