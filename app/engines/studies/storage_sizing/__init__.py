"""The size of battery that pays best on a site (Deng et al. 2024, Eq. 9)."""

from app.engines.studies.storage_sizing import case, example, result, run, tables
from app.engines.studies.study import Study

STUDY = Study(
    name="storage-sizing",
    summary="Rank battery sizes for a site by NPV, each run over a year of its prices and output.",
    case_type=case.SizingCase,
    result_type=result.SizingResult,
    run=run.run_sizing,
    example=example.example_sizing,
    tables=tables.sizing_tables,
)
