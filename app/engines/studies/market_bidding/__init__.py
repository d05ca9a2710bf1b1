"""A storage plant's bids in the day-ahead and balancing markets, and the clearing of those markets."""

from app.engines.studies.market_bidding import case, example, result, run, tables
from app.engines.studies.study import Study

STUDY = Study(
    name="market-bidding",
    summary="Bid a storage plant into the energy, reserve and balancing markets, or clear given bids.",
    case_type=case.MarketCase,
    result_type=result.MarketResult,
    run=run.run_market,
    example=example.example,
    tables=tables.market_tables,
)
