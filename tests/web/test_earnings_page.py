import re
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.web.formatting import adding_up
from tests.support.service import MIDNIGHT, at
from tests.support.stations import DAY
from tests.support.visitor import SignedIn, text_of

ALONE = {"pfr": None, "renewable": None, "import_limit_mw": 2, "battery": {"wear_cost_per_mwh": 7.3}}


def rows(page, table):
    body = re.search(f'<table id="{table}">.*?</thead>(.*?)</table>', page.text, re.DOTALL)[1]
    cells = (re.findall(r"<t[dh].*?</t[dh]>", row, re.DOTALL) for row in body.split("</tr>")[:-1])
    return [[re.sub("<[^>]*>", "", cell) for cell in row] for row in cells]


def amounts(lines, columns):
    return np.array([[float(line[n].replace(",", "").replace("−", "-")) for n in columns] for line in lines])


@given(st.lists(st.floats(-1e6, 1e6), max_size=40))
def test_rounded_amounts_add_up_to_the_rounded_total_and_none_moves_by_a_whole_unit(exact):
    shown = adding_up(exact)
    assert sum(shown) == round(sum(exact))
    assert all(abs(one - other) <= 1 for one, other in zip(shown, exact, strict=True))
    assert all(one == 0 for one, other in zip(shown, exact, strict=True) if other == 0)


def test_every_row_and_column_adds_up_on_screen_and_a_missing_day_says_so(api, monkeypatch):
    monkeypatch.setattr("app.web.earnings_pages._PATIENCE_S", 600)
    site = api.station(**ALONE)
    api.clock.now = at("12:00", days=80)
    for n in (0, 1, 2, 3, 5, 30, 31, 32):
        site.send("battery_power", MIDNIGHT + timedelta(days=n), [0.0713 + n / 997] * 24, 3600)
    span = {"first_day": str(DAY), "last_day": str(DAY + timedelta(days=69))}
    page, exact = (
        SignedIn(api).get(f"{site.path}/earnings", params=span),
        api.get(f"{site.path}/earnings", **span),
    )
    assert ["Fri 14 Mar 2025", "No data"] in rows(page, "by-day")
    for table, count in (("by-day", 8), ("by-month", 2)):
        shown = amounts([line for line in rows(page, table) if len(line) > 2], [1, 2, 3, 5])
        assert len(shown) == count + 1
        assert shown[:-1].sum(axis=0) == pytest.approx(shown[-1])
        assert (shown[:, 0] == shown[:, 1] + shown[:, 2]).all()
        assert shown[-1, 0] == round(exact["total"]["total_revenue"])
    assert amounts(rows(page, "by-source"), [1]).ravel().tolist() == shown[-1, [1, 2, 0]].tolist()


def test_a_range_in_two_currencies_shows_no_sum_and_offers_each_part(api):
    site = api.station(**ALONE)
    api.clock.now = at("00:30", days=1)
    api.station(**ALONE, currency="EUR")
    api.clock.now = at("12:00", days=2)
    site.send("battery_power", MIDNIGHT, [0.1] * 48, 3600)
    api.get(f"{site.path}/earnings")
    page = SignedIn(api).get(f"{site.path}/earnings")
    assert rows(page, "by-day")[-1][:4] == ["Total", "—", "—", "—"]
    assert "The days in CNY The days in EUR" in text_of(page)


def test_a_range_that_runs_backwards_is_explained_beside_its_field(api, site):
    span = {"first_day": "2025-03-10", "last_day": "2025-03-01"}
    page = SignedIn(api).get(f"{site.path}/earnings", params=span)
    assert (page.status_code, "Last day Must not be before 10 Mar 2025." in text_of(page)) == (422, True)


def test_a_station_with_no_data_and_days_that_have_not_come_show_no_figure(api, site):
    admin = SignedIn(api)
    for span in ({}, {"first_day": "2030-01-01", "last_day": "2030-12-31"}):
        text = text_of(admin.get(f"{site.path}/earnings", params=span))
        assert ("Nothing is settled for these days" in text, "0 CNY" in text) == (True, False)


def test_days_that_are_still_being_settled_are_marked_and_filled_in(api, monkeypatch):
    monkeypatch.setattr("app.web.earnings_pages._PATIENCE_S", 0)
    site = api.station(**ALONE)
    api.clock.now = at("12:00", days=4)
    site.send("battery_power", MIDNIGHT, [0.1] * 40, 3600)
    admin = SignedIn(api)
    first, second = (admin.get(f"{site.path}/earnings") for _ in range(2))
    assert (
        ["Mon 10 Mar 2025", "Being settled…"] in rows(first, "by-day"),
        'data-refresh="2"' in first.text,
    ) == (True, True)
    assert ("eing settled" in second.text, 'data-refresh=""' in second.text) == (False, True)
