"""The figures of Zhang et al. (2023), and totals from a separate implementation on this wind and load."""

import pytest

from app.engines.studies.grid_dispatch.example import ten_unit_fields
from tests.engines.studies.grid_dispatch.systems import solve, system, without_battery_units


@pytest.mark.parametrize(
    ("online", "rocof", "nadir"),
    [(["U2"], 0.96, 49.03), (["U2", "U8"], 0.89, 49.11), (["U2", "U3", "U4"], 0.64, 49.34)],
)
def test_the_printed_rocof_and_nadir_without_the_battery(online, rocof, nadir):
    fields = ten_unit_fields()
    units = [unit | {"must_run": True} for unit in fields["units"] if unit["name"] in online]
    unlimited = fields["frequency"] | {"min_hz": 48, "max_rocof_hz_per_s": 2}

    frequency = solve(system([190], *units, model="paper", frequency=unlimited)).frequency

    assert round(frequency.rocof_hz_per_s[0], 2) == rocof
    assert round(frequency.formula_nadir_hz[0], 2) == nadir
    assert frequency.nadir_hz[0] == pytest.approx(nadir, abs=0.035)


@pytest.fixture(scope="module")
def proposed():
    request = {"model": "paper", "mip_gap": 0.012, "compare": ["no_battery_sfr", "no_battery"]}
    request |= {"replacement_units": without_battery_units(), "budget_sweep": list(range(32, 97, 8))}
    return solve(ten_unit_fields() | request)


def test_three_situations_come_in_order_and_near_their_known_totals(proposed):
    totals = [proposed.total_cost, *(variant.total_cost for variant in proposed.comparisons.values())]

    assert totals == sorted(totals)
    assert totals == pytest.approx([487_900, 502_100, 559_100], rel=0.02)
    assert proposed.costs.wind_uncertainty == pytest.approx(42_718, abs=0.5)


def test_cost_rises_with_the_wind_budget(proposed):
    totals = [variant.total_cost for variant in proposed.budget_sweep]
    half_widths = [
        (high - low) / 2 for low, high in zip(proposed.wind.lower_mw, proposed.wind.upper_mw, strict=True)
    ]

    assert totals == sorted(set(totals))
    assert totals[-1] - totals[0] == pytest.approx(80 * 0.25 * sum(sorted(half_widths)[:64]))
    assert max(variant.gap for variant in proposed.budget_sweep) <= 0.012


def test_with_u2_alone_the_battery_holds_what_the_equations_ask_and_load_would_still_be_shed(proposed):
    step = next(
        t for t in range(96) if [name for name, unit in proposed.units.items() if unit.on[t]] == ["U2"]
    )
    battery = proposed.battery

    assert proposed.units["U2"].pfr_mw[step] == pytest.approx(38, abs=0.01)
    assert (battery.ffr_mw[step], battery.pfr_mw[step]) == pytest.approx((77.37, 23.48), abs=0.01)
    assert battery.virtual_inertia_s[step] == pytest.approx(77.37 / 0.5 * 50 / 400, abs=0.01)
    assert battery.droop_gain_mw_per_hz[step] == pytest.approx(162 - 0.368 * 227.5)
    assert proposed.frequency.formula_nadir_hz[step] == pytest.approx(49.5)
    assert proposed.frequency.nadir_hz[step] < 49.35
    assert step in proposed.frequency.insecure_steps
    assert [warning.code for warning in proposed.warnings] == ["insecure_steps"]


def test_commitment_factors_add_up_to_one(proposed):
    providers = [proposed.battery, *proposed.units.values()]
    assert [sum(each.sfr_factor[t] for each in providers) for t in range(96)] == pytest.approx(
        [1] * 96, abs=1e-5
    )
    assert not any(proposed.units["U1"].sfr_mw)
