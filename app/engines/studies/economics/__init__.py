"""A storage project's cash flow and returns over its life (Deng et al. 2024, section 3.1)."""

from app.engines.studies.economics import case, example, imported, result, run, tables
from app.engines.studies.economics.case import Costs, Degradation, EconomicsCase, Growth, Loan, Tax, Years
from app.engines.studies.economics.result import EconomicsResult
from app.engines.studies.economics.run import run_economics
from app.engines.studies.economics.tables import economics_tables
from app.engines.studies.study import Study

__all__ = [
    "STUDY",
    "Costs",
    "Degradation",
    "EconomicsCase",
    "EconomicsResult",
    "Growth",
    "Loan",
    "Tax",
    "Years",
    "economics_tables",
    "run_economics",
]

STUDY = Study(
    name="economics",
    summary="Appraise a storage project: cash flow, NPV, IRR, payback, levelised cost and sensitivity.",
    case_type=case.EconomicsCase,
    result_type=result.EconomicsResult,
    run=run.run_economics,
    example=example.example_economics,
    tables=tables.economics_tables,
    inline_files=imported.inline_results,
    file_fields=imported.FILE_FIELDS,
)
