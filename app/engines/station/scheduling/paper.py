"""Day-ahead and hour-ahead scheduling as published (Hu 2024, sections 3 and 4)."""

from functools import cache
from statistics import NormalDist

import numpy as np
from pyomo.core import Var

from app.engines.components.storage.constraints import Expression
from app.engines.station.case import PlanCase
from app.engines.station.scheduling import model as parts
from app.engines.station.scheduling.margins import Margins
from app.engines.station.scheduling.model import Model, Numbers
from app.series.grid import Mask

_END_OF_DAY_PRICE = 10.0


def quantile(confidence: float) -> float:
    """μ, from Φ(μ) = (ρ + 1) / 2 (Eq. 31)."""
    return NormalDist().inv_cdf((confidence + 1) / 2)


def paper_margins(case: PlanCase) -> Margins:
    """μ * σ in each step (Eq. 18), and N * μ * σ at the end of a day whose droop is being chosen (Eq. 19)."""
    integral = (
        quantile(case.station.regulation.confidence) * np.array(case.frequency.sigma_hz_s) * case.in_service
    )
    if case.droop_coefficient is None:
        integral[-1] = integral.sum()
    return Margins.from_integrals(case, integral, integral)


@cache
def day_ahead_model(steps: int, caps_cycles: bool) -> Model:
    """Eqs. 7 to 25."""
    t, terms = _battery(steps, caps_cycles)
    terms += [
        parts.keep_margins(t, *parts.droop_margins(t)),
        parts.energy_revenue(t),
        parts.smoothing_cost(t),
    ]
    t.maximise(sum(terms))
    return t


@cache
def hour_ahead_model(steps: int, caps_cycles: bool) -> Model:
    """Eqs. 26 to 31."""
    t, terms = _battery(steps, caps_cycles)
    # Even when deviation is free, a correction should not wander from the plan for no reason.
    deviation = parts.deviation_cost(t, lambda n: max(n.station.deviation_cost_per_mwh, 1e-3 * n.price_scale))
    t.maximise(sum(terms) + choose_confidence(t) + deviation)
    return t


def _battery(steps: int, caps_cycles: bool) -> tuple[Model, list[Expression]]:
    t = Model(steps)
    terms = [parts.add_droop(t)]
    parts.add_economic_power(t)
    parts.add_stored_energy(t)
    terms += [parts.limit_ramp(t), parts.reach_end_of_day_soc(t, parts.midnight_floor, _END_OF_DAY_PRICE)]
    return t, [*terms, parts.cap_cycles(t)] if caps_cycles else terms


def choose_confidence(t: Model) -> Expression:
    """α_c * μ_c + α_r * μ_r, with each μ from μ_min to μ_max and setting its steps' margins (Eqs. 27-30)."""
    m = t.model

    def least(n: Numbers) -> float:
        return quantile(n.station.regulation.confidence)

    def is_coming(n: Numbers) -> Mask:
        return (
            np.arange(n.horizon.grid.count) < n.station.schedule.replan_minutes * 60 // n.station.step_seconds
        )

    m.mu_coming, m.mu_rest = Var(), Var()
    for mu in (m.mu_coming, m.mu_rest):
        t.row(mu - t.number(least) >= 0)
        t.row(mu - t.number(lambda n: max(least(n), quantile(n.station.weights.max_confidence))) <= 0)

    def margin(side: str) -> list[Expression]:
        coming = t.per_step(lambda n: getattr(n.margins, side) * n.gain / least(n) * is_coming(n))
        rest = t.per_step(lambda n: getattr(n.margins, side) * n.gain / least(n) * ~is_coming(n))
        return [coming[k] * m.mu_coming + rest[k] * m.mu_rest for k in t.steps]

    safety = t.number(lambda n: n.station.weights.coming_hour) * m.mu_coming
    safety += t.number(lambda n: n.station.weights.rest_of_day) * m.mu_rest
    return safety + parts.keep_margins(t, margin("above"), margin("below"))
