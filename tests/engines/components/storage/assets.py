"""Small assets with round numbers, and random ones for property tests."""

from hypothesis import strategies as st

from app.engines.components.storage.examples import COMPRESSED_AIR
from app.engines.studies.storage_operation.case import OperationCase
from app.engines.studies.storage_operation.run import run_operation
from app.schema import parse_data


def battery(**changes):
    return {
        "technology": "battery",
        "power_mw": 10,
        "energy_mwh": 10,
        "soc_min": 0,
        "soc_max": 1,
        "initial_soc": 0,
        "charge_efficiency": 1,
        "discharge_efficiency": 1,
    } | changes


def machine(power_mw, efficiency, min_power_mw=0):
    return {"power_mw": power_mw, "efficiency": efficiency, "min_power_mw": min_power_mw}


def hydro(**changes):
    """1,000 m³ of its water holds 0.981 MWh."""
    plant = {"reservoir_m3": 200_000, "head_m": 360, "pump": machine(100, 0.9), "turbine": machine(100, 0.8)}
    return {"technology": "pumped_hydro", "initial_soc": 0, **plant} | changes


def hydrogen(**changes):
    plant = {"electrolyser": machine(10, 0.7), "fuel_cell": machine(10, 0.4), "tank_kg": 1000}
    return {"technology": "hydrogen", "initial_soc": 0, **plant} | changes


def air(cavern=(), **changes):
    return (
        COMPRESSED_AIR | {"cavern": COMPRESSED_AIR["cavern"] | dict(cavern), "wear_cost_per_mwh": 0} | changes
    )


def case_of(asset, prices=None, **fields):
    given = {"currency": "EUR", "step_seconds": 3600, "asset": asset, "price_per_mwh": prices}
    return parse_data(OperationCase, given | fields)


def operate(asset, prices=None, **fields):
    result = run_operation(case_of(asset, prices, **fields))
    assert result.violations == []
    return result


def tenths(low, high):
    return st.integers(round(low * 10), round(high * 10)).map(lambda count: count / 10)


_efficiency = tenths(0.5, 1)
_machine = st.builds(
    lambda power, efficiency, share: machine(power, efficiency, share * power),
    st.integers(5, 100),
    _efficiency,
    st.sampled_from([0, 0.4, 1]),
)
_window = {"soc_min": tenths(0, 0.3), "soc_max": tenths(0.7, 1), "initial_soc": tenths(0.3, 0.7)}

ASSETS = {
    "battery": st.builds(
        battery,
        power_mw=st.integers(5, 50),
        energy_mwh=st.integers(5, 100),
        charge_efficiency=_efficiency,
        discharge_efficiency=_efficiency,
        self_discharge_per_day=st.sampled_from([0, 0.002, 0.3]),
        **_window,
    ),
    "pumped_hydro": st.builds(
        hydro, pump=_machine, turbine=_machine, pipeline_efficiency=_efficiency, **_window
    ),
    "hydrogen": st.builds(
        hydrogen,
        electrolyser=_machine,
        fuel_cell=_machine,
        fill_efficiency=_efficiency,
        draw_efficiency=_efficiency,
        **_window,
    ),
    "compressed_air": st.builds(
        air,
        cavern=st.fixed_dictionaries(
            {
                "volume_m3": st.integers(20_000, 100_000),
                "inlet_temperature_k": st.integers(280, 350),
                "heat_transfer_w_per_m2_k": st.sampled_from([0, 2, 30, 3000]),
            }
        ),
        initial_soc=tenths(0, 1),
    ),
}
