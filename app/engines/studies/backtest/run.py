"""Run each strategy through the same days, and add up what they did."""

from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from app.engines.solver.progress import Progress, Report, unreported
from app.engines.station.accounts.conditions import Conditions
from app.engines.station.accounts.ledger import Ledger
from app.engines.station.config import Station
from app.engines.station.orders.timeline import Timeline
from app.engines.station.scheduling.inputs import Briefing, with_nulls
from app.engines.station.scheduling.starting_point import Occasion
from app.engines.studies.backtest.case import BacktestCase, Strategy
from app.engines.studies.backtest.foresight import foresee
from app.engines.studies.backtest.quality import QualityTally
from app.engines.studies.backtest.record import Record, open_record
from app.engines.studies.backtest.replay import LivedDay, Replay, day_conditions
from app.engines.studies.backtest.result import (
    BacktestResult,
    DayAccounts,
    StrategyResult,
    StrategyTraces,
    Traces,
)
from app.errors import InvalidInput
from app.schema import Notice
from app.series.grid import Floats, TimeGrid
from app.series.kinds import SeriesKind


@dataclass
class _Run:
    strategy: Strategy
    replay: Replay | None
    soc: float
    days: list[LivedDay] = field(default_factory=list)
    quality: QualityTally = field(default_factory=QualityTally)

    def live(self, station: Station, day: date, conditions: Conditions) -> None:
        grid = station.day(day)
        lived = (
            self.replay.live(day, conditions) if self.replay else foresee(station, grid, conditions, self.soc)
        )
        self.quality.add(grid, lived, conditions.step_integrals(grid))
        self.days.append(replace(lived, governing=[]))
        self.soc = float(lived.soc_end[-1])


def run_backtest(case: BacktestCase, report: Report = unreported) -> BacktestResult:
    record = open_record(case)
    station, days = record.station, case.days
    report(Progress(detail="Checking the data"))
    _require_data(record, days)
    soc = case.initial_soc if case.initial_soc is not None else station.assumed_soc
    runs = [
        _Run(name, None if name == "perfect_foresight" else Replay(record, name, days, soc), soc)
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
        gap_hours += float(conditions.hours @ ~conditions.observed)
        unmetered_hours += float(conditions.hours @ ~conditions.metered)
    report(Progress(fraction=1.0, detail="Done"))

    price, renewable, integral = np.concatenate(shared, axis=1).round(4)
    results = {run.strategy: _result(station, run, days, soc, float(price.mean())) for run in runs}
    whole = TimeGrid(station.day(days[0]).start, station.step_seconds, len(price))
    return BacktestResult(
        name=station.name,
        currency=station.currency,
        first_day=days[0],
        last_day=days[-1],
        days=len(days),
        step_seconds=station.step_seconds,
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


def _require_data(record: Record, days: list[date]) -> None:
    """Before any work: a day that lacks an input even in hindsight cannot be judged."""
    station = record.station
    start, end = station.day(days[0]).start, station.day(days[-1]).end
    for day in days:
        midnight = station.day(day).start
        Briefing(
            station, record.hindsight, Timeline([]), Occasion(midnight, midnight, midnight)
        ).require_inputs()
    if not len(record.hindsight.read(SeriesKind.FREQUENCY, start, end)):
        first_gap = station.local(start).isoformat()
        missing = {
            "series": "frequency",
            "first_gap": first_gap,
            "steps": (end - start) // station.day(days[0]).step,
        }
        detail = f"frequency is missing from {first_gap} to the end of {days[-1]}."
        raise InvalidInput("missing_input", detail, {"missing": [missing]})


def _result(
    station: Station, run: _Run, days: list[date], initial_soc: float, mean_price: float
) -> StrategyResult:
    def trace(name: str) -> Floats:
        return np.asarray(np.concatenate([getattr(lived, name) for lived in run.days]).round(6) + 0.0)

    stored_value = (run.soc - initial_soc) * station.battery.energy_mwh * mean_price
    return StrategyResult(
        **dict(Ledger.total([lived.ledger for lived in run.days]).accounts(station, stored_value)),
        share_of_foresight=None,
        forecast=run.quality.summary(),
        by_day=[
            DayAccounts(
                **dict(lived.ledger.accounts(station)),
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
            failed_seconds=(trace("failed_hours") * 3600).round(1).tolist(),
        ),
    )


def _against_foresight(results: dict[Strategy, StrategyResult]) -> dict[Strategy, StrategyResult]:
    best = results.get("perfect_foresight")
    if best is None or best.total_revenue <= 0:
        return results
    return {
        name: result.model_copy(update={"share_of_foresight": result.total_revenue / best.total_revenue})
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
