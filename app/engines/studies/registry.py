"""The kinds of study on offer."""

from collections.abc import Mapping
from typing import Any

from app.engines.studies.backtest.case import BacktestCase
from app.engines.studies.backtest.example import example as example_backtest
from app.engines.studies.backtest.files import inline_files
from app.engines.studies.backtest.record import attach_stored
from app.engines.studies.backtest.result import BacktestResult
from app.engines.studies.backtest.run import run_backtest
from app.engines.studies.backtest.tables import tables as backtest_tables
from app.engines.studies.economics.case import EconomicsCase
from app.engines.studies.economics.example import example_economics
from app.engines.studies.economics.imported import inline_results
from app.engines.studies.economics.result import EconomicsResult
from app.engines.studies.economics.run import run_economics
from app.engines.studies.economics.tables import economics_tables
from app.engines.studies.fleet_dispatch.case import FleetCase
from app.engines.studies.fleet_dispatch.example import example_fleet
from app.engines.studies.fleet_dispatch.result import FleetResult
from app.engines.studies.fleet_dispatch.run import run_fleet
from app.engines.studies.fleet_dispatch.tables import fleet_tables
from app.engines.studies.grid_dispatch.case import GridCase
from app.engines.studies.grid_dispatch.example import example as example_grid
from app.engines.studies.grid_dispatch.result import GridResult
from app.engines.studies.grid_dispatch.run import run_dispatch
from app.engines.studies.grid_dispatch.tables import result_tables as grid_tables
from app.engines.studies.market_bidding.case import MarketCase
from app.engines.studies.market_bidding.example import example as example_market
from app.engines.studies.market_bidding.result import MarketResult
from app.engines.studies.market_bidding.run import run_market
from app.engines.studies.market_bidding.tables import market_tables
from app.engines.studies.storage_operation.case import OperationCase
from app.engines.studies.storage_operation.example import example_operation
from app.engines.studies.storage_operation.result import OperationResult
from app.engines.studies.storage_operation.run import run_operation
from app.engines.studies.storage_operation.tables import operation_tables
from app.engines.studies.storage_planning.case import PlanningCase
from app.engines.studies.storage_planning.example import example as example_planning
from app.engines.studies.storage_planning.result import PlanningResult
from app.engines.studies.storage_planning.run import plan_storage
from app.engines.studies.storage_planning.tables import tables as planning_tables
from app.engines.studies.study import StoredInput, Study
from app.errors import NotFound

Studies = Mapping[str, Study[Any, Any]]

_ALL: list[Study[Any, Any]] = [
    Study(
        name="backtest",
        summary="Replay each strategy on measured frequency: what it earns, and how often it fails.",
        case_type=BacktestCase,
        result_type=BacktestResult,
        run=run_backtest,
        example=example_backtest,
        tables=backtest_tables,
        inline_files=inline_files,
        stored=StoredInput(station_id=lambda case: case.station_id, attach=attach_stored),
    ),
    Study(
        name="grid-dispatch",
        summary="Dispatch thermal units, wind and a large battery, with simulated frequency security.",
        case_type=GridCase,
        result_type=GridResult,
        run=run_dispatch,
        example=example_grid,
        tables=grid_tables,
    ),
    Study(
        name="storage-planning",
        summary="Size grid storage for peak shaving and emergency frequency support.",
        case_type=PlanningCase,
        result_type=PlanningResult,
        run=plan_storage,
        example=example_planning,
        tables=planning_tables,
    ),
    Study(
        name="storage-operation",
        summary="Schedule one battery, pumped-hydro, hydrogen or compressed-air asset.",
        case_type=OperationCase,
        result_type=OperationResult,
        run=run_operation,
        example=example_operation,
        tables=operation_tables,
    ),
    Study(
        name="economics",
        summary="Appraise a storage project: cash flow, NPV, IRR, payback, levelised cost and sensitivity.",
        case_type=EconomicsCase,
        result_type=EconomicsResult,
        run=run_economics,
        example=example_economics,
        tables=economics_tables,
        inline_files=inline_results,
    ),
    Study(
        name="market-bidding",
        summary="Bid a storage plant into the energy, reserve and balancing markets, or clear given bids.",
        case_type=MarketCase,
        result_type=MarketResult,
        run=run_market,
        example=example_market,
        tables=market_tables,
    ),
    Study(
        name="fleet-dispatch",
        summary="Split a centre's target among the centres and storage assets below it, at least cost.",
        case_type=FleetCase,
        result_type=FleetResult,
        run=run_fleet,
        example=example_fleet,
        tables=fleet_tables,
    ),
]

STUDIES: Studies = {study.name: study for study in _ALL}


def find_study(studies: Studies, kind: str) -> Study[Any, Any]:
    if kind not in studies:
        raise NotFound("unknown_study", f"There is no study {kind!r}. The kinds are: {', '.join(studies)}.")
    return studies[kind]
