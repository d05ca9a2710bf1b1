"""A day's reserve offers, and what became of them."""

from datetime import date, datetime, timedelta

import numpy as np

from app.engines.station.commitments import award_kind, price_kind
from app.engines.station.config import Station
from app.engines.station.reserves import Reserve
from app.engines.station.schedule import Offer
from app.operations.access.callers import Caller
from app.operations.context import Context
from app.schema import Schema
from app.series.grid import to_ms, with_nulls
from app.series.resample import step_means
from app.series.tracks import offer_track
from app.series.view import SeriesView
from app.store import stations
from app.store.series import StoredTracks


class StandingOffer(Offer):
    price: float | None
    """The newest price for the block: a forecast before the auction, and its result afterwards."""
    awarded_mw: float | None
    """Null until an award is sent. Until then the offer counts as sold."""
    gate: datetime
    is_final: bool
    """Whether the gate has closed. Before that, a new day-ahead run may change the offer."""


class Offers(Schema):
    station_id: str
    date: date
    currency: str
    offers: list[StandingOffer]


def get_offers(context: Context, caller: Caller, station_id: str, day: date | None) -> Offers:
    """Every block that has an offer or an award. The default day is tomorrow."""
    caller.require("read", station_id)
    now = context.clock()
    with context.database.reading() as connection:
        station, series = (
            stations.get(connection, station_id).config,
            SeriesView(StoredTracks(connection, station_id)),
        )
        day = day or station.date_of(now) + timedelta(days=1)
        offers = [
            offer for product in station.reserves for offer in _of_product(station, series, product, day, now)
        ]
    return Offers(station_id=station_id, date=day, currency=station.currency, offers=offers)


def _of_product(
    station: Station, series: SeriesView, product: Reserve, day: date, now: datetime
) -> list[StandingOffer]:
    blocks, gate = product.blocks(day, station.zone), product.gate_of(day, station.zone)
    edges = np.array([to_ms(blocks[0][0]), *(to_ms(end) for _, end in blocks)])
    offered, prices, awards = (
        series.spans(track, int(edges[0]), int(edges[-1]))
        for track in (offer_track(product.name), price_kind(product.name), award_kind(product.name))
    )
    mw, price, awarded = (with_nulls(step_means(spans, edges)) for spans in (offered, prices, awards))
    least = with_nulls(np.append(offered.sigma, np.nan)[offered.covering(edges[:-1])])
    return [
        StandingOffer(
            product=product.name,
            start=station.local(start),
            end=station.local(end),
            mw=mw[n] or 0.0,
            min_price=least[n],
            price=price[n],
            awarded_mw=awarded[n],
            gate=station.local(gate),
            is_final=now >= gate,
        )
        for n, (start, end) in enumerate(blocks)
        if mw[n] is not None or awarded[n] is not None
    ]
