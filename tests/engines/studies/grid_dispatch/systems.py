"""Small systems for the tests, and a simulation that reads only the case and the published result."""

import numpy as np
from scipy.integrate import solve_ivp

from app.engines.studies.grid_dispatch.case import GridCase
from app.engines.studies.grid_dispatch.example import hourly_fields, ten_unit_fields
from app.engines.studies.grid_dispatch.run import run_dispatch
from app.schema import parse_data


def unit(name, low, high, linear, **fields):
    on = {"on": True, "hours": 24}
    return {"name": name, "min_mw": low, "max_mw": high, "cost": {"linear": linear}, "initial": on, **fields}


def battery(**fields):
    ratings = {"power_mw": 50, "energy_mwh": 100, "soc_min": 0, "soc_max": 1, "initial_soc": 0.5}
    return {**ratings, "charge_efficiency": 1, "discharge_efficiency": 1, **fields}


def system(load_mw, *units, **fields):
    return {"step_seconds": 3600, "mip_gap": 0, "load_mw": load_mw, "units": list(units), **fields}


def hours(first, last, **changes):
    """A part of the ten-unit system's day."""
    fields = hourly_fields()
    fields["load_mw"] = fields["load_mw"][first:last]
    fields["wind"] |= {side: fields["wind"][side][first:last] for side in ("lower_mw", "upper_mw")}
    fields["wind"]["budget"] = 2
    return fields | changes


def without_battery_units():
    """The paper's Situation 2: U1 starts online, and units 5 and 6 of Kazarlis et al. are back."""
    units = {unit["name"]: unit for unit in ten_unit_fields()["units"]}

    def restored(name, like, mw, cost, start, hours):
        return units[like] | {
            "name": name,
            "min_mw": mw[0],
            "max_mw": mw[1],
            "cost": dict(zip(("quadratic", "linear", "no_load"), cost, strict=True)),
            "startup_cost": start,
            "shutdown_cost": start,
            "min_up_hours": hours,
            "min_down_hours": hours,
        }

    return [
        units["U1"] | {"initial": {"on": True, "hours": 24}},
        restored("U5", "U3", (25, 162), [0.00398, 19.7, 450], 900, 6),
        restored("U6", "U7", (20, 80), [0.00712, 22.26, 370], 170, 3),
    ]


def solve(fields):
    result = run_dispatch(parse_data(GridCase, fields))
    assert result.violations == []
    return result


def nadir_by_scipy(fields, result, step, tripped=None):
    limits, store = fields["frequency"], result.battery
    units = [u for u in fields["units"] if result.units[u["name"]].on[step] and u["name"] != tripped]
    loss = result.units[tripped].power_mw[step] if tripped else limits["disturbance_mw"]
    inertia = sum(2 * u["inertia_s"] * u["max_mw"] / 50 for u in units)
    inertia += store.virtual_inertia_mws_per_hz[step] if store else 0
    gain = np.array([u["droop_gain_pu"] * u["max_mw"] / 50 for u in units])
    reserve = np.array([result.units[u["name"]].pfr_mw[step] for u in units])
    lag = np.array([u["governor_time_s"] for u in units])

    def slopes(_, state):
        beyond = max(50 - state[0] - limits["deadband_hz"], 0)
        fast = min(store.droop_gain_mw_per_hz[step] * beyond, store.pfr_mw[step]) if store else 0
        governors = (np.minimum(gain * beyond, reserve) - state[1:]) / lag
        return [(state[1:].sum() + fast - loss) / inertia, *governors]

    times = np.linspace(0, 60, 3001)
    return solve_ivp(slopes, (0, 60), [50] + [0] * len(units), t_eval=times, rtol=1e-8, atol=1e-7).y[0].min()
