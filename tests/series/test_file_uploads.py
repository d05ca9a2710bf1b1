"""Files through the service: versions of a forecast, several filters, and rows that are left out."""

import pytest

from app.engines.studies.backtest.files import inline_files
from app.errors import InvalidInput
from tests.series.reading import zipped
from tests.support.service import at
from tests.support.stations import station_json

pytestmark = pytest.mark.both_databases


@pytest.fixture
def site(api):
    api.clock.now = at("12:00", days=1)
    return api.station()


def upload(site, kind, rows, **params):
    return site.api.call("POST", f"{site.path}/series/{kind}", content="\n".join(rows), params=params)


def forecast(*issues):
    """Each issue is its time on the day before, and its values by their time."""
    rows = (
        f"{at(issued, -1).isoformat()},{at(time).isoformat()},{value}"
        for issued, values in issues
        for time, value in values.items()
    )
    return ["issue_time,time,MW", *rows]


EARLY, LATE = ("10:00", {"00:00": 1, "01:00": 2, "02:00": 3}), ("11:00", {"01:00": 5, "01:30": 6})


def test_each_issue_in_a_file_becomes_a_version(site):
    report = upload(site, "renewable_forecast", forecast(LATE, EARLY))
    assert (report["versions"], report["stored"], report["file"]["issue_column"]) == (2, 5, "issue_time")
    assert site.values("renewable_forecast") == [1, 5, 6, 3]
    assert site.values("renewable_forecast", as_of=at("10:59", -1)) == [1, 2, 3]
    assert site.values("renewable_forecast", as_of=at("09:59", -1)) == []


def test_only_new_or_changed_versions_are_stored_again(site):
    upload(site, "renewable_forecast", forecast(EARLY))
    assert upload(site, "renewable_forecast", forecast(EARLY, LATE), dry_run=True)["stored"] == 2
    assert [upload(site, "renewable_forecast", forecast(EARLY, LATE))["stored"] for _ in range(2)] == [2, 0]
    for value in (4, 3):
        report = upload(site, "renewable_forecast", forecast(("10:00", EARLY[1] | {"02:00": value}), LATE))
        assert (report["stored"], report["unchanged"], site.values("renewable_forecast")[-1]) == (1, 4, value)


def test_a_stated_time_of_issue_overrides_the_files(site):
    report = upload(site, "renewable_forecast", forecast(EARLY, LATE), issued_at=at("15:00", -1).isoformat())
    assert (report["versions"], site.values("renewable_forecast")) == (1, [1, 5, 6, 3])
    assert site.values("renewable_forecast", as_of=at("14:00", -1)) == []


def test_where_may_be_repeated_and_a_refusal_offers_its_values(api, site):
    keys = [(site_name, source) for site_name in "AB" for source in ("Sun", "Wind")]
    rows = [
        "time,site,source,MW",
        *(f"{at('00:00').isoformat()},{a},{b},{k}" for k, (a, b) in enumerate(keys)),
    ]
    problem = api.refused("POST", f"{site.path}/series/renewable_forecast", 422, content="\n".join(rows))
    assert (problem["parameter"], problem["choices"][1]) == ("where", "site=A;source=Wind")
    for where, value in ((problem["choices"][1], 1), (["site=B", "source=Sun"], 2)):
        upload(site, "renewable_forecast", rows, where=where)
        assert site.values("renewable_forecast") == [value]


def test_a_zipped_log_is_stored_without_its_bad_rows(api, site):
    rows = [f"2025-03-10 00:00:{second:02},{255 if second == 7 else 50}" for second in range(61)]
    report = api.call(
        "POST", f"{site.path}/series/soc", content=zipped(log="\n".join(["time,SOC (%)", *rows]))
    )
    assert (report["stored"], report["rejected"], site.values("soc")) == (59, 2, [0.5] * 59)
    assert {"rows_left_out", "samples_rejected"} <= {warning["code"] for warning in report["warnings"]}


def test_a_backtest_does_not_take_the_newest_of_several_issues():
    case = {"station": station_json(), "series": {"renewable_forecast": {"file": "forecast.csv"}}}
    with pytest.raises(InvalidInput, match="several issues"):
        inline_files(case, lambda _: "\n".join(forecast(EARLY, LATE)).encode())
