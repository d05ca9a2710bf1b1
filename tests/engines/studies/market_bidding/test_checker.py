import pytest

from app.engines.studies.market_bidding.checker import check_claim, check_result
from app.engines.studies.market_bidding.result import MarketResult
from tests.engines.studies.market_bidding.markets import bid, case, clear, codes, market, plant, unit

UNITS = [unit("base", (100, 20), down=(50, 3)), unit("peak", (100, 90), up=(50, 5))]
MARKET = market([120], UNITS, up=30, down=30, deviations=[10])


@pytest.mark.parametrize(
    ("offer", "battery", "expected"),
    [
        (bid(discharge=(15, 0)), plant(initial_soc=0.25, final_soc=0), {"soc_limit", "final_soc"}),
        (bid(charge=(30, 99)), plant(initial_soc=0.5), {"soc_limit"}),
        (bid(discharge=(15, 0)), plant(initial_soc=0.5), {"final_soc"}),
        (bid(up=(15, 0), discharge=(0, 500)), plant(initial_soc=0.25), {"reserve_energy"}),
        (bid(down=(15, 0), charge=(0, 0)), plant(initial_soc=0.75), {"reserve_energy"}),
        (bid(charge=(5, 99), up=(10, 0), discharge=(0, 500)), plant(initial_soc=0.5), {"headroom"}),
        (bid(charge=(30, 99), down=(15, 0)), plant(energy_mwh=100), {"headroom"}),
        (bid(charge=(10, 99), discharge=(10, 0)), plant(), {"headroom"}),
        (bid(charge=(10, 99), down=(20, 0), up=(10, 0), discharge=(0, 500)), plant(), set()),
    ],
)
def test_given_bids_are_checked_for_delivery(offer, battery, expected):
    assert codes(clear(MARKET, offer, plant=battery).violations) == expected


@pytest.mark.parametrize(
    ("path", "value", "code"),
    [
        (("prices", "energy_per_mwh", 0), 120, "award"),
        (("scenarios", "0", "call_mw", 0), 11, "call"),
        (("scenarios", "0", "soc_end", 0), 0.9, "soc_balance"),
        (("profit", "total"), 0, "profit"),
        (("claimed_profit",), 5000, "claimed_profit"),
        (("system", "shed_mw", 0), 1, "balance"),
        (("system", "balancing", "0", "curtailed_mw", 0), 1, "balance"),
        (("system", "units", "base", "up_mw", 0), 1, "unit_limit"),
    ],
)
def test_a_falsified_result_is_caught(path, value, code):
    offer = bid(charge=(10, 99), up=(10, 0), discharge=(0, 500))
    part = fields = clear(MARKET, offer, plant=plant()).model_dump()
    for key in path[:-1]:
        part = part[key]
    part[path[-1]] = value
    result, given = MarketResult(**fields), case(mode="clearing", market=MARKET, plant=plant(), bids=[offer])
    found = check_result(given, result.bids, result, result.system)
    assert code in codes(found + check_claim(result.replayed_profit, result.claimed_profit))
