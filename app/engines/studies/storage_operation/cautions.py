"""What an analyst should know before trusting a schedule's revenue."""

from collections.abc import Iterator

import numpy as np

from app.engines.components.storage.technologies import BatteryAsset
from app.engines.studies.storage_operation.case import OperationCase
from app.engines.studies.storage_operation.site import Site
from app.schema import Notice
from app.series.grid import Floats

_LONGEST_MONTH_DAYS = 31.1
_NOISE = 0.005


def ageing_cautions(case: OperationCase) -> Iterator[Notice]:
    asset = case.asset
    if not (isinstance(asset, BatteryAsset) and asset.ageing and asset.ageing.replacement_cost_per_mwh):
        return
    if not asset.ageing.is_convex(asset.soc_max - asset.soc_min):
        detail = (
            "Damage per cycle is not convex in depth. The schedule is optimised for the convex curve "
            "below it, and the ageing that is reported uses the curve as given."
        )
        yield Notice(code="cycle_life_not_convex", detail=detail)


def tariff_cautions(case: OperationCase, site: Site, grid_mw: Floats) -> Iterator[Notice]:
    """Where the revenue rests on a setting that the case leaves out."""
    more_import = np.maximum(np.maximum(-grid_mw, 0) - np.maximum(-site.export_mw, 0), 0)
    more_export = np.maximum(grid_mw, 0) - np.maximum(site.export_mw, 0)
    spared = case.hours * float(np.minimum(more_export, 0) @ np.minimum(site.price + site.premium, 0))
    if case.curtailable is None and spared > _NOISE:
        detail = (
            f"The asset is credited with {spared:,.2f} {case.currency} for taking renewable output at "
            "negative prices. A plant that can curtail saves that with no storage. "
            "Set curtailable to true or false."
        )
        yield Notice(code="curtailment_assumed", detail=detail)
    if case.import_price is None and not case.import_fee_per_mwh:
        paid = -case.hours * float(more_import @ np.minimum(site.price, 0))
        sold = (
            case.hours * float(np.maximum(more_export, 0) @ np.maximum(site.price, 0)) if case.load_mw else 0
        )
        if paid > _NOISE or sold > _NOISE:
            what = (
                f"is paid {paid:,.2f} {case.currency} to import" if paid > _NOISE else "exports past a load"
            )
            detail = (
                f"Import and export have one price, and the asset {what}. "
                "If import costs more, set import_fee_per_mwh or import_price."
            )
            yield Notice(code="import_price_assumed", detail=detail)
    days = case.steps * case.hours / 24
    if case.demand_charge_per_mw and case.billing_period == "horizon" and days > _LONGEST_MONTH_DAYS:
        detail = (
            f"The demand charge is paid on one peak in {days:,.0f} days. "
            "For a monthly bill, set billing_period."
        )
        yield Notice(code="one_billing_period", detail=detail)
