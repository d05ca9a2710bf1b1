"""Run each strategy through the same days, and add up what they did."""

from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from app.engines.solver.progress import Progress, Report, unreported
from app.engines.station.accounts.conditions import Conditions
from app.engines.station.accounts.ledger import Ledger
from app.engines.station.config import Station
from app.engines.station.scheduling.market_inputs import MarketInputs
from app.engines.studies.backtest.case import BacktestCase, Strategy
from app.engines.studies.backtest.foresight import Foresight
from app.engines.studies.backtest.quality import QualityTally
from app.engines.studies.backtest.record import Record, open_record
from app.engines.studies.backtest.replay import Replay
from app.engines.studies.backtest.replayed_day import ReplayedDay, day_conditions
from app.engines.studies.backtest.result import (
    BacktestResult,
    DayAccounts,
    StrategyResult,
    StrategyTraces,
    Traces,
)
from app.errors import InvalidInput
from app.schema import Notice
from app.series.grid import Floats, TimeGrid, with_nulls
from app.series.kinds import SeriesKind


@dataclass
class _Run:
    strategy: Strategy
    replay: Replay | Foresight
    days: list[ReplayedDay] = field(default_factory=list)
    quality: QualityTally = field(default_factory=QualityTally)

    def live(self, station: Station, day: date, conditions: Conditions) -> None:
        grid, replayed = station.day(day), self.replay.live(day, conditions)
        self.quality.add(grid, replayed, conditions.step_integrals(grid))
        self.days.append(replace(replayed, governing=[]))


def run_backtest(case: BacktestCase, report: Report = unreported) -> BacktestResult:
    record = open_record(case)
    station, days = record.station, case.days
    report(Progress(detail="Checking the data"))
    mean_price = _require_data(record, days)
    soc = case.initial_soc if case.initial_soc is not None else station.assumed_soc
    runs = [
        _Run(
            name,
            Foresight(record, days, soc, mean_price)
            if name == "perfect_foresight"
            else Replay(record, name, days, soc),
        )
        for name in dict.fromkeys(case.strategies)
    ]
    shared: list[Floats] = []
    gap_hours = unmetered_hours = 0.0
    for index, day in enumerate(days):
        conditions, grid = day_conditions(record, day), station.day(day)
        for position, run in enumerate(runs):
            report(
                Progress(fraction=(index + position / len(runs)) / len(days), detail=f"{day}, {run.strategy}")
            )
            run.live(station, day, conditions)
        means = (conditions.step_means(v, grid) for v in (conditions.price, conditions.renewable_mw))
        shared.append(np.array([*means, conditions.step_integrals(grid)]))
        gap_hours += float(conditions.hours @ ~conditions.observed) * station.answers_frequency
        unmetered_hours += float(conditions.hours @ ~conditions.metered)
    report(Progress(fraction=1.0, detail="Done"))

    price, renewable, integral = np.concatenate(shared, axis=1).round(4)
    results = {run.strategy: _result(station, run, days, soc, mean_price) for run in runs}
    whole = TimeGrid(station.day(days[0]).start, station.step_seconds, len(price))
    return BacktestResult(
        name=station.name,
        currency=station.currency,
        first_day=days[0],
        last_day=days[-1],
        days=len(days),
        step_seconds=station.step_seconds,
        power_mw=station.battery.power_mw,
        energy_mwh=station.battery.energy_mwh,
        soc_min=station.battery.soc_min,
        soc_max=station.battery.soc_max,
        initial_soc=soc,
        frequency_gap_hours=gap_hours,
        strategies=_against_foresight(results),
        traces=Traces(
            start=[station.local(whole.time(k)) for k in range(whole.count)],
            price=price.tolist(),
            renewable_mw=renewable.tolist(),
            frequency_integral_hz_s=with_nulls(integral),
        ),
        warnings=record.warnings + _data_warnings(gap_hours, unmetered_hours) + _first_of_each(runs),
        violations=[v for run in runs for lived in run.days for v in lived.violations],
    )


def _require_data(record: Record, days: list[date]) -> float:
    """A day that lacks an input even in hindsight cannot be judged. Returns the mean price."""
    station = record.station
    start, end = station.day(days[0]).start, station.day(days[-1]).end
    markets = [MarketInputs.read(station, record.hindsight, station.day(day)) for day in days]
    for market in markets:
        market.require(station)
    if station.answers_frequency and not len(record.hindsight.read(SeriesKind.FREQUENCY, start, end)):
        first_gap = station.local(start).isoformat()
        missing = {
            "series": "frequency",
            "first_gap": first_gap,
            "steps": (end - start) // station.day(days[0]).step,
        }
        detail = f"frequency is missing from {first_gap} to the end of {days[-1]}."
        raise InvalidInput("missing_input", detail, {"missing": [missing]})
    return float(np.concatenate([market.price for market in markets]).mean())


def _result(
    station: Station, run: _Run, days: list[date], initial_soc: float, mean_price: float
) -> StrategyResult:
    def trace(name: str) -> Floats:
        return np.asarray(np.concatenate([getattr(lived, name) for lived in run.days]).round(6) + 0.0)

    stored_value = (run.days[-1].soc_end[-1] - initial_soc) * station.battery.energy_mwh * mean_price
    return StrategyResult(
        **dict(Ledger.total([lived.ledger for lived in run.days]).accounts(stored_value)),
        share_of_foresight=None,
        forecast=run.quality.summary(),
        by_day=[
            DayAccounts(
                **dict(lived.ledger.accounts()),
                date=day,
                droop_coefficient=lived.droop_coefficient,
                droop_limited_by=lived.droop_limited_by,
                soc_end=lived.soc_end[-1],
            )
            for day, lived in zip(days, run.days, strict=True)
        ],
        traces=StrategyTraces(
            day_ahead_power_mw=with_nulls(trace("day_ahead_mw")),
            ordered_power_mw=trace("ordered_mw").tolist(),
            battery_power_mw=trace("battery_mw").tolist(),
            soc_end=trace("soc_end").tolist(),
            renewable_used_mw=trace("used_mw").tolist(),
            reserves_mw=dict(
                zip((p.name for p in station.reserves), trace("reserves_mw").T.tolist(), strict=False)
            ),
            failed_seconds=(trace("failed_hours") * 3600).round(1).tolist(),
        ),
    )


def _against_foresight(results: dict[Strategy, StrategyResult]) -> dict[Strategy, StrategyResult]:
    best = results.get("perfect_foresight")
    if best is None or (best.battery_value or 0.0) <= 0:
        return results
    return {
        name: result.model_copy(
            update={"share_of_foresight": (result.battery_value or 0.0) / (best.battery_value or 1.0)}
        )
        for name, result in results.items()
    }


def _data_warnings(gap_hours: float, unmetered_hours: float) -> list[Notice]:
    warnings = []
    if gap_hours:
        detail = f"Frequency is missing for {gap_hours:.2f} hours, which neither earn nor fail."
        warnings.append(Notice(code="frequency_gaps", detail=detail))
    if unmetered_hours:
        detail = (
            f"renewable_power is missing for {unmetered_hours:.2f} hours. The last forecast stands in for it."
        )
        warnings.append(Notice(code="renewable_power_gaps", detail=detail))
    return warnings


def _first_of_each(runs: list[_Run]) -> list[Notice]:
    """What the plans lacked, once for each cause."""
    first: dict[str, Notice] = {}
    for notice in (notice for run in runs for lived in run.days for notice in lived.notices):
        first.setdefault(
            notice.code, Notice(code=notice.code, detail=f"For at least one plan: {notice.detail}")
        )
    return list(first.values())
