"""Sizing grid storage for peak shaving and emergency frequency support (Chen et al. 2024)."""

from app.engines.studies.storage_planning import case, example, result, run, tables
from app.engines.studies.study import Study

STUDY = Study(
    name="storage-planning",
    summary="Size grid storage for peak shaving and emergency frequency support.",
    case_type=case.PlanningCase,
    result_type=result.PlanningResult,
    run=run.plan_storage,
    example=example.example,
    tables=tables.tables,
)
