"""What a price-taker's bids earn on its own forecast."""

from collections.abc import Sequence

from app.engines.studies.market_bidding.case import Forecast, MarketCase
from app.engines.studies.market_bidding.day_ahead import tidy
from app.engines.studies.market_bidding.offers import Bid, at
from app.engines.studies.market_bidding.result import Awards, DayAheadPrices, Position
from app.engines.studies.market_bidding.settlement import settle


def call_direction(day_ahead: float, real_time: float, charge: float | None, discharge: float | None) -> int:
    """Up when the real-time price is above both the day-ahead price and the plant's, and down when below."""
    if discharge is not None and real_time > max(day_ahead, discharge):
        return 1
    return -1 if charge is not None and real_time < min(day_ahead, charge) else 0


def settle_on_forecast(case: MarketCase, forecast: Forecast, bids: Sequence[Bid]) -> Position:
    """What the bids earn if they all win and the forecast comes true."""

    def daylong(prices: float | list[float]) -> list[float]:
        return [at(prices, t) for t in range(forecast.periods)]

    def call_mw(bid: Bid, day_ahead: float, real_time: float) -> float:
        direction = call_direction(
            day_ahead, real_time, bid.charge_price_per_mwh, bid.discharge_price_per_mwh
        )
        return tidy(direction * forecast.called_share * (bid.up_mw if direction > 0 else bid.down_mw))

    real_time = [daylong(scenario.real_time_price_per_mwh) for scenario in forecast.futures]
    return settle(
        case,
        Awards(**{name: [getattr(bid, name) for bid in bids] for name in Awards.model_fields}),
        DayAheadPrices(
            energy_per_mwh=forecast.energy_price_per_mwh,
            up_per_mwh=daylong(forecast.up_price_per_mwh),
            down_per_mwh=daylong(forecast.down_price_per_mwh),
        ),
        forecast.futures,
        real_time,
        [list(map(call_mw, bids, forecast.energy_price_per_mwh, prices)) for prices in real_time],
    )
