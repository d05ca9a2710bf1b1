"""Turn a relaxed fleet schedule into powers that machines with a minimum can follow."""

from itertools import groupby

import numpy as np

from app.engines.components.storage.profiles import by_step
from app.engines.studies.fleet_dispatch.case import FleetCase
from app.engines.studies.fleet_dispatch.units import Unit
from app.series.grid import Floats

_SLACK_MW = 1e-9


def feasible_powers(case: FleetCase, relaxed: list[tuple[Unit, Floats]]) -> list[Floats]:
    """Without counterflow, these powers keep every limit while the other assets idle."""
    above, target = case.paths_to_root(), np.array(case.target.power_mw)
    headroom = {
        centre.name: np.where(
            target > 0,
            by_step(centre.export_limit_mw, case.steps, np.inf),
            by_step(centre.import_limit_mw, case.steps, np.inf),
        )
        for centre in case.centres
    }
    headroom[case.target.centre] = np.minimum(headroom[case.target.centre], np.abs(target))
    paths = [[headroom[centre.name] for centre in above[unit.centre.name]] for unit, _ in relaxed]
    for (_, power), path in zip(relaxed, paths, strict=True):
        for section in path:
            section -= np.abs(power)
    return [
        _round_unit(unit, power, path, case.hours) for (unit, power), path in zip(relaxed, paths, strict=True)
    ]


def _round_unit(unit: Unit, relaxed: Floats, path: list[Floats], hours: float) -> Floats:
    ratings, power = unit.ratings, np.zeros_like(relaxed)
    stored = unit.member.asset.initial_soc * ratings.energy_mwh
    for discharging, run in groupby(np.flatnonzero(relaxed).tolist(), key=lambda step: relaxed[step] > 0):
        steps = list(run)
        wanted = np.abs(relaxed[steps])
        if discharging:
            least, most = ratings.min_discharge_mw, ratings.max_discharge_mw
            energy = (stored - ratings.min_mwh) * ratings.discharge_efficiency
        else:
            least, most = ratings.min_charge_mw, ratings.max_charge_mw
            energy = (ratings.max_mwh - stored) / ratings.charge_efficiency
        ceiling = np.minimum(
            wanted + np.maximum(np.min([section[steps] for section in path], axis=0), 0), most
        )
        given = _spread(min(float(wanted.sum()), max(energy, 0.0) / hours), wanted, least, ceiling)
        for section in path:
            section[steps] -= given - wanted
        power[steps] = given if discharging else -given
        flows = (0.0, float(given.sum())) if discharging else (float(given.sum()), 0.0)
        stored += ratings.stored_change_mwh(*flows, hours)
    return power


def _spread(total: float, wanted: Floats, least: float, ceiling: Floats) -> Floats:
    """Share out at most `total`, near to `wanted`, with each step off or from `least` to its ceiling."""
    ranked = [step for step in np.argsort(-wanted, kind="stable") if ceiling[step] >= least - _SLACK_MW]
    running = ranked[: int((total + _SLACK_MW) / least)] if least else ranked
    given = np.zeros_like(wanted)
    given[running] = least
    for aim in (wanted, ceiling):
        headroom = np.maximum(aim[running] - given[running], 0)
        if headroom.any():
            given[running] += headroom * np.clip((total - given.sum()) / headroom.sum(), 0, 1)
    return given
