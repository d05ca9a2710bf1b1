import json
from copy import deepcopy

import numpy as np
import pytest

from app.engines.solver.highs import Infeasible
from app.engines.studies.grid_dispatch.case import GridCase
from app.engines.studies.grid_dispatch.result import GridResult
from app.engines.studies.grid_dispatch.tables import result_tables
from app.errors import InvalidInput
from app.schema import parse_data
from tests.engines.studies.grid_dispatch.networks import cost_by_angles, line, random_case, triangle
from tests.engines.studies.grid_dispatch.systems import battery, hours, nadir_by_scipy, solve, unit
from tests.support.shared_data import shared_data


def prices(result, step=0):
    return {name: bus.price_per_mwh[step] for name, bus in result.network.buses.items()}


def test_a_full_line_splits_the_dispatch_and_the_prices():
    result = solve(triangle([60, 120]))

    # AC carries two thirds of A's output and one third of B's. A MW more at C takes 2 from B, less 1 from A.
    assert result.units["cheap"].power_mw == pytest.approx([60, 60])
    assert [each.flow_mw[1] for each in result.network.lines.values()] == pytest.approx([0, 60, 60])
    assert (prices(result), prices(result, 1)) == ({"A": 10, "B": 10, "C": 10}, {"A": 10, "B": 30, "C": 50})
    assert result.prices.energy_per_mwh == [10, 50]
    assert [tuple(dict(each).values()) for each in result.network.binding] == [(1, "AC", None, 60, 60, 60)]


def test_an_outage_is_held_to_the_emergency_limit_and_one_that_splits_the_network_is_skipped():
    fields = triangle([90], None, line_outages="all")
    fields["network"]["lines"][0] |= {"limit_mw": 40, "emergency_limit_mw": 50}
    fields["network"]["buses"].append({"name": "D"})
    fields["network"]["lines"].append(line("spur", "C", "D"))

    result = solve(fields | {"step_seconds": 900})

    assert result.units["cheap"].power_mw == pytest.approx([50])
    (binding,) = result.network.binding
    assert (binding.line, binding.outage, binding.flow_mw, binding.shadow_price_per_mwh) == (
        "AB",
        "AC",
        50,
        20,
    )
    assert prices(result) == {"A": 10, "B": 30, "C": 30, "D": 30}
    assert result.network.skipped_outages == ["spur"]
    assert [warning.code for warning in result.warnings] == ["outages_skipped"]


@pytest.mark.parametrize(
    ("name", "limits", "outages", "cost"),
    [
        ("pjm-5-outages", False, False, 14_810.00),
        ("pjm-5-outages", True, False, 17_479.90),
        ("pjm-5-outages", True, True, 22_869.60),
        ("ieee-118", False, False, 93_026.73),
        ("ieee-118", True, False, 93_152.38),
    ],
)
def test_published_networks_have_their_known_costs(name, limits, outages, cost):
    fields = json.loads(shared_data(f"networks/{name}.json").read_text())
    fields["network"]["line_outages"] = "all" if outages else []
    for each in [] if limits else fields["network"]["lines"]:
        del each["limit_mw"]

    result = solve(fields)

    assert result.total_cost == pytest.approx(cost, abs=0.01)
    if name == "ieee-118" and limits:
        found = prices(result)
        assert (min(found.values()), max(found.values())) == (found["69"], found["103"])
        assert (found["69"], found["103"]) == pytest.approx((25.758, 28.649), abs=1e-3)


@pytest.mark.parametrize(
    "seed", [*range(5), *(pytest.param(k, marks=pytest.mark.slow) for k in range(5, 40))]
)
def test_random_networks_agree_with_an_angle_formulation(seed):
    fields = random_case(seed)
    if (cost := cost_by_angles(fields)) is None:
        with pytest.raises(Infeasible, match=r"step \d: line l\d+ is "):
            solve(fields)
        return

    result = solve(fields)

    assert result.total_cost == pytest.approx(cost, rel=1e-6)
    on, bus, step = {name: each.on for name, each in result.units.items()}, f"b{seed % 4}", seed % 3
    less, more = (cost_by_angles(fields, on, (bus, step, mw)) for mw in (-0.01, 0.01))
    price = result.network.buses[bus].price_per_mwh[step]
    assert less is None or (cost - less) / 0.01 <= price + 0.01
    assert more is None or (more - cost) / 0.01 >= price - 0.01


def test_an_impossible_case_names_the_line_the_outage_and_the_step():
    with pytest.raises(Infeasible) as refusal:
        solve(triangle([50, 70], line_outages=["BC"]))

    assert "step 1: line AC is 10.0 MW above its limit after the outage of BC" in refusal.value.detail
    (shortfall,) = refusal.value.context["shortfalls"]
    assert [shortfall[key] for key in ("requirement", "line", "outage", "step")] == [
        "line_limit",
        "AC",
        "BC",
        1,
    ]


def test_a_want_of_supply_is_not_blamed_on_a_line():
    with pytest.raises(Infeasible) as refusal:
        solve(triangle([500], 250))
    assert [each["requirement"] for each in refusal.value.context["shortfalls"]] == ["supply"]


def test_load_behind_a_full_line_goes_unserved_at_its_price():
    result = solve(triangle([200]) | {"unserved_load_cost_per_mwh": 1000})

    assert result.unserved_mw == result.network.buses["C"].unserved_mw == [20]
    assert (result.costs.unserved_load, prices(result)["C"]) == (20_000, 1000)
    assert "20.0 MWh of load is not served" in result.warnings[0].detail


def test_a_priced_overload_is_paid_for_and_shown():
    result = solve(triangle([210], overload_cost_per_mwh=900, line_outages=["BC"]))

    # Intact, AC carries (2 * 10 + 200) / 3. Without BC it carries all the load.
    shown = result.network.lines["AC"]
    assert shown.overload_mw + shown.outage_overload_mw == pytest.approx([40 / 3, 150])
    assert result.costs.overload == pytest.approx(900 * (40 / 3 + 150))
    assert [each.outage for each in result.network.binding] == [None, "BC"]
    assert [warning.code for warning in result.warnings] == ["overload"]


@pytest.mark.parametrize(("bus", "cost"), [("A", 3000), ("C", 1800)])
def test_a_battery_helps_only_behind_the_full_line(bus, cost):
    assert solve(triangle([60, 120]) | {"battery": battery(bus=bus)}).total_cost == pytest.approx(cost)


def test_wind_behind_a_full_line_is_not_wasted_in_a_battery():
    wind = {"lower_mw": [300] * 4, "upper_mw": [300] * 4, "curtailment_cost_per_mwh": 100, "bus": "A"}
    fields = triangle([120] * 4) | {"wind": wind}

    result = solve(fields | {"battery": battery(bus="A", charge_efficiency=0.7)})

    assert result.total_cost == pytest.approx(solve(fields).total_cost)
    assert not any(result.battery.power_mw)


def test_a_secure_schedule_keeps_the_frequency_and_the_lines_together():
    fields = hours(8, 9, mip_gap=0.001)
    for place, part in enumerate([*fields["units"], fields["wind"], fields["battery"]]):
        part["bus"] = "north" if place < 2 else "south"
    one_bus = solve(fields)
    buses = [{"name": "north"}, {"name": "south", "load_share": 1}]
    lines = [line(name, "north", "south", 700) for name in ("first", "second")]

    result = solve(fields | {"network": {"buses": buses, "lines": lines, "line_outages": "all"}})

    assert max(np.add(result.units["U1"].power_mw, result.units["U2"].power_mw)) == pytest.approx(700)
    assert nadir_by_scipy(fields, result, 0) >= 49.5
    assert result.bound > one_bus.total_cost


def test_a_network_of_one_bus_changes_nothing():
    fields = triangle([100]) | {"network": {"buses": [{"name": 1, "load_mw": 100}], "line_outages": "all"}}
    fields["units"] = [unit("A", 0, 200, 10, bus=1)]
    result = solve(fields)
    assert (result.total_cost, prices(result)) == (1000, {"1": 10})
    assert "lines" not in [table.name for table in result_tables(result)]


def test_the_result_survives_json_and_its_tables_hold_every_line_and_bus():
    result = solve(triangle([60, 120], 200, line_outages="all") | {"batteries": [battery(name="S", bus="C")]})

    tables = {
        table.name: table for table in result_tables(GridResult.model_validate_json(result.model_dump_json()))
    }

    assert [len(tables[name].rows) for name in ("buses", "lines", "batteries", "binding")] == [6, 6, 2, 0]
    row = tables["lines"].records()[-1]
    assert (row["line"], row["loading"]) == ("AC", pytest.approx(row["flow_mw"] / 200))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda f: f["units"][0].update(bus="Z"), "unit cheap is at bus Z, but there is no such bus"),
        (lambda f: f["units"][1].pop("bus"), "unit dear needs a bus"),
        (lambda f: f.update(battery=battery(bus="Z")), "battery battery is at bus Z"),
        (lambda f: f.update(wind={"lower_mw": [1], "upper_mw": [1]}), "wind needs a bus"),
        (lambda f: f["network"]["lines"][0].update(to_bus="Z"), "line AB ends at bus Z"),
        (lambda f: f["network"]["lines"][0].update(to_bus="A"), "line AB has both ends at bus A"),
        (lambda f: f["network"]["lines"][1].update(reactance_pu=0), "line BC has zero reactance"),
        (lambda f: f["network"]["lines"][1].update(limit_mw=0), "line BC has a limit of 0 MW"),
        (lambda f: f["network"]["lines"][1].update(name="AB"), "more than one line is named AB"),
        (lambda f: f["network"]["buses"].insert(0, {"name": "Z"}), "island: no line joins bus Z to bus A"),
        (lambda f: f["network"]["buses"].append({"name": "A"}), "more than one bus is named A"),
        (lambda f: f["network"].update(line_outages=["XY"]), "line_outages names XY"),
        (lambda f: f["network"]["buses"][0].update(load_share=0.5), "load_share adds up to 1.5, not 1"),
        (
            lambda f: f["network"]["buses"][0].update(load_mw=150),
            "step 0: the buses' own loads add up to 150",
        ),
        (lambda f: f["network"]["buses"][0].update(load_mw=[1, 2]), "load_mw of bus A has 2 values"),
        (lambda f: f["network"]["buses"][2].update(load_mw=1), "bus C: give load_share or load_mw"),
        (lambda f: f["network"]["buses"][2].pop("load_share"), "no bus has a load_share"),
    ],
)
def test_a_faulty_network_is_refused_by_name(spoil, message):
    spoil(fields := deepcopy(triangle([100])))
    with pytest.raises(InvalidInput, match=message):
        parse_data(GridCase, fields)


def test_reactances_that_cancel_are_refused_by_name():
    fields = triangle([100])
    fields["network"]["lines"][0]["reactance_pu"] = -0.2
    with pytest.raises(InvalidInput, match=r"negative reactances \(AB\)"):
        solve(fields)


def test_a_unit_that_idles_for_nothing_sets_the_price_at_its_bus():
    fields = triangle([120, 0], line_outages="all") | {"unserved_load_cost_per_mwh": 1000}
    fields["units"] = [each | {"must_run": False} for each in fields["units"]]

    result = solve(fields)

    # Only 60 MW reach C after an outage, so the dear unit gives nothing. It would serve a MW more at B.
    assert result.units["dear"].power_mw == [0, 0]
    assert result.units["dear"].on == result.units["cheap"].on == [True, True]
    assert 10 <= prices(result)["B"] <= 30


def test_the_systems_load_may_be_left_to_the_buses():
    fields = triangle([60, 120])
    del fields["load_mw"]
    with pytest.raises(InvalidInput, match="load_mw: Field required"):
        solve(fields)
    fields["network"]["buses"][1:] = [{"name": "B", "load_mw": 10}, {"name": "C", "load_mw": [50, 110]}]

    assert solve(fields).load_mw == [60, 120]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"line_outages": "AC"}, 'line_outages: give "all", or a list'),
        ({"buses": [{"name": name, "load_share": 100 / 3} for name in "ABC"]}, "100, not 1. A share is a fr"),
    ],
)
def test_a_slip_in_a_network_is_told_how_to_put_it_right(changes, message):
    with pytest.raises(InvalidInput, match=message):
        solve(triangle([60], **changes))
