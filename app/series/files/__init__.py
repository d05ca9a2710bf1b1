"""Reading a series from a user's file. docs/files.md describes the stages."""

from app.series.files.reader import read_file
from app.series.files.reading import FileOptions
from app.series.files.records import CellKind, field_name, read_records
from app.series.files.undated import read_undated

__all__ = ["CellKind", "FileOptions", "field_name", "read_file", "read_records", "read_undated"]
