import csv
import io
import re
from pathlib import Path

import pytest

from app.gateway.faults import CannotStart
from app.gateway.peers import read_address, read_networks
from app.gateway.point_file import read_table
from app.gateway.points import PointTable

PAGE = Path(__file__).resolve().parents[2] / "docs/gateway.md"


def point(name, settings):
    table = read_table(f"points.{name} = {{{settings}}}".encode(), "points.toml")
    return next(one for one in table.points if one.name == name)


def test_the_default_addresses_never_move():
    rows = {row["name"]: row for row in csv.DictReader(io.StringIO(PointTable().as_csv()))}
    read = ("power_mw", "gain_mw_per_hz", "droop_coefficient", "deadband_hz", "renewable_limit_mw")
    written = ("soc", "frequency", "battery_power", "renewable_power", "battery_available_power")
    for names, register, address in ((read, 0, 0x4001), (written, 100, 0x6201)):
        found = [(int(rows[name]["register"]), int(rows[name]["iec104_address"])) for name in names]
        assert found == [(register + 2 * k, address + k) for k in range(5)]


def test_the_page_lists_every_point_and_its_example_is_a_good_table():
    page = PAGE.read_text()
    listed = [one for one in PointTable().points if not re.fullmatch(r"reserve_([2-9]|1[01])_mw", one.name)]
    assert [one.name for one in listed if f"`{one.name}`" not in page] == []
    assert read_table(re.search(r"```toml\n(.*?)```", page, re.S)[1].encode(), "page") != PointTable()


@pytest.mark.parametrize(
    ("settings", "value", "words"),
    [
        ("", 1.5, [0x3FC0, 0]),
        ('word_order = "low_first", sign = -1', 1.5, [0, 0xBFC0]),
        ('type = "int16", scale = 1000', -0.29, [0x10000 - 290]),
        ('type = "int32", scale = 1e6, word_order = "low_first"', 1.5, [0xE360, 0x16]),
        ("scale = 100", 0.1, [0x4120, 0]),
    ],
)
def test_a_value_is_the_same_words_both_ways(settings, value, words):
    assert point("power_mw", settings).to_words(value) == words
    assert point("power_mw", settings).from_words(words) == value


def test_an_integer_is_rounded_and_saturated_toward_zero():
    power = point("power_mw", 'type = "int16", scale = 1000')
    assert [power.from_words(power.to_words(mw)) for mw in (0.9999, -0.9999, 40)] == [0.999, -0.999, 32.767]


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("[modbus]\nunit = = 1", 2, "Invalid value"),
        ("[modbus]\nunit = ", 2, "Invalid value"),
        ("# site\n\n[points.power]\nregister = 1", 3, "no point 'power'"),
        ("[points.soc]\nscale = 100\nadress = 3", 3, "no such setting"),
        ("[points.soc]\n\nscale = 0", 3, "points.soc.scale"),
        ("[points.soc]\nscale = nan", 2, "points.soc.scale"),
        ("[points.soc]\nsign = 2", 2, "points.soc.sign"),
        ("[points.soc]\nregister = '7'", 2, "points.soc.register"),
        ("[points.soc]\nregister = 65535", 2, "past register 65535"),
        ("[points.soc]\r\ntype = 'uint16'\r\n", 2, "needs a scale"),
        ("[points.power_mw]\ntype = 'int16'", 2, "needs a scale"),
        ("[points.power_mw]\nscale = 10\ntype = 'uint16'", 3, "can be negative"),
        ("[points.power_mw]\nscale = 10\nregister = 101", 3, "power_mw and soc share register 101"),
        ("[points.soc]\niec104_address = 9000\n[points.hold]\niec104_address = 9000", 4, "address 9000"),
        ("[points.status]\nscale = 2", 2, "takes no scale"),
        ("[iec104]\ntimezone = 'Mars/Olympus'", 2, "iec104.timezone"),
        ("\npoints = 3", 2, "points"),
        ("\n# caf\udce9", 2, "UTF-8"),
    ],
)
def test_a_bad_table_is_refused_by_its_line(text, line, cause):
    with pytest.raises(CannotStart, match=f"^points.toml, line {line}: .*{cause}"):
        read_table(text.encode(errors="surrogateescape"), "points.toml")


def test_a_point_that_is_left_out_frees_its_addresses():
    table = read_table(b"[points]\nsoc.enabled = false\npower_mw.register = 100", "points.toml")
    assert [one.name for one in table.points if one.register == 100] == ["power_mw"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ("", None),
        ("reserve_1_mw.product = 'up'\nreserve_2_mw.product = 'fcr'", None),
        ("reserve_3_mw.enabled = false", None),
        ("reserve_4_mw.product = 'fcrr'", "'fcrr', which the station does not have"),
        ("reserve_2_mw.enabled = false", "'up' must be in one point of the table, and is in 0"),
        ("reserve_4_mw.product = 'fcr'", "'fcr' must be in one point of the table, and is in 2"),
    ],
)
def test_each_reserve_that_is_sold_must_be_in_exactly_one_point(changes, cause):
    mismatch = read_table(f"[points]\n{changes}".encode(), "points.toml").mismatch(
        {"fcr": 2, "up": 1, "down": 0}
    )
    assert cause in mismatch if cause else mismatch is None


def test_only_loopback_is_served_without_a_list_of_peers():
    assert [str(read_address("--modbus", text, [])) for text in ("502", "[::1]:502")] == [
        "127.0.0.1:502",
        "[::1]:502",
    ]
    with pytest.raises(CannotStart, match="--allow"):
        read_address("--modbus", "0.0.0.0:502", [])
    assert read_address("--modbus", "0.0.0.0:502", read_networks(["192.0.2.0/28, 192.0.2.99"])).port == 502
    for peers in ("0.0.0.0/0", "plc", "192.0.2.1/24"):
        with pytest.raises(CannotStart, match="--allow"):
            read_networks([peers])
