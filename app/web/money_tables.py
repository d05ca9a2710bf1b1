"""A station's money in whole amounts that add up on screen."""

from collections.abc import Sequence
from dataclasses import dataclass

from app.engines.station.config import Station
from app.schema import Schema
from app.web.formatting import adding_up

SOURCES = {
    "pfr_revenue": "Regulation",
    "reserve_revenue": "Reserves",
    "energy_revenue": "Energy",
    "wear_cost": "Wear",
    "penalty": "Penalties",
}
_COSTS = ("wear_cost", "penalty")


@dataclass(frozen=True)
class Row:
    label: str
    amounts: Sequence[float | None]
    is_total: bool = False


def sources_of(station: Station, accounts: Sequence[Schema | None]) -> list[str]:
    """Those that the station has now, and any that it had then."""
    has = {
        "pfr_revenue": station.pfr,
        "reserve_revenue": station.reserves,
        "energy_revenue": True,
        "wear_cost": station.battery.wear_cost_per_mwh,
    }
    return [name for name in SOURCES if has.get(name) or any(getattr(one, name, None) for one in accounts)]


def signed(accounts: Schema | None, source: str) -> float | None:
    """A cost is negative. A plan expects no penalty, and so has no such field."""
    amount: float | None = None if accounts is None else getattr(accounts, source, 0.0)
    return -amount if amount and source in _COSTS else amount


def revenue_rows(station: Station, columns: Sequence[Schema | None]) -> list[Row]:
    """The battery's revenue by source, and its total."""
    sources = sources_of(station, columns)
    cells = [_with_total([signed(column, source) for source in sources]) for column in columns]
    labels = [*(SOURCES[source] for source in sources), "Total"]
    return [Row(label, row, label == "Total") for label, *row in zip(labels, *cells, strict=True)]


def station_rows(columns: Sequence[Schema | None]) -> list[Row]:
    """The whole station at its meter, beside the same station with no battery."""

    def parts(column: Schema | None) -> list[float | None]:
        whole, added = (getattr(column, name, None) for name in ("station_revenue", "battery_value"))
        if whole is None or added is None:
            return [None] * 3
        return [round(whole) - round(added), round(added), round(whole)]

    without, added, whole = zip(*map(parts, columns), strict=True)
    return [
        Row("With no battery", without),
        Row("The battery adds", added),
        Row("Whole station", whole, True),
    ]


def _with_total(amounts: Sequence[float | None]) -> list[float | None]:
    known = [amount for amount in amounts if amount is not None]
    if len(known) < len(amounts):
        return [*amounts, None]
    return [*adding_up(known), round(sum(known))]
