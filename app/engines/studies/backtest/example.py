"""A synthetic day to run a backtest on."""

from datetime import date, timedelta

from app.engines.station.synthetic import SyntheticGrid, synthetic_station
from app.engines.studies.backtest.case import BacktestCase
from app.series.grid import from_ms
from app.series.samples import Samples
from app.series.upload import SeriesBody


def example() -> BacktestCase:
    """One synthetic day after one of history. Frequency is sampled each minute, to keep the case short."""
    station, weather, day = synthetic_station(), SyntheticGrid(), date(2025, 1, 4)
    start, end = station.day(day).start, station.day(day).end

    def body(samples: Samples) -> SeriesBody:
        step_seconds = (samples.time[1] - samples.time[0]) / 1000
        first = station.local(from_ms(samples.time[0]))
        return SeriesBody(start=first, step_seconds=step_seconds, values=samples.value.tolist())

    return BacktestCase(
        station=station,
        first_day=day,
        last_day=day,
        initial_soc=0.5,
        series={
            "frequency": body(weather.frequency(start - timedelta(days=1), end)[::6]),
            "renewable_forecast": body(weather.renewable_forecast(start, end)),
            "renewable_power": body(weather.renewable_power(start, end)),
        },
    )
