import json
import re
import subprocess
from pathlib import Path

import pytest

from app.engines.solver.progress import unreported
from app.engines.studies.market_bidding.case import MarketCase
from app.engines.studies.market_bidding.example import example
from app.engines.studies.market_bidding.run import run_market
from app.engines.studies.market_bidding.tables import market_tables
from app.errors import InvalidInput
from tests.engines.studies.market_bidding.markets import bid, block, case, clear, codes, market, plant, unit
from tests.support.service import ISDC

DOCUMENTED = [
    json.loads(text)
    for text in re.findall(
        r"```json\n(.*?)```",
        (Path(__file__).parents[4] / "docs/models/market-bidding.md").read_text(),
        re.DOTALL,
    )
]


@pytest.fixture(scope="module")
def solved():
    return run_market(MarketCase.model_validate_json(example().model_dump_json()), unreported)


def replay_example(bids):
    fields = example().model_dump(mode="json") | {"mode": "clearing", "bids": bids}
    return run_market(case(**fields), unreported)


def test_the_example_moves_prices_and_beats_the_price_taker(solved):
    assert (len(solved.bids), len(solved.system.units), len(solved.scenarios)) == (24, 9, 3)
    assert solved.prices != solved.prices_without_plant
    assert solved.replayed_profit > solved.price_taker_profit > 0
    assert solved.search.status == "optimal"
    assert solved.violations == []


def test_the_example_bids_earn_their_claim_when_submitted_as_json(solved):
    replayed = replay_example(json.loads(solved.model_dump_json())["bids"])
    assert replayed.replayed_profit == pytest.approx(solved.claimed_profit, rel=1e-6)
    assert replayed.violations == []
    assert "tied_bid" not in codes(replayed.warnings)


@pytest.mark.parametrize("shift", [-0.004, 0.004])
def test_no_award_or_call_in_the_example_rests_on_a_tie(solved, shift):
    def shifted(name, value):
        if value is None or not name.endswith("per_mwh"):
            return value
        return max(value + shift, 0) if name.startswith(("up", "down")) else value + shift

    replayed = replay_example([{name: shifted(name, value) for name, value in each} for each in solved.bids])
    assert replayed.awards == solved.awards
    assert [s.call_mw for s in replayed.scenarios.values()] == [s.call_mw for s in solved.scenarios.values()]


def test_the_first_table_is_the_bids_and_can_be_read_back(solved):
    tables = market_tables(solved)
    assert [(table.name, len(table.rows)) for table in tables] == [
        ("bids", 24),
        ("awards", 24),
        ("scenarios", 72),
        ("profit", 4),
        ("system", 24),
        ("units", 216),
        ("balancing", 72),
        ("loads", 2),
    ]
    assert all(len(row) == len(table.columns) for table in tables for row in table.rows)
    rows = [dict(zip(tables[0].columns, row, strict=True)) for row in tables[0].rows]
    assert rows[1]["start"].isoformat() == "2025-03-18T01:00:00+08:00"
    assert replay_example(rows).awards == solved.awards


def test_tables_without_a_plant_leave_soc_blank():
    scenarios = market_tables(clear(market([150])))[2]
    assert dict(zip(scenarios.columns, scenarios.rows[0], strict=True))["soc_end"] is None


def test_the_documented_cases_run_over_http(api):
    price_taker, clearing = (api.result("/studies/market-bidding", fields) for fields in DOCUMENTED)
    assert price_taker["claimed_profit"] == pytest.approx(10 * (600 - 20) - 10 * (100 + 20 + 30))
    assert clearing["prices"]["energy_per_mwh"] == [-40, 50, 1000]
    assert clearing["replayed_profit"] == 20 * 40 + 20 * 1000


def test_clearing_runs_from_the_command_line():
    command = [ISDC, "run", "market-bidding", "-"]
    done = subprocess.run(
        command, input=json.dumps(DOCUMENTED[1]), capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["prices"]["energy_per_mwh"] == [-40, 50, 1000]


ONE = market([100])
FORECAST = {"energy_price_per_mwh": [10, 20]}


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"market": None}, "mode clearing needs market"),
        ({"mode": "strategic"}, "mode strategic needs plant"),
        ({"mode": "strategic", "bids": [bid()]}, "set mode to clearing"),
        ({"forecast": FORECAST}, "set mode to price_taker"),
        ({"mode": "price_taker", "plant": plant(), "forecast": FORECAST}, "2 periods, but market has 1"),
        ({"market": market([100], wind_mw=[1, 2])}, "wind_mw has 2 values, but there are 1 periods"),
        ({"market": market([9], [unit("a", ([1, 2], 5))])}, "units.0.energy.0.quantity_mw has 2 values"),
        ({"market": market([100], wind_mw=[None])}, "market.wind_mw.list.0: Input should be a valid number"),
        ({"market": market([9], [unit("a", (5, 50), (5, 20))])}, "'a' must be listed cheapest first"),
        ({"market": market([9], [unit("a", (5, 2000))])}, "period 1: an energy price of unit 'a' is 2000"),
        ({"market": market([9], flexible_demand=[block(1, -99)])}, "flexible_demand is -99, outside"),
        ({"market": market([9], [unit("a"), unit("a")])}, "units has 'a' twice"),
        (
            {"market": market([60, 9], [unit("a", must_run_mw=50)])},
            "period 2: the units' must_run_mw of 50 MW",
        ),
        ({"market": market([9], price_cap_per_mwh=-50)}, "must be at least 1 above price_floor_per_mwh"),
        ({"market": market([9] * 401)}, "at most 400 items"),
        ({"bids": [bid(2)]}, "bids has period 2, but the market has 1"),
        ({"bids": [bid(), bid()]}, "bids has 'period 1' twice"),
        ({"bids": [bid(charge=(5, None))]}, "charge_mw needs charge_price_per_mwh"),
        ({"bids": [bid(up=(5, 1))]}, "up_mw needs discharge_price_per_mwh, at which it is called"),
        ({"bids": [bid(discharge=(5, -41))]}, "period 1: discharge_price_per_mwh is -41, outside"),
        ({"plant": plant(soc_min=0.1)}, "initial_soc 0 is outside the SOC limits, 0.1 to"),
        ({"plant": plant(), "bidding": {"lot_mw": 41}}, "lot_mw is above the plant's power_mw"),
    ],
)
def test_bad_input_is_refused_with_its_cause(fields, message):
    with pytest.raises(InvalidInput, match=re.escape(message)):
        case(**{"mode": "clearing", "market": ONE} | fields)
