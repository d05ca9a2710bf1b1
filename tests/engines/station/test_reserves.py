from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pydantic import ValidationError

from app.engines.station.reserves import Reserve
from tests.support.stations import station

BY_HAND = {
    "continental-fcr": {-0.3: 1, -0.1: 0.5, -0.011: 0.055, -0.01: 0, 0.01: 0, 0.05: -0.25, 0.2: -1},
    "nordic-fcr-n": {-0.2: 1, -0.05: 0.5, 0: 0, 0.01: -0.1, 0.1: -1},
    "nordic-fcr-d-up": {-0.6: 1, -0.3: 0.5, -0.1: 0, 0.3: 0},
    "nordic-fcr-d-down": {-0.3: 0, 0.1: 0, 0.2: -0.25, 0.5: -1},
    "gb-dc-low": {-0.5: 1, -0.35: 0.525, -0.2: 0.05, -0.1075: 0.025, -0.015: 0, 0.3: 0},
    "gb-dc-high": {-0.3: 0, 0.015: 0, 0.2: -0.05, 0.35: -0.525, 0.6: -1},
    "gb-dm-low": {-0.2: 1, -0.15: 0.525, -0.1: 0.05, -0.015: 0, 0.2: 0},
    "gb-dm-high": {-0.2: 0, 0.0575: -0.025, 0.1: -0.05, 0.2: -1},
    "gb-dr-low": {-0.3: 1, -0.1075: 0.5, -0.015: 0, 0.1: 0},
    "gb-dr-high": {-0.1: 0, 0.015: 0, 0.1075: -0.5, 0.2: -1},
}


@pytest.mark.parametrize("preset", BY_HAND)
def test_each_presets_curve(preset):
    deviation = 50 + np.array(list(BY_HAND[preset])) - 50
    assert Reserve(name="r", preset=preset).response(deviation) == pytest.approx(
        list(BY_HAND[preset].values())
    )


@pytest.mark.parametrize(
    ("preset", "zone", "day", "first", "hours"),
    [
        ("continental-fcr", "Europe/Berlin", date(2024, 10, 27), "27 00:00", [5, 4, 4, 4, 4, 4]),
        ("continental-fcr", "Europe/Berlin", date(2024, 3, 31), "31 00:00", [3, 4, 4, 4, 4, 4]),
        ("gb-dc-low", "Europe/London", date(2024, 10, 27), "26 23:00", [5, 4, 4, 4, 4, 4]),
        ("nordic-fcr-n", "Europe/Oslo", date(2024, 10, 27), "27 00:00", [1] * 25),
        ("nordic-fcr-n", "Europe/Oslo", date(2024, 3, 31), "31 00:00", [1] * 23),
    ],
)
def test_blocks_follow_the_local_clock_through_its_changes(preset, zone, day, first, hours):
    blocks = Reserve(name="r", preset=preset).blocks(day, ZoneInfo(zone))
    assert f"{blocks[0][0].astimezone(ZoneInfo(zone)):%d %H:%M}" == first
    assert [(end - start) / timedelta(hours=1) for start, end in blocks] == hours


@pytest.mark.parametrize(
    ("product", "others", "cause"),
    [
        ({"preset": "fcr"}, {}, "preset must be one of"),
        ({"response_curve": [[-0.2, -1], [0.2, 1]]}, {}, "must never rise"),
        ({"response_curve": [[-0.2, 1], [0.4, -1]]}, {}, "zero at nominal"),
        ({"power_down_per_mw": 0.5}, {}, "the response needs 1"),
        ({"block_minutes": 420}, {}, "divide the day"),
        ({"block_start": "20:00", "gate": "21:00"}, {}, "must close before"),
        ({"block_minutes": 30}, {"step_seconds": 3600}, "whole steps"),
        ({"lot_mw": 2}, {}, "one lot needs 2.5 MW"),
        ({"endurance_up_minutes": 120}, {}, "one lot needs 2.25 MWh"),
        ({}, {"strategy": "paper"}, "only the strategy adaptive"),
    ],
)
def test_a_contradictory_product_is_refused_by_name(product, others, cause):
    with pytest.raises(ValidationError, match=f"mine: .*{cause}"):
        station(reserves=[{"name": "mine", "preset": "continental-fcr", **product}], **others)


def test_two_products_cannot_share_a_name():
    with pytest.raises(ValidationError, match="mine: the name is used twice"):
        station(reserves=[{"name": "mine", "preset": preset} for preset in ("gb-dc-low", "gb-dc-high")])
