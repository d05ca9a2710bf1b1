import html
import json
import re

import pytest

from tests.support.visitor import SignedIn, text_of


@pytest.fixture
def send(api):
    site, visitor = api.station(timezone="Asia/Shanghai"), SignedIn(api)

    def post(kind, text, **fields):
        return visitor.submit(f"{site.path}/upload", {"kind": kind, **fields}, {"file": ("a.csv", text)})

    post.site = site
    return post


def drawn(response):
    return json.loads(html.unescape(re.search(r'data-chart="([^"]*)"', response.text)[1]))["data"]


def choices(response):
    return re.findall(r'data-option="(\w+)" value="([^"]*)"', response.text)


def test_a_preview_draws_the_values_as_they_would_be_stored_and_stores_nothing(send):
    rows = "Time,Price (CNY/kWh)\n2025-03-10 00:00,0.2\n2025-03-10 01:00,0.9\n2025-03-10 04:00,0.4\n"
    (trace,) = drawn(send("price", rows))
    assert [time[11:16] for time in trace["x"]] == ["00:00", "01:00", "02:00", "02:00", "04:00", "05:00"]
    assert trace["y"][3] is None, "the line breaks at the gap"
    assert [y for y, hover in zip(trace["y"], trace["hoverinfo"], strict=True) if hover != "skip"] == [
        200,
        900,
        400,
    ]
    assert send.site.values("price") == []


def test_a_long_files_chart_is_short_and_keeps_its_spikes(send):
    values = {1234: 49.7, 4321: 50.2}
    rows = "".join(f"{1741400000 + second},{values.get(second, 50)}\n" for second in range(5000))
    highest, lowest = drawn(send("frequency", f"unix,Frequency (Hz)\n{rows}"))
    assert (max(highest["y"]), min(lowest["y"])) == (50.2, 49.7)
    assert len(highest["y"]) < 100


def test_a_limit_that_stands_is_drawn(send):
    (trace,) = drawn(send("export_limit", "Time,Limit (MW)\n2025-03-10 00:00,7\n"))
    assert trace["y"][0] == 7


def test_the_readers_choices_are_offered_and_settle_the_file(send):
    rows = "Time,Price (CNY/MWh)\n01/02/2025 00:00,200\n01/02/2025 01:00,300\n"
    refusal = send("price", rows)
    assert choices(refusal) == [("date_order", "dmy"), ("date_order", "mdy")]
    assert "date_order" not in text_of(refusal)
    assert "2025-02-01 00:00 to" in text_of(send("price", rows, date_order="dmy"))


def test_the_sign_of_battery_power_can_be_given(send):
    rows = "Time,Battery power (MW)\n2025-03-08 00:00,1\n2025-03-08 00:01,-2\n"
    assert "2 values were stored" in text_of(send("battery_power", rows, positive="charge", action="store"))
    assert send.site.values("battery_power") == [-1, 2]


def test_a_time_of_issue_is_typed_in_the_stations_time(send):
    rows = "Time,Price (CNY/MWh)\n2025-03-10 00:00,200\n2025-03-10 01:00,300\n"
    assert 'id="fault-issued_at"' in send("price", rows, issued_at="2025-13-09 11:00").text
    send("price", rows, issued_at="2025-03-09 11:00", action="store")
    assert send.site.values("price", as_of="2025-03-09T02:59:00Z") == []
    assert send.site.values("price", as_of="2025-03-09T03:00:00Z") == [200, 300]
