"""Result pages for cases unlike the examples: small, bare or partly unsolved."""

import pytest

from app.engines.studies.registry import STUDIES
from app.engines.studies.storage_planning.run import plan_storage
from app.series.table import Table
from app.web.reports import describe
from tests.engines.components.storage import assets
from tests.engines.studies.grid_dispatch import systems as grid
from tests.engines.studies.grid_dispatch.networks import triangle
from tests.engines.studies.market_bidding import markets
from tests.engines.studies.storage_planning import systems as planning


def page(kind, result):
    report = describe(STUDIES[kind], result)
    assert all(chart.to_json() for chart in report.charts)
    return report


def labels(report):
    return [figure.label for figure in report.figures]


def test_a_dispatch_of_one_unit_for_one_step_has_a_page():
    report = page("grid-dispatch", grid.solve(grid.system([50], grid.unit("A", 0, 100, 20))))
    assert report.answer == "The schedule costs 1,000 USD."


@pytest.mark.parametrize("load_mw", [[200], [60, 200, 200]])
def test_a_dispatch_with_a_network_shows_loading_prices_and_shortfalls(load_mw):
    stores = [grid.battery(name=name, bus="A", services=[]) for name in ("first", "second")]
    fields = triangle(load_mw, line_outages=["AB"]) | {
        "unserved_load_cost_per_mwh": 1000,
        "batteries": stores,
    }

    report = page("grid-dispatch", grid.solve(fields))

    unserved_mwh = 20 * load_mw.count(200)
    assert report.answer.endswith(
        f"It leaves {unserved_mwh}.0 MWh of load unserved. 1 of 3 lines reaches its limit."
    )
    titles = {chart.title for chart in report.charts}
    assert {"Line loading", "Nodal prices", "State of charge of second"} <= titles
    assert report.tables[0].rows[0][:4] == ["AC", "none", "0" if len(load_mw) == 1 else "1 to 2", "60.0"]
    assert report.tables[1].rows[0][::3] == ["C", "1,000.00"]


def test_a_clearing_with_no_bids_leads_with_its_prices():
    report = page("market-bidding", markets.clear(markets.market([50, 150])))
    assert report.answer == "The market clears at 20.00 to 50.00 per MWh."
    assert (labels(report), report.tables) == (["Day-ahead welfare"], [])


def test_a_small_plants_bids_are_shown_to_the_lot():
    plant = markets.plant(power_mw=2, energy_mwh=1.234)
    result = markets.run(mode="price_taker", plant=plant, forecast={"energy_price_per_mwh": [10, 100]})
    report = page("market-bidding", result)
    assert report.tables[0].rows[0][1:3] == ["1.234", "55.00"]
    assert "Replayed profit" not in labels(report)


def test_a_plan_shows_a_fractional_size_and_each_unsolved_case_once():
    case = planning.tiny(
        cases=["no_storage", "peak_shaving"],
        typical_days=planning.one_day([120, 190, 261, 170], [0] * 4),
        min_reserve_fraction=0,
        given_size={"power_mw": 2.5, "energy_mwh": 20},
    )
    report = page("storage-planning", plan_storage(case))
    assert "2.5 MW / 20 MWh" in report.answer
    assert sum("No plan exists" in warning.detail for warning in report.warnings) == 1


@pytest.mark.parametrize(
    ("fields", "says"),
    [
        (
            {"objective": "peak_shaving", "load_mw": [0.01, 0.07], "step_seconds": 300},
            "takes the peak from 0.070 MW to 0.040 MW in 10 minutes",
        ),
        (
            {"objective": "renewable_absorption", "renewable_mw": [0], "export_limit_mw": 1},
            "leaves curtailment at 0.0% in 1 hour",
        ),
    ],
)
def test_a_small_short_operation_is_told_in_figures_that_fit_it(fields, says):
    result = assets.operate(assets.battery(power_mw=0.05, energy_mwh=0.1), **fields)
    assert page("storage-operation", result).answer == f"The battery plant {says}."


def test_the_dispatch_tree_puts_each_asset_below_the_centre_that_controls_it():
    study = STUDIES["fleet-dispatch"]
    result = study.run(study.example())
    names = [row[0].replace("\N{EM SPACE}" * 2, ".") for row in page("fleet-dispatch", result).tables[0].rows]
    assert names[:5] == ["National", "└─ Upper lake", "└─ North", ".└─ Salt cavern", ".└─ Coast"]
    top, *below = next(table for table in study.tables(result) if table.name == "tree").records()
    assert len(below) == 5 + 6
    assert top["cost"] == pytest.approx(sum(row["cost"] for row in below if row["kind"] != "centre"))


def sums_on_screen(table):
    """For each row: what its signed columns add up to, and the column that says = to that."""
    first = next(at for at, heading in enumerate(table.columns) if heading[0] in "+−") - 1
    total = next(at for at, heading in enumerate(table.columns) if heading[0] == "=")
    signs = [-1 if heading[0] == "−" else 1 for heading in table.columns[first:total]]
    for row in table.rows:
        amounts = [float(text.replace(",", "").replace("−", "-")) for text in row[first : total + 1]]
        yield sum(sign * amount for sign, amount in zip(signs, amounts, strict=False)), amounts[-1]


def test_both_cash_flows_add_up_on_screen():
    study = STUDIES["economics"]
    result = study.run(study.example())
    project, equity = page("economics", result).tables
    for added, shown in (*sums_on_screen(project), *sums_on_screen(equity)):
        assert added == pytest.approx(shown, abs=2.5)
    first_year = study.tables(result)[0].records()[1]
    tax_rate = study.example().tax.income_tax_rate
    assert first_year["tax_saved_by_interest"] == pytest.approx(tax_rate * first_year["interest_cost"])
    assert first_year["tax_saved_by_interest"] > 0


def test_a_backtests_and_an_operations_money_adds_up_on_screen():
    backtest, operation = STUDIES["backtest"], STUDIES["storage-operation"]
    case = backtest.example().model_dump() | {"strategies": ["pfr_only"]}
    case["station"]["battery"]["wear_cost_per_mwh"] = 50
    by_strategy = page("backtest", backtest.run(backtest.case_type(**case))).tables[0]
    worn = assets.battery(wear_cost_per_mwh=7)
    by_item = page(operation.name, assets.operate(worn, price_per_mwh=[10, 100])).tables[0]
    headings, amounts = zip(*by_item.rows, strict=True)
    for table in (by_strategy, Table("turned", headings, [amounts])):
        ((added, shown),) = sums_on_screen(table)
        assert added == pytest.approx(shown, abs=2.5)
        assert table.rows[0][table.columns.index("− Wear")] != "0"
