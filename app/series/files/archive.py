"""Zip archives: the limits on any of them, and the one table in one that is no workbook."""

import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile

from app.series.files.reading import FileOptions
from app.series.files.sheet import MAX_FILE_MB, too_large, unreadable
from app.series.upload import ask

ZIP = b"PK\x03\x04"
MAX_MEMBERS = 5_000
DAMAGED = "The workbook or zip is damaged, cut short or protected by a password."
_NO_TABLE = re.compile(
    r"(?i)(?:^|/)(?:\.|__MACOSX/|read_?me|licen[cs]e|thumbs\.db)|(?:/|\.(?:pdf|png|jpe?g|md|docx?))$"
)


@contextmanager
def opened(content: bytes, most_mb: float = float("inf")) -> Iterator[ZipFile]:
    """The limits are checked on the archive's directory, before anything is unpacked."""
    if content.count(b"PK\x01\x02") > MAX_MEMBERS:
        raise too_large(f"The archive has over {MAX_MEMBERS:,} files.")
    try:
        with ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > most_mb * 2**20:
                raise too_large(f"The archive unpacks to over {most_mb} MB.")
            # With other methods, Python does not stop at the size that the directory declares.
            if any(member.compress_type not in (ZIP_STORED, ZIP_DEFLATED) for member in archive.infolist()):
                raise unreadable("The zip is packed by another method than deflate. Unpack it first.")
            yield archive
    except (BadZipFile, zlib.error, EOFError, RuntimeError, ValueError):
        raise unreadable(DAMAGED) from None


def member_sizes(content: bytes) -> list[tuple[str, int]]:
    """Each file's name and unpacked size. Nothing if the content is no zip."""
    if not content.startswith(ZIP):
        return []
    with opened(content) as archive:
        return [(member.filename, member.file_size) for member in archive.infolist()]


def is_plain_zip(content: bytes) -> bool:
    is_xlsx = any(name.lower().endswith("workbook.xml") for name, _ in member_sizes(content))
    return content.startswith(ZIP) and not is_xlsx


def unzipped(content: bytes, options: FileOptions) -> tuple[bytes, FileOptions]:
    """The file in a zip, and the options that are left for it. Anything else is returned as it is."""
    if len(content) > MAX_FILE_MB << 20:
        raise too_large(f"The file is over {MAX_FILE_MB} MB.")
    if not is_plain_zip(content):
        return content, options
    with opened(content, MAX_FILE_MB) as archive:
        members = {member.filename: member for member in archive.infolist()}
        tables = [name for name in members if not _NO_TABLE.search(name)]
        if not tables or {"mimetype", "[Content_Types].xml"} & set(members):
            raise unreadable("The archive holds no table, and is no xlsx workbook. Save it as xlsx or CSV.")
        if options.sheet in members:
            tables, options = [options.sheet], options.model_copy(update={"sheet": None})
        if len(tables) > 1:
            raise ask("ambiguous_sheet", "The zip holds several files.", "sheet", tables)
        with archive.open(members[tables[0]]) as stream:
            content = stream.read(members[tables[0]].file_size + 1)
    if is_plain_zip(content):
        raise unreadable("The zip holds another zip. Unpack it first.")
    return content, options
