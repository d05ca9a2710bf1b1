"""What a plan is told about reserves: what is sold, which blocks are open, and what they will ask for."""

from dataclasses import dataclass, replace
from datetime import date, datetime

import numpy as np

from app.engines.station.case import OpenBlock, PlanCase, ReserveCase
from app.engines.station.commitments import award_kind, price_kind, sold
from app.engines.station.config import Station
from app.engines.station.forecast.activation import expect_activation
from app.engines.station.forecast.history import FrequencyHistory
from app.engines.station.reserves import Reserve
from app.engines.station.schedule import Schedule
from app.engines.station.scheduling.market_inputs import means
from app.schema import Notice
from app.series.grid import Floats, TimeGrid, to_ms, with_nulls
from app.series.resample import step_means, step_minima
from app.series.samples import Samples
from app.series.tracks import offer_track
from app.series.view import SeriesView


def step_maxima(spans: Samples, grid: TimeGrid) -> Floats:
    """Nothing is sold where there is no offer and no award."""
    return -step_minima(replace(spans, value=-spans.value), grid.edges_ms, 0.0) + 0.0


def sold_by_step(station: Station, series: SeriesView, grid: TimeGrid) -> Floats:
    """With a column for each product."""
    spans = (sold(series, product.name, to_ms(grid.start), to_ms(grid.end)) for product in station.reserves)
    return np.array([step_maxima(one, grid) for one in spans]).reshape(-1, grid.count).T


@dataclass(frozen=True)
class Auctions:
    """The auctions for one day, as a day-ahead run finds them."""

    day: date
    open_products: list[Reserve]

    @classmethod
    def at(cls, station: Station, day: date, now: datetime | None) -> "Auctions":
        """With no `now`, as for a day that is planned after it is over, every gate counts as open."""
        return cls(day, [p for p in station.reserves if now is None or now < p.gate_of(day, station.zone)])


def reserve_cases(
    station: Station,
    series: SeriesView,
    grid: TimeGrid,
    history: FrequencyHistory,
    minutes_uncorrected: int,
    auctions: Auctions | None,
) -> tuple[dict[str, ReserveCase], list[Notice]]:
    cases, warnings = {}, []
    for product, integrals_s in zip(station.reserves, history.activation_s, strict=True):
        committed = step_maxima(sold(series, product.name, to_ms(grid.start), to_ms(grid.end)), grid)
        is_open = bool(auctions and product in auctions.open_products)
        blocks: list[OpenBlock] = []
        if auctions and is_open:
            blocks, unpriced = _open_blocks(station, series, product, auctions.day, grid, committed)
            warnings += _no_price(station, product, unpriced)
        elif auctions:
            warnings += _missed_gate(station, series, product, auctions.day)
        cases[product.name] = ReserveCase(
            sold_mw=committed.tolist(),
            price=with_nulls(means(series, price_kind(product.name), grid)),
            gate_is_open=is_open,
            open_blocks=blocks,
            activation=expect_activation(product, history, integrals_s, minutes_uncorrected),
        )
    return cases, warnings


def offer_versions(case: PlanCase, schedule: Schedule) -> dict[str, Samples]:
    """By track, the offers to store. They replace all earlier ones for the same auction."""
    chosen, versions = {(offer.product, to_ms(offer.start)): offer for offer in schedule.offers}, {}
    for product in (p for p in case.station.reserves if case.reserves[p.name].gate_is_open):
        start, end = np.array(
            [list(map(to_ms, block)) for block in product.blocks(schedule.date, case.station.zone)]
        ).T
        offers = [chosen.get((product.name, time)) for time in start.tolist()]
        least = np.array([offer and offer.min_price for offer in offers], dtype=np.float64)
        mw = [offer.mw if offer else 0.0 for offer in offers]
        versions[offer_track(product.name)] = Samples.of(start, mw, end - start, sigma=least)
    return versions


def _open_blocks(
    station: Station, series: SeriesView, product: Reserve, day: date, grid: TimeGrid, committed: Floats
) -> tuple[list[OpenBlock], list[datetime]]:
    """Also the starts of those with no price. Earlier offers for the blocks are taken out of `committed`."""
    blocks = product.blocks(day, station.zone)
    first, last = blocks[0][0], blocks[-1][1]
    edges_ms = np.array([to_ms(first), *(to_ms(end) for _, end in blocks)])
    price = step_means(series.read(price_kind(product.name), first, last), edges_ms)
    awards = series.read(award_kind(product.name), first, last)
    is_awarded = np.isfinite(step_minima(awards, edges_ms, np.inf))
    auction = slice(max(grid.index(first), 0), grid.index(last))
    committed[auction] = step_maxima(awards, grid)[auction]
    found = [
        (start, end, block_price)
        for (start, end), block_price, awarded in zip(blocks, price.tolist(), is_awarded, strict=True)
        if not awarded and start < grid.end and end > grid.start
    ]
    priced = [
        OpenBlock(start=station.local(s), end=station.local(e), price=p)
        for s, e, p in found
        if not np.isnan(p)
    ]
    return priced, [start for start, _, block_price in found if np.isnan(block_price)]


def _no_price(station: Station, product: Reserve, starts: list[datetime]) -> list[Notice]:
    if not starts:
        return []
    first = station.local(starts[0]).isoformat()
    detail = f"{price_kind(product.name)} is missing for {len(starts)} blocks, first at {first}."
    detail += " They get no offer."
    return [Notice(code="reserve_price_missing", detail=detail)]


def _missed_gate(station: Station, series: SeriesView, product: Reserve, day: date) -> list[Notice]:
    blocks = product.blocks(day, station.zone)
    if len(sold(series, product.name, to_ms(blocks[0][0]), to_ms(blocks[-1][1]))):
        return []
    gate = station.local(product.gate_of(day, station.zone)).isoformat()
    detail = f"The gate of {product.name} closed at {gate} with no offer."
    detail += f" If any was sold, send {award_kind(product.name)}."
    return [Notice(code="gate_closed", detail=detail)]
