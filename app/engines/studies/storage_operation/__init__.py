"""The best schedule for one storage asset (Deng et al. 2024, section 2.2)."""

from app.engines.studies.storage_operation import case, example, result, run, tables
from app.engines.studies.storage_operation.case import OperationCase, Prices, SiteCase
from app.engines.studies.storage_operation.result import OperationResult
from app.engines.studies.storage_operation.sweep import SizeSweep
from app.engines.studies.study import Study

__all__ = ["STUDY", "OperationCase", "OperationResult", "Prices", "SiteCase", "SizeSweep"]

STUDY = Study(
    name="storage-operation",
    summary="Schedule one battery, pumped-hydro, hydrogen or compressed-air asset.",
    case_type=case.OperationCase,
    result_type=result.OperationResult,
    run=run.run_operation,
    example=example.example_operation,
    tables=tables.operation_tables,
)
