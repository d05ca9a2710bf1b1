"""What a planner should know before trusting a result."""

from collections.abc import Iterator, Mapping

from app.engines.studies.storage_planning.emergency import MIN_HOURS_OF_ENERGY
from app.engines.studies.storage_planning.evaluator import System
from app.engines.studies.storage_planning.result import DaySelection, StoragePlan
from app.engines.studies.storage_planning.sizes import SizeGrid
from app.errors import SolverFailure
from app.schema import Notice

_SHORTEST_YEAR_DAYS = 360
_LARGE_ENERGY_ERROR = 0.05

_Found = Iterator[tuple[str, str]]


def cautions(
    system: System,
    selection: DaySelection | None,
    plans: Mapping[str, StoragePlan],
    unsolved: Mapping[str, SolverFailure],
) -> Iterator[Notice]:
    found = list(_about_the_days(system, selection))
    found += [
        (code, f"{name}: {text}") for name in plans for code, text in _about_a_plan(system, name, plans[name])
    ]
    found += [("case_unsolved", f"{name}: {failure.detail}") for name, failure in unsolved.items()]
    return (Notice(code=code, detail=detail) for code, detail in found)


def _about_the_days(system: System, selection: DaySelection | None) -> _Found:
    if system.days_per_year < _SHORTEST_YEAR_DAYS - 1e-6:
        yield (
            "short_year",
            f"The typical days add up to {system.days_per_year:g} days, "
            "but the investment is for a whole year, so storage is undervalued.",
        )
    errors = {"load": selection.load_energy_error, "wind": selection.wind_energy_error} if selection else {}
    for series, error in errors.items():
        if abs(error) > _LARGE_ENERGY_ERROR:
            yield (
                "unrepresentative_days",
                f"The typical days miss the year's {series} energy by {error:+.1%}. "
                "Raise year.typical_day_count.",
            )


def _about_a_plan(system: System, name: str, plan: StoragePlan) -> _Found:
    case, grid = system.case, SizeGrid.of(system.case.storage)
    if plan.status == "feasible" and plan.gap <= case.mip_gap:
        yield "gap_not_reached", "time ran out before every size was costed."
    elif plan.status == "feasible":
        yield "gap_not_reached", f"the cost is proven within {plan.gap:.3%}, not {case.mip_gap:.3%}."
    for field, largest in grid.size(grid.box.high).model_dump().items():
        if plan.sizes and 0 < getattr(plan, field) == largest:
            yield "site_limit_binds", f"the size is at storage.max_{field}, so a larger site may cost less."
    if name == "emergency" and case.given_size and plan.energy_mwh < MIN_HOURS_OF_ENERGY * plan.power_mw:
        yield (
            "given_size_short",
            f"given_size holds less than the {MIN_HOURS_OF_ENERGY} MWh per MW of this case.",
        )
