"""A storage project's cash flow and returns over its life (Deng et al. 2024, section 3.1)."""

from app.engines.studies.economics import case, example, imported, result, run, tables
from app.engines.studies.study import Study

STUDY = Study(
    name="economics",
    summary="Appraise a storage project: cash flow, NPV, IRR, payback, levelised cost and sensitivity.",
    case_type=case.EconomicsCase,
    result_type=result.EconomicsResult,
    run=run.run_economics,
    example=example.example_economics,
    tables=tables.economics_tables,
    inline_files=imported.inline_results,
)
