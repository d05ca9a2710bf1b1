"""The asset is credited only with what it adds to a site that curtails, pays fees and is billed by month."""

from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.engines.studies.storage_operation.checker import check_operation
from app.engines.studies.storage_operation.tables import operation_tables
from app.errors import InvalidInput
from tests.engines.components.storage.assets import battery, case_of, operate

SUNNY_THEN_DARK = {"prices": [-100, 50], "renewable_mw": [20, 0], "import_limit_mw": 0}


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.mark.parametrize(
    ("fields", "adds", "curtailed_mw", "warnings"),
    [
        ({}, 1500, 0, ["curtailment_assumed"]),
        ({"curtailable": False}, 1500, 0, []),
        ({"curtailable": True}, 500, 10, []),
        ({"curtailable": True, "premium_per_mwh": 30}, 800, 10, []),
        ({"curtailable": True, "premium_per_mwh": 130}, 1500, 0, []),
        ({"curtailable": True, "import_limit_mw": None}, 1500, 20, ["import_price_assumed"]),
        ({"curtailable": True, "import_limit_mw": None, "import_fee_per_mwh": 60}, 900, 20, []),
        ({"curtailable": True, "import_limit_mw": None, "import_price": [5, 80]}, 500, 10, []),
    ],
)
def test_a_battery_beside_a_plant_at_a_negative_price(fields, adds, curtailed_mw, warnings):
    result = operate(battery(), **SUNNY_THEN_DARK | fields)
    assert (result.totals.total_revenue, result.curtailed_mw[0]) == pytest.approx((adds, curtailed_mw))
    assert codes(result) == warnings


def test_a_plant_that_cannot_curtail_fills_the_battery_from_its_surplus_first():
    result = operate(battery(), [-100, 50], renewable_mw=[16, 0], export_limit_mw=10, curtailable=False)
    assert (result.curtailed_mw[0], result.grid_mw[0]) == pytest.approx((0, 6))
    assert result.totals.total_revenue == pytest.approx(4 * 100 + 10 * 50)


def test_stored_output_saves_the_import_price_and_gives_up_the_export_price():
    result = operate(battery(), [20, 20], renewable_mw=[10, 0], load_mw=[0, 6], import_price=90)
    assert (result.totals.energy_revenue, result.totals.charging_cost) == pytest.approx((6 * 70, 6 * 20))
    assert codes(operate(battery(), [20, 90], load_mw=[0, 6])) == ["import_price_assumed"]


def best_by_trial(steps, battery_mw, curtailable, premium):
    """Every whole number of MW, for a lossless battery of 2 MWh under an export limit of 2 MW."""

    def earned(power, price, import_price, renewable, load):
        forced = max(renewable - load + power - 2, 0)
        if power > 0 and forced:
            return -1e9
        exports = {
            c: renewable - c - load + power
            for c in range(forced, renewable + 1 if curtailable else forced + 1)
        }
        return max((price if mw > 0 else import_price) * mw - premium * c for c, mw in exports.items())

    return max(
        sum(
            earned(before - after, *step)
            for before, after, step in zip((0, *levels), (*levels, 0), steps, strict=True)
        )
        for levels in product(range(battery_mw + 1), repeat=len(steps) - 1)
    )


_price = st.integers(-5, 8).map(lambda tens: 10 * tens)


@settings(max_examples=60)
@given(
    st.lists(st.tuples(_price, _price, st.integers(0, 5), st.integers(0, 3)), min_size=2, max_size=4),
    st.booleans(),
    st.sampled_from([0, 25]),
)
def test_the_gain_is_the_best_with_storage_less_the_best_without(steps, curtailable, premium):
    prices, import_price, renewable, load = map(list, zip(*steps, strict=True))
    site = {"import_price": import_price, "renewable_mw": renewable, "load_mw": load, "export_limit_mw": 2}
    options = {"curtailable": curtailable, "premium_per_mwh": premium, "mip_gap": 0}
    result = operate(battery(power_mw=2, energy_mwh=2), prices, **site, **options)
    with_storage, without = (best_by_trial(steps, mw, curtailable, premium) for mw in (2, 0))
    assert result.totals.total_revenue == pytest.approx(with_storage - without, abs=0.01)


def quarter(**fields):
    """Days from 17 January to the end of March. The peak is sharp in January, and flat in February."""
    load_mw = [5] * 14 + [9] + [6] * 28 + [5] * 30 + [5.5]
    site = {"step_seconds": 86_400, "start": "2025-01-17T00:00+01:00", "load_mw": load_mw}
    return {"prices": [0] * 74, "demand_charge_per_mw": 1000, **site, **fields}


def test_each_month_pays_on_its_own_peak_and_a_part_of_one_pays_that_part():
    plant = battery(power_mw=1, energy_mwh=24, initial_soc=1)
    result = operate(plant, **quarter(billing_period="month", final_soc=0))
    bills = result.billing_periods
    assert [(bill.start.isoformat()[:10], bill.peak_without_storage_mw) for bill in bills] == [
        ("2025-01-17", 9),
        ("2025-02-01", 6),
        ("2025-03-01", 5.5),
    ]
    # The store is empty after January, so it fills again in March, evenly over the days before the peak.
    assert [bill.peak_with_storage_mw for bill in bills] == pytest.approx([8, 6, 5 + 0.5 / 31])
    assert result.totals.demand_charge_saving == pytest.approx(1000 * (15 / 31 + 0.5 - 0.5 / 31))
    assert "billing_periods" in [table.name for table in operation_tables(result)]
    assert codes(result) == []
    assert codes(operate(plant, **quarter(final_soc=0))) == ["one_billing_period"]
    daily = case_of(plant, **quarter(billing_period="day", final_soc=0))
    assert {found.code for found in check_operation(daily, result)} == {"money"}


def test_curtailing_to_import_at_a_negative_price_sets_no_new_peak():
    site = {"renewable_mw": [9, 0], "load_mw": [8, 3], "demand_charge_per_mw": 500, "curtailable": True}
    result = operate(battery(), [-10, 0], **site)
    assert (result.without_storage.peak_import_mw, result.without_storage.curtailed_mwh) == (3, 4)
    assert result.with_storage.peak_import_mw == pytest.approx(1)


def test_the_checker_finds_curtailment_by_a_plant_that_cannot_curtail():
    result = operate(battery(), **SUNNY_THEN_DARK, curtailable=True)
    found = check_operation(case_of(battery(), **SUNNY_THEN_DARK), result)
    assert {notice.code for notice in found} == {"curtailment", "money"}


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"billing_period": "month"}, "billing_period month needs start"),
        ({"curtailable": True}, "curtailable needs renewable_mw"),
        ({"import_price": [1]}, "import_price has 1 values"),
        ({"curtailable": True, "renewable_mw": [1, 1], "max_curtailment_rate": 0}, "max_curtailment_rate"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(fields, cause):
    with pytest.raises(InvalidInput, match=cause):
        case_of(battery(), [1, 2], **fields)
