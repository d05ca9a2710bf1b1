"""Load a file into a station's series."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from app.cli.common import configured_context, read_input
from app.series.kinds import SeriesKind


def import_file(
    station: Annotated[str, typer.Argument(help="The station's id.")],
    kind: SeriesKind,
    file: Annotated[Path, typer.Argument(help="A file, or - for standard input.")],
    column: Annotated[str | None, typer.Option(help="The header of the column to read.")] = None,
    unit: Annotated[str | None, typer.Option(help="Such as kW, % or CNY/kWh.")] = None,
    timezone: Annotated[str | None, typer.Option(help="The zone of times without an offset.")] = None,
    step_seconds: Annotated[float | None, typer.Option(help="How long each value holds.")] = None,
    issued_at: Annotated[str | None, typer.Option(help="When this version became known.")] = None,
    date_order: Annotated[
        str | None, typer.Option(help="dmy, mdy or ymd, for a date such as 01/02/25.")
    ] = None,
    decimal: Annotated[str | None, typer.Option(help="point or comma, for a number such as 1,234.")] = None,
    label: Annotated[
        str | None, typer.Option(help="start or end: what a time marks of its interval.")
    ] = None,
    time_column: Annotated[str | None, typer.Option(help="The header of the column of times.")] = None,
    where: Annotated[
        list[str] | None, typer.Option(help="The rows to read, as in Area=NO1. May be repeated.")
    ] = None,
    positive: Annotated[
        str | None, typer.Option(help="discharge or charge: what a positive battery power means.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="The worksheet, file in a zip, or list in JSON.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The code page, such as gbk or cp1250.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Report, and store nothing.")] = False,
) -> None:
    """Store a file as a series, and print what was understood."""
    from app.operations.access.callers import COMMAND_LINE
    from app.operations.stations.ingest import UploadedFile, ingest
    from app.schema import parse_fields
    from app.series.files import FileOptions

    options = parse_fields(
        FileOptions,
        column=column,
        unit=unit,
        timezone=timezone,
        step_seconds=step_seconds,
        issued_at=issued_at,
        date_order=date_order,
        decimal=decimal,
        label=label,
        time_column=time_column,
        where=where or None,
        positive=positive,
        sheet=sheet,
        encoding=encoding,
    )
    upload = UploadedFile(read_input(file), options)
    report = ingest(configured_context(), COMMAND_LINE, station, kind, upload, dry_run=dry_run)
    sys.stdout.buffer.write(report.model_dump_json(indent=2).encode() + b"\n")
