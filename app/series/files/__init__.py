"""Reading a series from a user's file. `reader.read_sheets` runs stages 2 to 4.

1. Bytes to a `Sheet`, which is rows of text: `archive`, `encoding`, and a module for each format.
2. The first rows to a `Frame` of `Column`s (`header`). `wide` makes it long if its header holds the times.
   `time_columns` and `columns` give each column its role.
3. All rows to the arrays of a `Scan`. `other_rows` sorts out notes, totals and bad rows.
4. The `Scan` is given its meaning: `dates`, `timeline` (with `periods` and `clocks`), `values` and `repeats`.

One `Reading` holds the parameters, and collects warnings and bad rows. Texts are understood by `words`,
`unit_names`, `zones`, `numbers` and `stamps`. `undated` and `records` read the files of a study's case.
"""

from app.series.files.reader import read_file
from app.series.files.reading import FileOptions
from app.series.files.records import CellKind, field_name, read_records
from app.series.files.undated import read_undated

__all__ = ["CellKind", "FileOptions", "field_name", "read_file", "read_records", "read_undated"]
