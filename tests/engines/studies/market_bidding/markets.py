"""Small markets that can be worked by hand, and random ones full of ties."""

import numpy as np

from app.engines.solver.progress import unreported
from app.engines.studies.market_bidding.case import MarketCase
from app.engines.studies.market_bidding.run import run_market
from app.schema import parse_data


def block(quantity_mw, price):
    return {"quantity_mw": quantity_mw, "price_per_mwh": price}


def unit(name, *blocks, up=None, down=None, must_run_mw=0):
    return {
        "name": name,
        "must_run_mw": must_run_mw,
        "energy": [block(*each) for each in blocks],
        "up": up and block(*up),
        "down": down and block(*down),
    }


def market(load_mw, units=None, *, up=None, down=None, deviations=None, **fields):
    """By default, 100 MW each at 20, 50 and 90. `up` and `down` are MW wanted at up to 300."""
    return {
        "load_mw": load_mw,
        "price_floor_per_mwh": -40,
        "price_cap_per_mwh": 1000,
        "units": units or [unit("base", (100, 20)), unit("mid", (100, 50)), unit("peak", (100, 90))],
        "up_demand": [block(up, 300)] if up else [],
        "down_demand": [block(down, 300)] if down else [],
        "scenarios": [{"name": str(k), "deviation_mw": mw} for k, mw in enumerate(deviations or [0])],
    } | fields


def plant(**changes):
    return {
        "power_mw": 40,
        "energy_mwh": 40,
        "soc_min": 0,
        "soc_max": 1,
        "charge_efficiency": 1,
        "discharge_efficiency": 1,
        "initial_soc": 0,
    } | changes


def bid(period=1, **products):
    """Each product is (MW, price)."""
    fields = {"period": period}
    for name, (quantity_mw, price) in products.items():
        fields |= {f"{name}_mw": quantity_mw, f"{name}_price_per_mwh": price}
    return fields


def case(**fields):
    return parse_data(MarketCase, fields)


def run(**fields):
    return run_market(case(**fields), unreported)


def clear(market, *bids, **fields):
    return run(mode="clearing", market=market, bids=list(bids), **fields)


def codes(notices):
    return {notice.code for notice in notices}


def random_market(seed, periods):
    """Round numbers, so that quantities land on steps and prices tie. It runs from surplus to scarcity."""
    rng = np.random.default_rng(seed)

    def tens(low, high, count=None):
        return np.asarray(10 * rng.integers(low, high + 1, count)).tolist()

    units = [
        unit(
            f"unit {k}",
            *zip(tens(0, 5, 2), sorted(tens(-2, 12, 2)), strict=True),
            up=(tens(0, 4), tens(0, 3)),
            down=(tens(0, 4), tens(0, 3)),
            must_run_mw=tens(0, 1),
        )
        for k in range(4)
    ]
    return market(
        tens(4, 26, periods),
        units,
        up=tens(0, 5, periods),
        down=tens(0, 5, periods),
        deviations=[tens(-6, 6, periods) for _ in range(3)],
        wind_mw=tens(0, 8, periods),
        flexible_demand=[block(tens(0, 2), tens(0, 12))],
    )
