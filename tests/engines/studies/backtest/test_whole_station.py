import json
from datetime import timedelta

import numpy as np
import pytest

from app.engines.station.synthetic import SyntheticGrid
from app.engines.studies.backtest.case import BacktestCase
from app.engines.studies.backtest.files import inline_files
from app.engines.studies.backtest.run import run_backtest
from app.engines.studies.backtest.tables import tables
from app.schema import parse_data
from tests.support.service import MIDNIGHT, at
from tests.support.shared_data import shared_data
from tests.support.stations import DAY, station_json


def backtest(station, series, days=1, strategies=("adaptive", "perfect_foresight")):
    bodies = {
        name: {"start": start.isoformat(), "step_seconds": seconds, "values": list(values)}
        for name, (start, seconds, values) in series.items()
    }
    span = {"first_day": str(DAY), "last_day": str(DAY + timedelta(days=days - 1))}
    result = run_backtest(
        parse_data(BacktestCase, {"station": station, "series": bodies, "strategies": strategies, **span})
    )
    assert result.violations == []
    return result


def test_both_strategies_carry_one_days_surplus_to_the_next_days_peak():
    station = station_json(
        renewable={"kind": "pv", "curtailable": True},
        pfr=None,
        export_limit_mw=5,
        tariff=[],
        end_of_day_soc=None,
        deviation_cost_per_mwh=0,
    )
    hour = np.arange(48)
    price, output = (
        np.select([hour == 6, hour == 12, hour == 30], [100, -10, 300], 0).tolist(),
        (8.0 * (hour == 12)).tolist(),
    )
    series = {"price": (MIDNIGHT, 3600, price), "renewable_forecast": (MIDNIGHT, 3600, output)}
    result = backtest(station, series, days=2)
    by_hand = 0.8 * 0.95 * 100 + 1.6 * 0.95 * 300 - 0.8 * np.mean(price)
    for one in result.strategies.values():
        assert (one.battery_value, one.station_revenue) == pytest.approx((by_hand, by_hand))
        assert one.curtailed_mwh == pytest.approx(8 - 1.6 / 0.95)


def test_reserve_is_sold_delivered_and_paid_for_with_its_energy():
    battery = {"power_mw": 10, "energy_mwh": 20, "ramp_mw_per_step": None}
    product = {"name": "fcr", "preset": "continental-fcr"}
    station = station_json(
        renewable=None, pfr=None, battery=battery, reserves=[product], import_limit_mw=10, tariff=[]
    )
    start = MIDNIGHT - timedelta(days=2)
    frequency = SyntheticGrid(frequency_std_hz=0.02).frequency(start, at("00:00", 1)).value[::6]
    series = {
        "frequency": (start, 60, frequency.tolist()),
        "price": (MIDNIGHT, 3600, [100] * 24),
        "reserve_price.fcr": (MIDNIGHT, 14400, [20] * 6),
    }
    result = backtest(station, series, strategies=["arbitrage_only", "adaptive", "perfect_foresight"])
    nothing, adaptive, best = result.strategies.values()
    assert (nothing.reserve_revenue, adaptive.failure_rate, adaptive.endurance_short_rate) == (0, 0, 0)
    assert adaptive.reserve_revenue == pytest.approx(sum(adaptive.traces.reserves_mw["fcr"]) * 20 / 4)
    assert 7 * 20 * 24 <= adaptive.reserve_revenue <= best.reserve_revenue <= 8 * 20 * 24 + 1e-6
    deviation = np.round(frequency[-1440:] - 50, 6)
    share = np.where(np.abs(deviation) > 0.01, -deviation / 0.2, 0).reshape(96, 15).mean(axis=1)
    traces = adaptive.traces
    assert traces.battery_power_mw == pytest.approx(
        traces.ordered_power_mw + share * traces.reserves_mw["fcr"], abs=1e-5
    )
    assert "adaptive.reserves_mw.fcr" in tables(result)[2].columns
    assert "prices_known_at_gate" in {warning.code for warning in result.warnings}


def test_foresight_sells_no_more_than_the_converter_can_deliver():
    """Charging through the one dear hour would leave a swing of twice the rating, which no order allows."""
    battery = {"power_mw": 10, "energy_mwh": 40, "ramp_mw_per_step": None}
    product = {"name": "up", "preset": "nordic-fcr-d-up"}
    station = station_json(
        renewable=None, pfr=None, battery=battery, reserves=[product], import_limit_mw=10, tariff=[]
    )
    series = {
        "frequency": (MIDNIGHT, 60, [50.01, 49.99] * 720),
        "price": (MIDNIGHT, 3600, [100] * 24),
        "reserve_price.up": (MIDNIGHT, 3600, [0] * 12 + [500] + [0] * 11),
    }
    best = backtest(station, series, strategies=["perfect_foresight"]).strategies["perfect_foresight"]
    assert best.reserve_revenue == pytest.approx(10 * 500)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("month", "without_battery", "optimum"), [("may", 1495.85, 569.57), ("november", 1289.43, 547.37)]
)
def test_the_batterys_value_on_measured_pv_follows_from_the_traces(month, without_battery, optimum):
    folder = shared_data("backtests/belgium-pv")
    case = inline_files(
        json.loads((folder / f"{month}.json").read_text()), lambda name: (folder / name).read_bytes()
    )
    result = run_backtest(parse_data(BacktestCase, case))
    price, output = np.array(result.traces.price), np.array(result.traces.renewable_mw)
    alone = np.maximum(price, 0) @ np.minimum(output, 7) / 4
    assert alone / 21 == pytest.approx(without_battery, abs=0.01)
    for one in result.strategies.values():
        battery, used = np.array(one.traces.battery_power_mw), np.array(one.traces.renewable_used_mw)
        assert (used <= output + 1e-4).all()
        assert (
            -case["station"]["import_limit_mw"] - 1e-4
            <= (used + battery).min()
            <= (used + battery).max()
            <= 7 + 1e-4
        )
        stored = (one.traces.soc_end[-1] - 0.5) * 10 * price.mean()
        by_hand = (price @ (used + battery) - 5 * np.abs(battery).sum()) / 4 + stored - alone
        assert one.battery_value == pytest.approx(by_hand, abs=0.5)
    # That optimum must end half full. Foresight may sell its last energy above the mean price.
    assert optimum - 0.01 <= result.strategies["perfect_foresight"].battery_value / 21 <= 1.02 * optimum


@pytest.mark.slow
def test_the_live_service_gives_the_backtests_orders_for_a_day(api):
    start, grid = MIDNIGHT - timedelta(days=2), SyntheticGrid()
    frequency = grid.frequency(start, at("00:00", 1)).value[::6].tolist()
    station = station_json(schedule={"day_ahead_at": "23:30"})
    series = {"frequency": (start, 60, frequency), "renewable_forecast": (MIDNIGHT, 3600, [8.0] * 24)}
    replayed = backtest(station, series, strategies=["adaptive"]).strategies["adaptive"]

    api.clock.now = at("23:30", -1)
    site, soc = api.station(**station).with_forecast(), 0.5
    site.send("frequency", start, frequency[:2850], 60)
    site.send("soc", at("23:10", -1), [soc] * 5, 300)
    site.day_ahead()
    for minute in range(2850, 4320, 5):
        now, setpoint = api.clock.now, site.setpoint()
        response = np.interp(
            np.array(frequency[minute : minute + 5]) - 50, *zip(*setpoint["response_curve"], strict=True)
        )
        power = np.clip(setpoint["power_mw"] + response, -2, 2)
        soc -= float(np.where(power > 0, power / 0.95, power * 0.95).sum()) / 60 / 2
        # Telemetry arrives just after its time, so a step that begins then has begun.
        api.clock.now = start + timedelta(minutes=minute + 5, milliseconds=1)
        site.send("frequency", now.replace(microsecond=0), frequency[minute : minute + 5], 60)
        site.send("battery_power", now.replace(microsecond=0), power.tolist(), 60)
        site.point("soc", api.clock.now.replace(microsecond=0), soc)
        api.settle()
        if 2870 <= minute < 4305:
            api.service.timers.tick()
            api.settle()
    ordered = [step["power_mw"] for step in site.plan(DAY)["steps"]]
    assert site.plan(DAY)["droop_coefficient"] == pytest.approx(replayed.mean_droop)
    assert site.triggers().count("soc") > 10
    assert ordered == pytest.approx(replayed.traces.ordered_power_mw, abs=1e-3)
