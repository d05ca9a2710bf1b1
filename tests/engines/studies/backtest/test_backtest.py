import json
import subprocess
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from app.engines.station.synthetic import SyntheticGrid
from app.engines.studies.backtest.case import BacktestCase
from app.engines.studies.backtest.files import inline_files
from app.engines.studies.backtest.foresight import Foresight
from app.engines.studies.backtest.record import open_record
from app.engines.studies.backtest.replayed_day import day_conditions
from app.engines.studies.backtest.run import run_backtest
from app.engines.studies.backtest.tables import tables
from app.errors import InvalidInput
from app.schema import parse_data
from app.series.grid import from_ms, to_ms
from tests.support.service import ISDC, MIDNIGHT, at
from tests.support.shared_data import shared_data
from tests.support.stations import DAY, station_json

CAUSAL = ["pfr_only", "arbitrage_only", "paper_das", "paper", "adaptive"]


def body(samples):
    step_seconds = float(samples.time[1] - samples.time[0]) / 1000
    return {
        "start": from_ms(samples.time[0]).isoformat(),
        "step_seconds": step_seconds,
        "values": samples.value.tolist(),
    }


def synthetic_series(days=1, start=MIDNIGHT):
    weather, end = SyntheticGrid(), start + timedelta(days=days, hours=1)
    return {
        "frequency": weather.frequency(start - timedelta(days=2), end)[::6],
        "renewable_forecast": weather.renewable_forecast(start, end),
        "renewable_forecast_intraday": weather.renewable_forecast(start, end, error=0.1),
        "renewable_power": weather.renewable_power(start, end),
    }


def fields(series=None, days=1, first_day=DAY, station=None, **others):
    return {
        "station": station or station_json(),
        "first_day": str(first_day),
        "last_day": str(first_day + timedelta(days=days - 1)),
        "series": {name: body(samples) for name, samples in (series or synthetic_series(days)).items()},
        **others,
    }


def backtest(**arguments):
    result = run_backtest(parse_data(BacktestCase, fields(**arguments)))
    assert result.violations == []
    return result


@pytest.fixture(scope="module")
def one_day():
    return backtest()


def test_no_decision_depends_on_anything_after_it():
    hourly, moment = station_json(step_seconds=3600), to_ms(at("15:55"))
    # Everything that is measured or issued after 15:55: the intraday forecast for 17:00 is issued at 16:00.
    first_unknown = {
        "frequency": moment,
        "renewable_power": moment,
        "renewable_forecast_intraday": to_ms(at("17:00")),
    }
    series, altered = synthetic_series(2), synthetic_series(2)
    for name, since in first_unknown.items():
        wrong = 50.12 if name == "frequency" else 0.01
        altered[name] = replace(
            series[name], value=np.where(series[name].time >= since, wrong, series[name].value)
        )
    before, after = (backtest(series=s, station=hourly) for s in (series, altered))
    for name in CAUSAL:
        one, other = before.strategies[name], after.strategies[name]
        assert one.by_day[0].droop_coefficient == other.by_day[0].droop_coefficient
        assert one.traces.day_ahead_power_mw == other.traces.day_ahead_power_mw
        assert one.traces.ordered_power_mw[:17] == other.traces.ordered_power_mw[:17]
    for name, steps in (("adaptive", slice(17, 18)), ("perfect_foresight", slice(0, 15))):
        one, other = (result.strategies[name].traces.ordered_power_mw[steps] for result in (before, after))
        assert one != other


def test_tomorrows_droop_is_chosen_at_the_day_ahead_time_and_no_later():
    series = synthetic_series()
    frequency = series["frequency"]

    def droop(wild_from):
        wild = np.where(frequency.time >= to_ms(wild_from), 50.3, frequency.value)
        result = backtest(
            series={**series, "frequency": replace(frequency, value=wild)}, strategies=["paper_das"]
        )
        return result.strategies["paper_das"].mean_droop

    assert droop(at("15:00", -1)) < droop(at("16:00", -1)) == pytest.approx(droop(at("23:00")))


def test_each_strategy_is_what_its_name_says(one_day):
    results = one_day.strategies
    assert not any(results["pfr_only"].traces.ordered_power_mw)
    assert results["arbitrage_only"].pfr_revenue == 0
    assert results["arbitrage_only"].total_revenue == pytest.approx(1697.06, rel=1e-3)
    assert results["arbitrage_only"].equivalent_cycles == pytest.approx(2, rel=1e-3)
    assert results["paper_das"].traces.ordered_power_mw == results["paper"].traces.day_ahead_power_mw
    assert results["paper"].traces.ordered_power_mw != results["paper"].traces.day_ahead_power_mw
    assert results["paper"].deviation_mwh > 0
    assert results["adaptive"].total_revenue > 2 * results["paper"].total_revenue


def test_the_money_follows_from_the_traces(one_day):
    price = np.array(one_day.traces.price)
    for result in one_day.strategies.values():
        traces = result.traces
        stored = (traces.soc_end[-1] - 0.5) * 2 * price.mean()
        failed_hours = sum(traces.failed_seconds) / 3600
        by_hand = 180 * result.mean_droop * (1 - failed_hours / 24) - 1200 * failed_hours
        assert result.total_revenue == pytest.approx(
            by_hand + price @ traces.battery_power_mw / 4 + stored, abs=0.1
        )
    assert [len(table.rows) for table in tables(one_day)] == [6, 6, 96]


def test_forecast_quality_is_measured_against_what_happened(one_day):
    actual, quality = (
        np.array(one_day.traces.frequency_integral_hz_s),
        one_day.strategies["adaptive"].forecast,
    )
    assert quality.zero_forecast_rmse_hz_s == pytest.approx(np.sqrt(np.mean(actual**2)), rel=1e-4)
    assert quality.margin_held_rate > 0.95 > one_day.strategies["paper_das"].forecast.margin_held_rate


def test_no_strategy_that_never_fails_beats_foresight_between_the_same_socs(one_day):
    record = open_record(parse_data(BacktestCase, fields()))
    sound = [r for name, r in one_day.strategies.items() if name in CAUSAL and r.failure_rate == 0]
    assert one_day.strategies["adaptive"] in sound
    for result in sound:
        same_end = record.station.model_copy(update={"end_of_day_soc": result.by_day[0].soc_end})
        best = Foresight(replace(record, station=same_end), [DAY], 0.5, 0.0).live(
            DAY, day_conditions(record, DAY)
        )
        assert best.soc_end[-1] == pytest.approx(result.by_day[0].soc_end, abs=1e-6)
        assert result.by_day[0].total_revenue <= best.ledger.accounts().total_revenue + 1e-3


def test_soc_carries_over_a_25_hour_day_and_gaps_are_reported():
    series = synthetic_series(2, start=at("22:00", (date(2025, 10, 25) - DAY).days))
    case = fields(
        series, 2, date(2025, 10, 26), station_json(timezone="Europe/Berlin"), strategies=["paper_das"]
    )
    case["series"]["frequency"]["values"][3000:3064] = [None] * 64
    result = run_backtest(parse_data(BacktestCase, case))
    assert len(result.traces.start) == 196
    assert result.frequency_gap_hours == pytest.approx(1)
    assert "frequency_gaps" in {warning.code for warning in result.warnings}
    paper = result.strategies["paper_das"]
    assert paper.regulated_hours == pytest.approx(48)
    assert paper.total_revenue == pytest.approx(
        sum(d.total_revenue for d in paper.by_day) + paper.stored_energy_value
    )


def test_a_forecast_that_comes_late_leaves_a_holding_plan_until_it_does():
    case = fields(strategies=["paper_das"], station=station_json(pfr={"fallback_droop": 3}))
    forecast = case["series"].pop("renewable_forecast_intraday")
    case["series"]["renewable_forecast"] = {**forecast, "issued_at": at("00:00").isoformat()}
    result = run_backtest(parse_data(BacktestCase, case))
    paper = result.strategies["paper_das"]
    assert [power is None for power in paper.traces.day_ahead_power_mw[:5]] == [True] * 4 + [False]
    assert paper.mean_droop == pytest.approx(3)
    assert "missing_input" in {warning.code for warning in result.warnings}


def test_a_case_that_cannot_be_judged_says_why():
    for change, named in [
        ({"last_day": "2025-03-12"}, "renewable_forecast is missing"),
        ({"last_day": "2025-03-01"}, "last_day"),
        ({"station_id": "site"}, "station_id alone"),
        ({"series": {"frequency": {"file": "/etc/frequency.csv"}}}, "only the command line"),
    ]:
        with pytest.raises(InvalidInput, match=named):
            run_backtest(parse_data(BacktestCase, {**fields(), **change}))


def test_a_stored_station_gives_the_same_result_from_what_was_known_then(api, one_day):
    site, series = api.station(), synthetic_series()
    api.call("POST", f"{site.path}/series/renewable_forecast", json=body(series["renewable_forecast"]))
    api.clock.now = at("12:00", days=9)
    for name in ("frequency", "renewable_power"):
        api.call("POST", f"{site.path}/series/{name}", json=body(series[name]))
    site.send("renewable_forecast", MIDNIGHT, [0.0] * 96)
    case = {"station_id": "site", "first_day": str(DAY), "last_day": str(DAY), "strategies": ["paper_das"]}
    result = api.result("/studies/backtest", case)
    assert result["strategies"]["paper_das"]["total_revenue"] == pytest.approx(
        one_day.strategies["paper_das"].total_revenue
    )
    assert result["warnings"] == []

    site.send("price", MIDNIGHT, [500.0] * 96)
    assert [w["code"] for w in api.result("/studies/backtest", case)["warnings"]] == ["stored_after_the_fact"]
    api.refused("POST", "/studies/backtest", 404, json={**case, "station_id": "other"})


def test_a_case_names_files_beside_it_on_the_command_line(tmp_path, one_day):
    case = fields(strategies=["paper_das"])
    for name, samples in synthetic_series().items():
        rows = (
            f"{from_ms(t).isoformat()},{value}\n"
            for t, value in zip(samples.time, samples.value, strict=True)
        )
        (tmp_path / f"{name}.csv").write_text("time,value\n" + "".join(rows))
        case["series"][name] = {"file": f"{name}.csv"}
    (tmp_path / "case.json").write_text(json.dumps(case))
    run = subprocess.run(
        [ISDC, "run", "backtest", tmp_path / "case.json"], capture_output=True, text=True, check=True
    )
    result = json.loads(run.stdout)["strategies"]["paper_das"]
    assert result["total_revenue"] == pytest.approx(one_day.strategies["paper_das"].total_revenue)
    assert "100%" in run.stderr


def test_measured_pv_days_are_planned_without_a_violation():
    folder = shared_data("backtests/france-pv")
    case = inline_files(
        json.loads((folder / "case.json").read_text()), lambda name: (folder / name).read_bytes()
    )
    result = run_backtest(parse_data(BacktestCase, {**case, "strategies": ["adaptive"]}))
    assert result.violations == []
    assert result.strategies["adaptive"].regulated_hours == pytest.approx(48 - result.frequency_gap_hours)
