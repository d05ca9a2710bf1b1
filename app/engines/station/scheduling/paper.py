"""Day-ahead and hour-ahead scheduling as published (Hu 2024, sections 3 and 4)."""

from statistics import NormalDist

import numpy as np
from pyomo.core import ConcreteModel, Constraint, NonNegativeReals, Var

from app.engines.station.case import PlanCase
from app.engines.station.scheduling import model as parts
from app.engines.station.scheduling.droop import DroopRange
from app.engines.station.scheduling.margins import Margins
from app.engines.station.scheduling.model import Expression


def quantile(confidence: float) -> float:
    """μ, from Φ(μ) = (ρ + 1) / 2 (Eq. 31)."""
    return NormalDist().inv_cdf((confidence + 1) / 2)


def paper_margins(case: PlanCase) -> Margins:
    """μ * σ in each step (Eq. 18), and N * μ * σ at the end of a day whose droop is being chosen (Eq. 19)."""
    integral = quantile(case.station.pfr.confidence) * np.array(case.frequency.sigma_hz_s) * case.in_service
    if case.droop_coefficient is None:
        integral[-1] = integral.sum()
    return Margins.from_integrals(case, integral, integral)


def build_day_ahead(case: PlanCase, droop: DroopRange, margins: Margins) -> ConcreteModel:
    """Eqs. 7 to 25."""
    model = parts.new_model(case, droop)
    parts.reach_end_of_day_soc(model, case, case.station.end_of_day_soc)
    above, below = ([size * model.gain for size in side.tolist()] for side in (margins.above, margins.below))
    parts.keep_margins(model, case, above, below)
    revenue = parts.pfr_revenue(model, case) + parts.energy_revenue(model, case)
    parts.maximise(model, case, revenue - parts.smoothing_cost(model, case))
    return model


def build_hour_ahead(case: PlanCase, droop: DroopRange, margins: Margins) -> ConcreteModel:
    """Eqs. 26 to 31."""
    model = parts.new_model(case, droop)
    parts.reach_end_of_day_soc(model, case, case.station.end_of_day_soc)
    safety = choose_confidence(model, case, margins)
    parts.maximise(model, case, safety - deviation_cost(model, case))
    return model


def choose_confidence(model: ConcreteModel, case: PlanCase, margins: Margins) -> Expression:
    """α_c * μ_c + α_r * μ_r, with each μ from μ_min to μ_max and setting its steps' margins (Eqs. 27-30)."""
    station = case.station
    least = quantile(station.pfr.confidence)
    bounds = (least, max(least, quantile(station.weights.max_confidence)))
    model.mu_coming, model.mu_rest = Var(bounds=bounds), Var(bounds=bounds)
    coming_steps = station.schedule.replan_minutes * 60 // station.step_seconds
    mu = [model.mu_coming if k < coming_steps else model.mu_rest for k in model.steps]
    per_mu = margins.scaled(model.gain / least)
    above, below = (
        [size * m for size, m in zip(side.tolist(), mu, strict=True)] for side in (per_mu.above, per_mu.below)
    )
    parts.keep_margins(model, case, above, below)
    return station.weights.coming_hour * model.mu_coming + station.weights.rest_of_day * model.mu_rest


def deviation_cost(model: ConcreteModel, case: PlanCase) -> Expression:
    """c_de * |power - day-ahead power| (Eq. 26).

    Power against the plan's direction is weighted up by the round-trip loss. Otherwise the cheapest
    way to shed energy would be to charge as planned and discharge at the same time.
    """
    planned = case.day_ahead_power_mw or []
    model.excess = Var(model.steps, within=NonNegativeReals)
    model.shortfall = Var(model.steps, within=NonNegativeReals)

    def deviation(m: ConcreteModel, k: int) -> Expression:
        same_way = m.discharge[k] if planned[k] > 0 else m.charge[k]
        return same_way - m.excess[k] + m.shortfall[k] == abs(planned[k])

    model.deviation = Constraint(model.steps, rule=deviation)
    other_way = (model.charge[k] if planned[k] > 0 else model.discharge[k] for k in model.steps)
    # Even when deviation is free, a correction should not wander from the plan for no reason.
    per_mwh = max(case.station.deviation_cost_per_mwh, 1e-3 * parts.price_scale(case))
    battery = case.station.battery
    reversal = 1.001 / (battery.charge_efficiency * battery.discharge_efficiency)
    moved = sum(model.excess.values()) + sum(model.shortfall.values()) + reversal * sum(other_way)
    return per_mwh * case.grid.step_hours * moved
