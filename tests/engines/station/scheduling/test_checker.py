import pytest

from app.engines.station.scheduling.checker import check_schedule
from tests.support.stations import checked, plan_inputs, station


@pytest.fixture(scope="module")
def sound():
    case = plan_inputs(station()).day_ahead()
    return case, checked(case)


def changed(model, path, value):
    name, _, rest = path.partition(".")
    if isinstance(model, list):
        return [changed(item, rest, value) if k == int(name) else item for k, item in enumerate(model)]
    return model.model_copy(update={name: changed(getattr(model, name), rest, value) if rest else value})


@pytest.mark.parametrize(
    ("path", "value", "code"),
    [
        ("steps.5.power_mw", 2.1, "power"),
        ("steps.5.soc_end", 0.123, "energy_balance"),
        ("steps.5.soc_end", 0.95, "soc"),
        ("steps", [], "steps"),
        ("droop_coefficient", 81.0, "droop_range"),
        ("gain_mw_per_hz", 1.0, "gain"),
        ("expected.energy_revenue", 9999.0, "money"),
        ("expected.pfr_revenue", 1.0, "money"),
    ],
)
def test_a_falsified_schedule_is_caught(sound, path, value, code):
    case, schedule = sound
    assert code in {violation.code for violation in check_schedule(case, changed(schedule, path, value))}


@pytest.mark.parametrize(
    ("path", "value", "code"),
    [
        ("renewable_mw", [0.0] * 96, "power"),
        ("export_limit_mw", [8.0] * 96, "power"),
        ("station.battery.ramp_mw_per_step", 0.001, "ramp"),
        ("station.battery.charge_efficiency", 0.9, "energy_balance"),
        ("frequency.max_response_hz", 5.0, "droop_power"),
        ("droop_coefficient", 1.0, "droop_changed"),
    ],
)
def test_a_schedule_for_other_circumstances_is_caught(sound, path, value, code):
    case, schedule = sound
    assert code in {violation.code for violation in check_schedule(changed(case, path, value), schedule)}
