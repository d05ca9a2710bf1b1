"""A synthetic day: a windy night, an evening peak, and a plant that is large enough to move prices."""

from datetime import datetime, timedelta, timezone

import numpy as np

from app.engines.studies.market_bidding.case import MarketCase, Plant
from app.engines.studies.market_bidding.offers import EnergyBlock, Market, NetLoadScenario, ReserveBlock, Unit

_HOURS = [0, 3, 6, 9, 11, 13, 16, 19, 21, 24]
_LOAD_MW = [880, 760, 860, 1270, 1330, 1090, 1220, 1530, 1380, 880]
_WIND_MW = [360, 430, 380, 210, 190, 330, 230, 110, 170, 360]

# Must-run MW, energy blocks as (MW, price), then up and down reserve as (MW, price).
_UNITS = {
    "coal-1": (160, [(110, 165), (110, 230)], (30, 22), (50, 9)),
    "coal-2": (120, [(90, 195), (90, 275)], (30, 26), (45, 12)),
    "coal-3": (70, [(70, 310), (60, 350)], (25, 31), (35, 15)),
    "hydro": (0, [(50, 120), (50, 440)], (40, 18), (30, 7)),
    "combined-cycle-1": (0, [(80, 395), (60, 490)], (45, 38), (40, 19)),
    "combined-cycle-2": (0, [(70, 560), (50, 640)], (45, 44), (40, 23)),
    "gas-turbine-1": (0, [(60, 730), (50, 820)], (60, 57), (30, 28)),
    "gas-turbine-2": (0, [(60, 930), (50, 1040)], (60, 68), (30, 33)),
    "diesel": (0, [(90, 1220)], (60, 85), (20, 40)),
}


def example() -> MarketCase:
    return synthetic_day(60)


def synthetic_day(step_minutes: int) -> MarketCase:
    hours = (np.arange(24 * 60 // step_minutes) + 0.5) * step_minutes / 60
    load_mw, wind_mw = np.interp(hours, _HOURS, _LOAD_MW), np.interp(hours, _HOURS, _WIND_MW)
    error_mw = 0.1 * wind_mw + 0.015 * load_mw
    swing = np.sin(hours * np.pi / 5)

    def rounded(values: np.ndarray) -> list[float]:
        return [float(value) + 0.0 for value in values.round(1)]

    units = [
        Unit(
            name=name,
            must_run_mw=must_run_mw,
            energy=[EnergyBlock(quantity_mw=quantity, price_per_mwh=price) for quantity, price in blocks],
            up=ReserveBlock(quantity_mw=up[0], price_per_mwh=up[1]),
            down=ReserveBlock(quantity_mw=down[0], price_per_mwh=down[1]),
        )
        for name, (must_run_mw, blocks, up, down) in _UNITS.items()
    ]
    return MarketCase(
        mode="strategic",
        name="A synthetic provincial market",
        currency="CNY",
        start=datetime(2025, 3, 18, tzinfo=timezone(timedelta(hours=8))),
        step_minutes=step_minutes,
        plant=Plant(
            power_mw=100,
            energy_mwh=400,
            soc_min=0.1,
            soc_max=0.9,
            charge_efficiency=0.93,
            discharge_efficiency=0.93,
            wear_cost_per_mwh=25,
            charging_fee_per_mwh=20,
            initial_soc=0.3,
        ),
        market=Market(
            load_mw=rounded(load_mw),
            wind_mw=rounded(wind_mw),
            price_floor_per_mwh=-80,
            price_cap_per_mwh=1500,
            units=units,
            up_demand=[ReserveBlock(quantity_mw=140, price_per_mwh=600)],
            down_demand=[ReserveBlock(quantity_mw=110, price_per_mwh=200)],
            scenarios=[
                NetLoadScenario(
                    name="near forecast", weight=0.5, deviation_mw=rounded(0.4 * swing * error_mw)
                ),
                NetLoadScenario(
                    name="less wind", weight=0.25, deviation_mw=rounded((0.8 - 0.4 * swing) * error_mw)
                ),
                NetLoadScenario(
                    name="more wind", weight=0.25, deviation_mw=rounded((-0.8 - 0.4 * swing) * error_mw)
                ),
            ],
        ),
    )
