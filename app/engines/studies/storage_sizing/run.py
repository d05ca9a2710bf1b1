"""Run each size over the site's year, appraise it, and rank the sizes by NPV."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

from app.engines.solver.budget import Deadline, out_of_time
from app.engines.solver.progress import Progress, Report, unreported
from app.engines.studies.economics import EconomicsCase, run_economics
from app.engines.studies.storage_operation import OperationResult, SizeSweep
from app.engines.studies.storage_sizing.case import SizingCase
from app.engines.studies.storage_sizing.result import AppraisedSize, SizingResult, UnsolvedSize
from app.errors import SolverFailure
from app.schema import Notice

_UPPER_BOUND = Notice(
    code="known_prices",
    detail="Each size is run with all prices, load and output known in advance. That is an upper bound: "
    "a real battery works from forecasts, and earns less.",
)
_APPRAISED_FIELDS = {"currency", "days", "ratings", "billing_period", "totals", "ageing"}


@dataclass(frozen=True)
class _Candidate:
    size: AppraisedSize
    appraisal: EconomicsCase
    is_optimal: bool
    warnings: list[Notice]
    violations: list[Notice]


def run_sizing(case: SizingCase, report: Report = unreported) -> SizingResult:
    year = case.over_a_year()
    candidates, unsolved = _try_every_size(year, report)
    if not candidates:
        # The largest size comes nearest to meeting the site's limits, unless time ran out first.
        last = unsolved[-1]
        raise SolverFailure(last.code, f"No size has a schedule. {_named(last)}: {last.detail}")
    candidates.sort(key=lambda each: (-each.size.npv, each.size.construction_cost))
    best, economics = candidates[0], run_economics(candidates[0].appraisal)
    is_complete = all(each.is_optimal for each in candidates) and all(
        u.code == "infeasible" for u in unsolved
    )
    return SizingResult(
        name=case.name,
        currency=case.currency,
        status="optimal" if is_complete else "feasible",
        days=case.days,
        best=best.size,
        sizes=[each.size for each in candidates],
        unsolved=unsolved,
        economics=economics,
        warnings=[
            _UPPER_BOUND,
            *_cautions(case, candidates, unsolved),
            *(warning for warning in best.warnings if warning.code != "gap_not_reached"),
            *(economics.warnings if year is case else _with_repetition(case, economics.warnings)),
        ],
        violations=[
            Notice(code=found.code, detail=f"{_named(each.size)}: {found.detail}")
            for each in candidates
            for found in each.violations
        ],
    )


def _try_every_size(case: SizingCase, report: Report) -> tuple[list[_Candidate], list[UnsolvedSize]]:
    deadline, sizes = Deadline(case.time_limit_s), sorted(product(case.power_mw, case.energy_mwh))
    report(Progress(detail="Building the model"))
    sweep = SizeSweep(case.operation(*sizes[-1], case.time_limit_s))
    candidates: list[_Candidate] = []
    unsolved: list[UnsolvedSize] = []
    for done, (power_mw, energy_mwh) in enumerate(sizes):
        report(Progress(fraction=done / len(sizes), detail=f"Running {power_mw:g} MW / {energy_mwh:g} MWh"))
        try:
            if candidates and deadline.has_passed:
                raise out_of_time("schedule")
            operation = sweep.run(
                case.operation(power_mw, energy_mwh, deadline.seconds_left / (len(sizes) - done))
            )
        except SolverFailure as failure:
            size = {"power_mw": power_mw, "energy_mwh": energy_mwh}
            unsolved.append(UnsolvedSize(**size, code=failure.code, detail=failure.detail))
        else:
            candidates.append(_appraised(case, operation))
    return candidates, unsolved


def _appraised(case: SizingCase, operation: OperationResult) -> _Candidate:
    revenue = {"operation": {"result": operation.model_dump(include=_APPRAISED_FIELDS)}}
    appraisal = case.appraisal(operation.ratings.max_discharge_mw, operation.ratings.energy_mwh, revenue)
    economics = run_economics(appraisal.model_copy(update={"sensitivity_changes": []}))
    size = AppraisedSize(
        power_mw=appraisal.power_mw,
        energy_mwh=appraisal.energy_mwh,
        npv=economics.project.npv,
        irr=economics.project.irr,
        payback_years=economics.project.payback_years,
        construction_cost=appraisal.construction_cost,
        margin_per_year=economics.margin_by_source["operation"],
        cycles_per_year=economics.cycles_per_year,
        gap=operation.gap,
    )
    return _Candidate(
        size, appraisal, operation.status == "optimal", operation.warnings, operation.violations
    )


def _cautions(
    case: SizingCase, ranked: Sequence[_Candidate], unsolved: Sequence[UnsolvedSize]
) -> Iterator[Notice]:
    best = ranked[0].size
    if best.npv < 0:
        yield Notice(code="no_size_pays", detail="Every size has a negative NPV. The best only loses least.")
    for field, sizes in (("power_mw", case.power_mw), ("energy_mwh", case.energy_mwh)):
        chosen = getattr(best, field)
        if best.npv >= 0 and len(sizes) > 1 and chosen in (min(sizes), max(sizes)):
            edge, beyond = ("largest", "larger") if chosen == max(sizes) else ("smallest", "smaller")
            detail = f"The best size has the {edge} {field} that was tried, so a {beyond} one may pay more."
            yield Notice(code="best_at_edge", detail=detail)
    if gaps := [each.size.gap for each in ranked if not each.is_optimal]:
        detail = f"{len(gaps)} of the sizes did not reach mip_gap. The widest gap is {max(gaps):.2%}."
        yield Notice(code="gap_not_reached", detail=detail)
    if unsolved:
        detail = f"{len(unsolved)} of the sizes got no schedule. {_named(unsolved[0])}: {unsolved[0].detail}"
        yield Notice(code="size_unsolved", detail=detail)


def _with_repetition(case: SizingCase, warnings: list[Notice]) -> list[Notice]:
    detail = f"The {case.days:.4g}-day lists were repeated to stand for a year, and may not be typical."
    if case.demand_charge_per_mw and case.billing_period == "horizon":
        detail += " The demand charge is paid each time. Set billing_period if that is wrong."
    return [Notice(code="short_run", detail=detail), *(n for n in warnings if n.code != "short_run")]


def _named(size: AppraisedSize | UnsolvedSize) -> str:
    return f"{size.power_mw:g} MW / {size.energy_mwh:g} MWh"
