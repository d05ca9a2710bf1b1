import itertools
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.gateway import AVAILABLE, POWER, Plc, gateway_process
from tests.support.service import eventually, server_process

_numbers = itertools.count()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with server_process(tmp_path_factory.mktemp("service")) as (api, process, _):
        api.process = process
        yield api


@pytest.fixture(scope="module")
def held_site(server):
    """Makes a station that is held at 1 MW with a gain of 3 MW/Hz. Its battery is too large to run empty."""

    def make():
        site = server.station(f"site-{next(_numbers)}", battery={"energy_mwh": 20}, export_limit_mw=30)
        site.hold(1.0, datetime.now(UTC) + timedelta(hours=1), droop_coefficient=10)
        return site

    return make


@pytest.fixture(scope="module")
def gateway(server, held_site, tmp_path_factory):
    """In a zone that is neither UTC nor a whole number of hours from it."""
    site, folder = held_site(), tmp_path_factory.mktemp("gateway")
    key = server.call("POST", "/keys", json={"name": "RTU", "role": "operate", "stations": [site.name]})[
        "key"
    ]
    with gateway_process(folder, server.http.base_url, site.name, key=key, TZ="Asia/Kolkata") as running:
        running.site = site
        yield running


@pytest.fixture
def plc(gateway):
    with Plc(gateway.modbus) as client:
        client.write(AVAILABLE, 2)
        eventually(lambda: client.floats(POWER, 2) == [1, 3])
        yield client
