"""One reading of a file: what the caller said, and what the reader has to say in return."""

import codecs
import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator

from app.schema import Moment, Notice, Schema, Text
from app.series.files.sheet import unreadable
from app.series.files.zones import zone_name
from app.series.intake import BAD_ROWS_SHOWN, BAD_SHARE, Expectation
from app.series.upload import DateOrder, DecimalMark, Label, StepSeconds, quoted


def _text_encoding(name: str) -> str:
    with suppress(LookupError):
        # Python also has codecs that are not character sets, such as idna and base64.
        known = codecs.lookup(name).name
        if re.match("utf-[138]|ascii|cp|iso8859|gb|big5|shift_jis|euc|koi8|mac", known):
            return known
    raise ValueError("not an encoding such as utf-8, gbk or cp1250")


def _conditions(given: object) -> object:
    """One text may hold several conditions, so that a form needs only one field."""
    texts = [given] if isinstance(given, str) else given
    if not isinstance(texts, list) or not all(isinstance(text, str) for text in texts):
        return given
    if not all("=" in text for text in texts):
        raise ValueError("give a header and a text, as in Area=NO1")
    return [part for text in texts for part in re.split(r";(?=[^;=]+=)", text)]


class FileOptions(Schema):
    column: Text | None = None
    """The column to read, where a file has several: its header, a part of that, or its number."""
    unit: Text | None = None
    """Such as kW, kWh, % or CNY/kWh. It overrides the unit that the file names."""
    timezone: Annotated[Text, AfterValidator(zone_name)] | None = None
    """The zone of times that carry no offset, such as Europe/Berlin or UTC+01:00.

    The default is the one that the header names, or else the station's.
    """
    step_seconds: StepSeconds | None = None
    """How long each value holds. The default is the commonest spacing."""
    issued_at: Moment | None = None
    """When this version became known. The default is the time of arrival."""
    date_order: DateOrder | None = None
    """How to read a date such as 01/02/2025."""
    decimal: DecimalMark | None = None
    """How to read a number such as 1,234."""
    label: Label | None = None
    """Whether a time marks the start or the end of its interval."""
    time_column: Text | None = None
    """The column of times, where a file has several."""
    where: Annotated[list[Text] | None, BeforeValidator(_conditions)] = None
    """Reads only the rows with this text in this column, as in Area=NO1. It may be repeated."""
    positive: Literal["discharge", "charge"] | None = None
    """What a positive value of `battery_power` means in the file."""
    sheet: Text | None = None
    """The worksheet, the file in a zip, or the path of a list in JSON, where several hold a series."""
    encoding: Annotated[Text, AfterValidator(_text_encoding)] | None = None
    """The code page of a text file, if its headers come out garbled."""


class Reading:
    def __init__(self, options: FileOptions, default_timezone: str, expected: Expectation | None) -> None:
        self.options, self.default_timezone, self.expected = options, default_timezone, expected
        self.kind = expected.kind if expected else None
        self.is_forecast = self.kind is not None and self.kind.endswith("forecast")
        self.is_log = self.kind is not None and self.kind.is_measured
        """A measurement that is left out is only a gap. Any other kind is all or nothing."""
        self.good_rows = self.bad_rows = 0
        self.cut_row = ""
        """Why the last row was left out. It does not count towards the share of bad rows."""
        self._faults: list[str] = []
        self._warnings: dict[str, Notice] = {}

    @property
    def rejected(self) -> int:
        return self.bad_rows + bool(self.cut_row)

    def warn(self, code: str, detail: str, setting: str = "") -> None:
        """The first warning of each code is kept. `setting` is the parameter that settles the doubt."""
        advice = f" Set {setting} if that is wrong." if setting else ""
        self._warnings.setdefault(code, Notice(code=code, detail=detail + advice))

    def can_spare(self, count: int) -> bool:
        return self.is_log and self.bad_rows + count <= BAD_SHARE * (self.good_rows + self.bad_rows)

    def leave_out(self, count: int, faults: Iterable[str]) -> None:
        self.bad_rows += count
        self._faults += islice(faults, BAD_ROWS_SHOWN - len(self._faults))
        # A file that is bad throughout is given up early.
        if count and (not self.is_log or self.bad_rows > self.good_rows + 50_000):
            self.check_bad_rows()

    def cut_off(self, last_row: str) -> None:
        """A download broke off, and 15 may be what is left of 153.25. A log loses only that row."""
        self.cut_row = f"The last row, {quoted(last_row)}, is not complete, so the file seems to be cut off."
        if not self.is_log:
            raise unreadable(f"{self.cut_row} Fetch it again. If the row is whole, end it with a line break.")

    def check_bad_rows(self) -> None:
        if self.bad_rows and not self.can_spare(0):
            share = f" Over {BAD_SHARE:.0%} of the rows are bad, which is too many to leave out."
            raise unreadable(self._faults[0] + (share if self.is_log else ""))

    def notices(self) -> list[Notice]:
        if self.rejected:
            count = f"{self.rejected:,} of {self.good_rows + self.rejected:,} rows were left out."
            self.warn("rows_left_out", " ".join([count, *self._faults, self.cut_row]).strip())
        # Nearly every file with local times has this one, and it should not stand before a rarer one.
        return sorted(self._warnings.values(), key=lambda notice: notice.code == "timezone_assumed")
