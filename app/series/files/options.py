"""What a user can say about a file that the file does not say itself."""

import codecs
import re
from contextlib import suppress
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator

from app.schema import Moment, Schema, Text
from app.series.files.zones import zone_name
from app.series.upload import DateOrder, DecimalMark, Label, StepSeconds


def _text_encoding(name: str) -> str:
    with suppress(LookupError):
        # Python also has codecs that are not character sets, such as idna and base64.
        if re.match(
            "utf-[138]|ascii|cp|iso8859|gb|big5|shift_jis|euc|koi8|mac", known := codecs.lookup(name).name
        ):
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
