"""Warnings that both scheduling studies give."""

from collections.abc import Iterator

from app.engines.components.storage.compressed_air import CompressedAir
from app.engines.components.storage.ratings import Ratings
from app.engines.components.storage.technologies import Asset
from app.schema import Notice


def asset_cautions(asset: Asset, ratings: Ratings, hours: float) -> Iterator[Notice]:
    least_mwh = {
        "charging": ratings.min_charge_mw * hours * ratings.charge_efficiency,
        "discharging": ratings.min_discharge_mw * hours / ratings.discharge_efficiency,
    }
    for mode, energy in least_mwh.items():
        if energy > ratings.usable_mwh:
            detail = (
                f"One step of {mode} at the minimum power moves {energy:.4g} MWh, and only "
                f"{ratings.usable_mwh:.4g} MWh is usable. Check the asset's size, or use shorter steps."
            )
            yield Notice(code="cannot_run", detail=detail)
    if isinstance(asset, CompressedAir):
        hottest = max(stage.heat_medium_temperature_k for stage in asset.turbine.stages)
        if hottest > asset.compressor_outlet_k:
            detail = (
                f"The heat medium is at {hottest:g} K, and the compressor delivers "
                f"{asset.compressor_outlet_k:.0f} K. The outside heat that this needs has no cost here."
            )
            yield Notice(code="outside_heat", detail=detail)


def search_cautions(status: str, gap: float) -> Iterator[Notice]:
    if status != "optimal":
        detail = (
            f"The search stopped at time_limit_s. The schedule is feasible, and within {gap:.2%} of the best."
        )
        yield Notice(code="gap_not_reached", detail=detail)
