import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from app.engines.components.storage.compressed_air import CompressedAir
from app.engines.components.storage.plant_state import air_state
from tests.engines.components.storage.assets import ASSETS, air, battery, hydro, hydrogen, machine, operate


def test_a_battery_pays_both_losses():
    result = operate(battery(charge_efficiency=0.9, discharge_efficiency=0.8, wear_cost_per_mwh=1), [10, 100])
    assert result.power_mw == pytest.approx([-10, 7.2])
    assert result.totals.total_revenue == pytest.approx(720 - 100 - 17.2)
    assert result.totals.equivalent_cycles == pytest.approx(0.9)


def test_a_battery_leaks_while_it_waits():
    result = operate(
        battery(self_discharge_per_day=0.1), [1, 50, 100], step_seconds=86400, import_limit_mw=[10, 0, 0]
    )
    assert result.soc == pytest.approx([1, 0.9, 0])
    assert result.totals.discharged_mwh == pytest.approx(8.1)


def test_pumped_hydro_lifts_and_drops_the_water_that_its_head_implies():
    result = operate(hydro(pipeline_efficiency=0.95), [10, 100])
    lifted_m3 = 100e6 * 3600 * 0.9 * 0.95 / (1000 * 9.81 * 360)
    assert result.pumped_hydro.volume_m3 == pytest.approx([lifted_m3, 0], abs=1e-3)
    assert result.pumped_hydro.flow_m3_per_s == pytest.approx([-24.21, 24.21], abs=0.01)
    assert result.power_mw == pytest.approx([-100, 100 * 0.9 * 0.8 * 0.95**2])


def test_a_fixed_speed_pump_does_not_top_up_the_reservoir():
    # Room for 196.2 MWh: two hours of pumping store 180, and a third would overflow.
    result = operate(hydro(pump=machine(100, 0.9, 100), turbine=machine(100, 0.8, 60)), [1, 2, 3, 100, 90])
    assert result.power_mw == pytest.approx([-100, -100, 0, 84, 60])


def test_hydrogen_recovers_what_its_machines_lose():
    plant = hydrogen(fill_efficiency=0.9, draw_efficiency=0.5, heat_recovery=0.5)
    result = operate(plant, [10, 100], heat_price_per_mwh=20)
    assert result.hydrogen.stored_kg[0] == pytest.approx(10_000 * 0.7 * 0.9 / 33.33)
    # 3.15 MWh reaches the fuel cell: 1.26 is power and 1.89 is heat.
    assert result.power_mw == pytest.approx([-10, 1.26])
    assert result.hydrogen.heat_mw == pytest.approx([1.5, 0.945])
    assert result.totals.total_revenue == pytest.approx(126 - 100 + 20 * 2.445)


def test_compressed_air_ratings_follow_from_its_stages():
    stage = {"expansion_ratio": 4, "heat_medium_temperature_k": 410}
    turbine = {"stages": [stage, stage], "efficiency": 0.9, "heat_exchanger_effectiveness": 0.8}
    result = operate(air(turbine=turbine, initial_soc=0), [10, 100])
    # 1 - 4^(-2/7) = 0.32705. The air goes 310 -> 390 -> 275.21 -> 383.04 -> 270.30 K.
    temperatures = [
        (s.inlet_temperature_k, s.outlet_temperature_k) for s in result.compressed_air.turbine_stages
    ]
    assert np.ravel(temperatures) == pytest.approx([390, 275.21, 383.04, 270.30], abs=0.01)
    given_j = 1004.5 * (114.79 + 112.75)
    # Three stages of (75 / 1.01325)^(1/3) = 4.1987, and 4.1987^(2/7) = 1.50672.
    taken_j = 3 * 1004.5 * 293.15 * 0.50672 / 0.86
    assert result.ratings.max_discharge_mw == pytest.approx(170 * given_j / 1e6, rel=1e-4)
    assert result.ratings.min_discharge_mw == pytest.approx(result.ratings.max_discharge_mw / 30)
    assert result.power_mw == pytest.approx([-60, 60 * given_j / taken_j], rel=1e-4)
    flow = result.compressed_air.flow_kg_per_s[1]
    assert 170 * 30 ** (result.compressed_air.valve_opening[1] - 1) == pytest.approx(flow)


def test_an_insulated_cavern_expands_isentropically():
    plant = air({"heat_transfer_w_per_m2_k": 0}, initial_soc=1)
    result = operate(plant, [100] * 8, final_soc=0)
    empty, full = result.ratings.working_air_kg
    assert result.compressed_air.temperature_k[-1] == pytest.approx(310 * (empty / full) ** 0.4)
    assert result.compressed_air.pressure_bar[-1] == pytest.approx(50, abs=1e-3)


def test_a_cavern_held_at_one_temperature_has_the_working_air_of_boyles_law():
    plant = CompressedAir(**air({"heat_transfer_w_per_m2_k": 1e9, "inlet_temperature_k": 310}))
    assert plant.ratings().working_air_kg == pytest.approx(
        [bar * 1e5 * 150_000 / 287 / 310 for bar in (50, 75)]
    )


def test_the_cavern_follows_equation_31():
    plant = CompressedAir(**air(initial_soc=1))
    ratings = plant.ratings()
    state = air_state(plant, ratings, [50, 0, 20], 3600)

    def slopes(_, values, flow):
        kelvin, _, mass = values
        wall = 30 * 25_000 * (kelvin - 310)
        warming = (1 - 1004.5 / 717.5) * flow * kelvin / mass - wall / mass / 717.5
        return [warming, -287 / 150_000 / 717.5 * (1004.5 * flow * kelvin + wall), -flow]

    full = ratings.working_air_kg[1]
    values = [310, full * 287 * 310 / 150_000, full]
    for flow, kelvin, bar in zip(state.flow_kg_per_s, state.temperature_k, state.pressure_bar, strict=True):
        values = solve_ivp(slopes, (0, 3600), values, args=(flow,), rtol=1e-9).y[:, -1]
        assert (kelvin, bar * 1e5) == pytest.approx(values[:2])


def test_the_water_column_rings_as_a_damped_oscillator():
    column = {"inertia_time_s": 1.5, "reflection_time_s": 2, "friction": 0.25}
    response = operate(hydro(water_column=column), [1]).pumped_hydro.step_response
    # -1.5 / (0.5 s^2 + 0.5 s + 1) = -3 / ((s + 0.5)^2 + 1.75)
    time, turn = np.array(response.time_s), math.sqrt(1.75)
    assert response.head_pu == pytest.approx(-3 / turn * np.exp(-time / 2) * np.sin(turn * time), abs=1e-9)
    assert time[-1] > 3 * 2 * math.pi / turn


def test_the_valve_is_63_percent_open_after_one_time_constant():
    result = operate(air(), [1])
    response = result.compressed_air.step_response
    assert np.interp(2, response.time_s, response.opening) == pytest.approx(0.63212, abs=1e-5)
    share = np.interp(2, response.time_s, response.power_mw) / result.ratings.max_discharge_mw
    assert share == pytest.approx(30**-0.36788, rel=1e-4)


def stored_by_first_principles(asset, result):
    """What the store holds in MWh at each step's end, and the efficiencies in and out."""
    if asset["technology"] == "battery":
        return (
            np.array(result.soc) * asset["energy_mwh"],
            asset["charge_efficiency"],
            asset["discharge_efficiency"],
        )
    if result.pumped_hydro:
        ways = (asset[name]["efficiency"] * asset["pipeline_efficiency"] for name in ("pump", "turbine"))
        return np.array(result.pumped_hydro.volume_m3) * 0.981e-3, *ways
    if result.hydrogen:
        inward = asset["electrolyser"]["efficiency"] * asset["fill_efficiency"]
        outward = asset["fuel_cell"]["efficiency"] * asset["draw_efficiency"]
        return np.array(result.hydrogen.stored_kg) * 0.03333, inward, outward
    state = result.compressed_air
    mass = np.array(state.pressure_bar) * 1e5 * asset["cavern"]["volume_m3"] / 287 / state.temperature_k
    work = sum(1004.5 * (s.inlet_temperature_k - s.outlet_temperature_k) for s in state.turbine_stages)
    return mass * work / 3.6e9, work / 520_510, 1


@pytest.mark.parametrize("technology", ASSETS)
@settings(max_examples=20)
@given(
    data=st.data(),
    prices=st.lists(st.integers(-100, 300), min_size=2, max_size=8),
    hours=st.sampled_from([0.25, 1]),
)
def test_each_technology_conserves_energy_and_keeps_its_limits(technology, data, prices, hours):
    asset = data.draw(ASSETS[technology])
    result = operate(asset, prices, step_seconds=int(hours * 3600))
    power, ratings = np.array(result.power_mw), result.ratings
    stored, inward, outward = stored_by_first_principles(asset, result)
    # The schedule is cyclic, so the last level is also the one before the first step.
    kept = np.roll(stored, 1) * (1 - asset.get("self_discharge_per_day", 0)) ** (hours / 24)
    assert stored - kept == pytest.approx(
        -hours * np.where(power > 0, power / outward, power * inward), rel=1e-4, abs=1e-4
    )
    assert result.totals.discharged_mwh <= result.totals.charged_mwh + 1e-5
    assert ratings.soc_min <= min(result.soc) <= max(result.soc) <= ratings.soc_max
    for mw in power[power > 0]:
        assert ratings.min_discharge_mw - 1e-4 <= mw <= ratings.max_discharge_mw + 1e-4
    for mw in -power[power < 0]:
        assert ratings.min_charge_mw - 1e-4 <= mw <= ratings.max_charge_mw + 1e-4


@settings(max_examples=40)
@given(
    ASSETS["compressed_air"],
    st.lists(st.sampled_from([-1, -1, -0.5, 0, 0.1, 1, 1]), min_size=40, max_size=60),
)
def test_no_use_of_the_working_air_breaks_a_pressure_limit(asset, calls):
    plant = CompressedAir(**asset)
    ratings, powers = plant.ratings(), []
    stored = plant.initial_soc * ratings.energy_mwh
    for call in calls:
        wanted = call * (ratings.max_discharge_mw if call > 0 else 60 * ratings.charge_efficiency)
        drawn = np.clip(wanted, stored - ratings.energy_mwh, stored)
        powers.append(drawn if drawn > 0 else drawn / ratings.charge_efficiency)
        stored -= drawn
    pressure = air_state(plant, ratings, powers, 3600).pressure_bar
    assert 50 - 1e-6 <= min(pressure) <= max(pressure) <= 75 + 1e-6
