"""The reserve that a station has sold, and what that asks of its battery."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Self

import numpy as np

from app.engines.station.config import Station
from app.engines.station.limits import Limits
from app.engines.station.reserves import Reserve
from app.series.grid import Floats, filled, from_ms
from app.series.kinds import RESERVE_AWARD, RESERVE_PRICE, SeriesKind
from app.series.samples import Samples
from app.series.tracks import offer_track
from app.series.versions import newest_spans
from app.series.view import SeriesView


def price_kind(product: str) -> SeriesKind:
    return SeriesKind(f"{RESERVE_PRICE}.{product}")


def award_kind(product: str) -> SeriesKind:
    return SeriesKind(f"{RESERVE_AWARD}.{product}")


def sold(series: SeriesView, product: str, start_ms: int, end_ms: int) -> Samples:
    """Spans of MW. An offer stands until an award replaces it, whichever was stored last."""
    layers = (series.spans(track, start_ms, end_ms) for track in (offer_track(product), award_kind(product)))
    return newest_spans(
        Samples.join([replace(one, issued=np.full(len(one), rank)) for rank, one in enumerate(layers)])
    )


def splits_a_block(station: Station, product: Reserve, awards: Samples) -> datetime | None:
    """The first moment inside a block at which the awards begin, end or change."""
    joined = (awards.time[1:] == awards.end[:-1]) & (awards.value[1:] == awards.value[:-1])
    for edge in map(
        from_ms, np.union1d(awards.time[np.append(True, ~joined)], awards.end[np.append(~joined, True)])
    ):
        days = (station.date_of(edge) + timedelta(days=n) for n in (-1, 0, 1))
        if all(edge not in block for day in days for block in product.blocks(day, station.zone)):
            return edge
    return None


@dataclass(frozen=True)
class Needs:
    """Per MW sold, with one entry for each of the station's products. Up is discharge."""

    full_up: Floats
    """With `full_down`, the power of a full response."""
    full_down: Floats
    power_up: Floats
    """With `power_down`, that and the power that is kept to restore SOC."""
    power_down: Floats
    stored_mwh: Floats
    """The energy to keep in store, for endurance."""
    room_mwh: Floats

    @classmethod
    def of(cls, station: Station) -> Self:
        battery = station.battery
        rows = [
            (
                *(p.full_up, p.full_down, p.power_up_per_mw, p.power_down_per_mw),
                p.endurance_up_minutes / 60 / battery.discharge_efficiency,
                p.endurance_down_minutes / 60 * battery.charge_efficiency,
            )
            for p in station.reserves
        ]
        return cls(*np.array(rows).reshape(-1, 6).T)

    def that_fits(self, sold_mw: Floats, up_mw: Floats, down_mw: Floats) -> Floats:
        """Rows are steps and columns products. Those that act in a direction that is short are cut alike."""
        for full, room in ((self.full_up, up_mw), (self.full_down, down_mw)):
            needed = sold_mw @ full
            share = np.where(needed > room + 1e-9, room / np.maximum(needed, 1e-12), 1.0)
            sold_mw = np.where(full > 0, sold_mw * share[:, None], sold_mw)
        return sold_mw


def connection_room(station: Station, limits: Limits, output_mw: Floats) -> tuple[Floats, Floats]:
    """The discharge and the charge that the connection leaves for reserves. A curtailable plant gives way."""
    most = 0.0 if station.is_curtailable else filled(output_mw, station.plant_mw)
    return np.maximum(limits.export_mw - most, 0.0), np.maximum(limits.import_mw + filled(output_mw), 0.0)
