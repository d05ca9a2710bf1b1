"""The site around the asset, as it would run with no storage."""

from dataclasses import dataclass

import numpy as np

from app.engines.components.storage.profiles import by_step
from app.engines.studies.storage_operation.case import OperationCase
from app.series.grid import Floats


@dataclass(frozen=True)
class Site:
    price: Floats
    import_limit_mw: Floats
    export_limit_mw: Floats
    export_mw: Floats
    surplus_mw: Floats
    """The renewable output that the connection cannot take."""
    renewable_mwh: float

    @property
    def peak_import_mw(self) -> float:
        return max(0.0, -float(self.export_mw.min()))


def site_of(case: OperationCase) -> Site:
    renewable = by_step(case.renewable_mw, case.steps, 0.0)
    net = renewable - by_step(case.load_mw, case.steps, 0.0)
    export_limit = by_step(case.export_limit_mw, case.steps, np.inf)
    return Site(
        price=by_step(case.price_per_mwh, case.steps, 0.0),
        import_limit_mw=by_step(case.import_limit_mw, case.steps, np.inf),
        export_limit_mw=export_limit,
        export_mw=np.minimum(net, export_limit),
        surplus_mw=np.maximum(net - export_limit, 0.0),
        renewable_mwh=float(renewable.sum()) * case.hours,
    )
