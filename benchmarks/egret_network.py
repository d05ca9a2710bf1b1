"""A network case as Egret's tight model, with its own lazy line and outage limits, solved by HiGHS."""

import logging
from typing import Any

from app.engines.studies.grid_dispatch.case import GridCase
from app.engines.studies.grid_dispatch.resources import GridBattery, GridUnit

# Egret's limits are all soft. At this price it uses none of their slack.
_PENALTY_PER_MWH = 1e4


def solve_with_egret(case: GridCase) -> float:
    """The cost. The case has hourly steps, cost curves, and no reserve or frequency limit."""
    from egret.data.model_data import ModelData
    from egret.models.unit_commitment import solve_unit_commitment

    for chatty in ("egret", "pyomo"):
        logging.getLogger(chatty).setLevel(logging.ERROR)
    solved = solve_unit_commitment(ModelData(_model_data(case)), _highs(case.mip_gap), solver_tee=False)
    return float(solved.data["system"]["total_cost"])


def _highs(gap: float) -> Any:
    """Egret takes only Pyomo's older solver class. The one inside keeps its model between solves."""
    from pyomo.environ import SolverFactory
    from pyomo.opt import OptSolver

    solver = SolverFactory("appsi_highs")
    solver.options["mip_rel_gap"] = gap

    class Highs(OptSolver):
        def solve(self, model: Any, **options: Any) -> Any:
            return solver.solve(model, load_solutions=False, warmstart=options.get("warmstart", False))

    return Highs(type="highs")


def _model_data(case: GridCase) -> dict[str, Any]:
    network = case.network
    assert network is not None
    loads = zip(network.buses, case.bus_load_mw.tolist(), strict=True)
    renewables = {
        source.name: {"generator_type": "renewable", "bus": source.bus, "in_service": True}
        | {"p_min": _series(source.min_mw), "p_max": _series(source.max_mw)}
        for source in case.renewables
    }
    branches = {
        line.name: {
            "from_bus": line.from_bus,
            "to_bus": line.to_bus,
            "branch_type": "line",
            "in_service": True,
        }
        | {"resistance": 0.0, "reactance": line.reactance_pu, "charging_susceptance": 0.0}
        | {"rating_long_term": line.limit_mw, "rating_emergency": line.outage_limit_mw}
        | {"angle_diff_min": -90.0, "angle_diff_max": 90.0}
        for line in network.lines
    }
    outages = [network.lines[place].name for place in network.outages()[0]]
    return {
        "system": {
            "time_keys": list(range(1, case.steps + 1)),
            "time_period_length_minutes": 60,
            "baseMVA": 100.0,
            "reference_bus": network.buses[0].name,
            "reference_bus_angle": 0.0,
            "load_mismatch_cost": _PENALTY_PER_MWH,
            "transmission_flow_violation_cost": _PENALTY_PER_MWH,
            "contingency_flow_violation_cost": _PENALTY_PER_MWH,
        },
        "elements": {
            "bus": {bus.name: {"base_kv": 230.0} for bus in network.buses},
            "load": {
                bus.name: {"bus": bus.name, "in_service": True, "p_load": _series(mw)} for bus, mw in loads
            },
            "generator": {unit.name: _thermal(unit) for unit in case.units} | renewables,
            "storage": {battery.name: _storage(battery) for battery in case.all_batteries},
            "branch": branches,
            "contingency": {name: {"branch_contingency": name} for name in outages},
        },
    }


def _thermal(unit: GridUnit) -> dict[str, Any]:
    points = [(point["power_mw"], point["cost_per_hour"]) for point in unit.cost.model_dump()["points"]]
    colder = [(round(start.after_hours), start.cost) for start in unit.cold_starts]
    return {
        "generator_type": "thermal",
        "bus": unit.bus,
        "in_service": True,
        "p_min": unit.min_mw,
        "p_max": unit.max_mw,
        "ramp_up_60min": unit.ramp_mw_per_step,
        "ramp_down_60min": unit.ramp_down_mw_per_step,
        "startup_capacity": unit.startup_limit_mw,
        "shutdown_capacity": unit.shutdown_limit_mw,
        "min_up_time": round(unit.min_up_hours),
        "min_down_time": round(unit.min_down_hours),
        "initial_status": round(unit.initial.hours) * (1 if unit.initial.on else -1),
        "initial_p_output": unit.initial.power_mw,
        "fixed_commitment": 1 if unit.must_run else None,
        "startup_cost": [(round(unit.min_down_hours), unit.startup_cost), *colder],
        "p_cost": {"data_type": "cost_curve", "cost_curve_type": "piecewise", "values": points},
    }


def _storage(battery: GridBattery) -> dict[str, Any]:
    """Egret has no highest SOC, so the capacity ends there."""
    ramps = [f"ramp_{way}_{side}_60min" for way in ("up", "down") for side in ("input", "output")]
    return {
        "bus": battery.bus,
        "in_service": True,
        "energy_capacity": battery.max_mwh,
        "minimum_state_of_charge": battery.soc_min / battery.soc_max,
        "initial_state_of_charge": battery.initial_soc / battery.soc_max,
        "end_state_of_charge": battery.end_soc / battery.soc_max,
        "charge_efficiency": battery.charge_efficiency,
        "discharge_efficienty": battery.discharge_efficiency,  # Egret's spelling
        **dict.fromkeys(("charge_cost", "discharge_cost"), battery.wear_cost_per_mwh),
        **dict.fromkeys(("max_charge_rate", "max_discharge_rate", *ramps), battery.power_mw),
    }


def _series(values: list[float]) -> dict[str, Any]:
    return {"data_type": "time_series", "values": values}
