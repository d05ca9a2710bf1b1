import pytest

from tests.support.service import at


@pytest.fixture
def live(api):
    """At 10:07, discharging into the morning peak with a droop coefficient of 20."""
    site = api.station(strategy="paper", pfr={"droop_min": 20, "droop_max": 20, "max_deviation_hz": 0.233})
    site.with_history(api.clock.now).with_forecast().day_ahead(initial_soc=0.5)
    api.clock.now = at("10:07")
    assert site.setpoint()["power_mw"] > 0.3
    assert site.setpoint()["limited_by"] == []
    return site
