"""Dispatch of many storage assets through a tree of dispatch centres (Deng et al. 2024, section 4)."""

from app.engines.studies.fleet_dispatch import case, example, result, run, tables
from app.engines.studies.study import Study

STUDY = Study(
    name="fleet-dispatch",
    summary="Split a centre's target among the centres and storage assets below it, at least cost.",
    case_type=case.FleetCase,
    result_type=result.FleetResult,
    run=run.run_fleet,
    example=example.example_fleet,
    tables=tables.fleet_tables,
)
