"""When a mixed-integer search stops, and how its outcome is summed up."""

from typing import Any

from app.engines.solver.budget import relative_gap
from app.engines.solver.highs import Infeasible, Options
from app.engines.studies.market_bidding.case import Bidding, Plant, lot_mw
from app.engines.studies.market_bidding.result import SearchSummary


def stopping_at(gap: float, nodes: int) -> Options:
    """A limit on nodes gives the same bids on any machine, so it is meant to act before the time limit."""
    return {"mip_rel_gap": gap, "mip_max_nodes": nodes, "mip_feasibility_tolerance": 1e-8}


def summarise(
    plant: Plant, bidding: Bidding, profit: float, bound: float, wanted_gap: float, **grid: Any
) -> SearchSummary:
    gap = relative_gap(-profit, -bound)
    return SearchSummary(
        status="optimal" if gap <= wanted_gap + 1e-6 else "feasible",
        gap=round(gap, 8) + 0.0,
        bound=max(bound, profit) + 0.0,
        lot_mw=lot_mw(plant, bidding),
        **grid,
    )


def final_soc_unreachable(plant: Plant, short_mwh: float) -> Infeasible:
    why = f"the best end {short_mwh:.4g} MWh short" if short_mwh > 0 else "bidding.lot_mw is too coarse"
    return Infeasible(
        "final_soc_unreachable",
        f"No bids were found that take SOC from {plant.initial_soc:g} to the final_soc of "
        f"{plant.final_mwh / plant.energy_mwh:g}: {why}.",
    )
