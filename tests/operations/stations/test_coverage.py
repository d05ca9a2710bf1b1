from datetime import date

import pytest

from app.errors import InvalidInput
from app.operations.access.callers import COMMAND_LINE
from app.operations.stations.coverage import coverage
from app.series.grid import from_ms
from tests.support.service import at
from tests.support.visitor import SignedIn, text_of

FIRST, LAST = date(2025, 3, 8), date(2025, 3, 10)


def found(api):
    return {one.kind: one for one in coverage(api.service.context, COMMAND_LINE, "site", FIRST, LAST)}


def gaps(one):
    return [(from_ms(start), from_ms(end)) for start, end in one.gaps_ms]


@pytest.mark.both_databases
def test_gaps_are_found_across_midnight_and_the_future_is_due_only_of_forecasts(api):
    site = api.station()
    site.send("soc", at("23:00", -3), [0.5] * 24 * 60, 60)
    site.send("soc", at("02:00", -1), [0.5] * 14 * 60, 60)
    site.send("renewable_forecast", at("00:00", -2), [1.0] * 30 + [None] + [1.0] * 29, 3600)

    soc, forecast = found(api)["soc"], found(api)["renewable_forecast"]

    assert gaps(soc) == [(at("23:04", -2), at("02:00", -1))]
    assert (soc.first, soc.last) == (at("23:00", -3), at("15:59", -1))
    assert gaps(forecast) == [(at("06:00", -1), at("07:00", -1)), (at("12:00"), at("00:00", 1))]
    assert forecast.last == at("12:00")


def test_what_was_retracted_is_not_there_and_a_limit_stands(api):
    site = api.station()
    site.send("price", at("00:00", -9), [100.0] * 24, 3600)
    site.point("export_limit", at("12:00", -2), 5)
    whole_day = {"start": at("00:00", -9).isoformat(), "end": at("00:00", -8).isoformat()}
    api.call("DELETE", f"{site.path}/series/price", params=whole_day)

    (limit,) = found(api).values()

    assert (limit.first, limit.last, gaps(limit)) == (
        at("12:00", -2),
        None,
        [(at("00:00", -2), at("12:00", -2))],
    )


@pytest.mark.parametrize("last_day", [date(2025, 3, 7), date(2026, 3, 8)])
def test_a_range_that_is_reversed_or_too_long_is_refused(api, last_day):
    with pytest.raises(InvalidInput, match="from 1 to 92 days"):
        coverage(api.service.context, COMMAND_LINE, "site", FIRST, last_day)


def test_the_page_tells_the_share_the_gaps_and_what_never_came(api):
    site = api.station()
    site.send("renewable_forecast", at("00:00"), [1.0] * 6 + [None] * 6 + [1.0] * 12, 3600)
    page = SignedIn(api).get(
        f"{site.path}/data", params={"first_day": "2025-03-10", "last_day": "2025-03-10"}
    )
    assert "Renewable forecast 75.0% of these days" in text_of(page)
    assert "1 gap From To Length 2025-03-10 06:00 2025-03-10 12:00 6 h" in text_of(page)
    assert '<span class="is-missing" style="flex-grow: 50">' in page.text
    assert "Needed, and never received Renewable power , Frequency , SOC , Battery power ." in text_of(page)
