"""Day-ahead dispatch of thermal units, wind and a large battery (Zhang et al. 2023)."""

from app.engines.studies.grid_dispatch import case, example, files, result, run, tables
from app.engines.studies.study import Study

STUDY = Study(
    name="grid-dispatch",
    summary="Dispatch thermal units, wind and a large battery, with simulated frequency security.",
    case_type=case.GridCase,
    result_type=result.GridResult,
    run=run.run_dispatch,
    example=example.example,
    tables=tables.result_tables,
    inline_files=files.inline_tables,
    file_fields=files.FILE_FIELDS,
)
