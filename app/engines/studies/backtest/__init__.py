"""What each strategy would have earned on measured data, and how often it would have failed the grid."""

from operator import attrgetter

from app.engines.studies.backtest import case, example, files, record, result, run, tables
from app.engines.studies.study import StoredInput, Study

STUDY = Study(
    name="backtest",
    summary="Replay each strategy on measured frequency: what it earns, and how often it fails.",
    case_type=case.BacktestCase,
    result_type=result.BacktestResult,
    run=run.run_backtest,
    example=example.example,
    tables=tables.tables,
    inline_files=files.inline_files,
    file_fields=files.FILE_FIELDS,
    stored=StoredInput(station_id=attrgetter("station_id"), attach=record.attach_stored),
)
