"""The E format of Chinese dispatch centers: tagged blocks of rows, whose tag holds the time of point 1."""

import re
from datetime import datetime, timedelta
from itertools import accumulate

from app.series.files import words
from app.series.files.reading import Reading
from app.series.files.sheet import Row, Sheet, cell, too_large, unreadable
from app.series.files.stamps import stamp_form

MAX_E_MB = 16
_DAY = timedelta(days=1)
_TAG_DATE = re.compile(r"""(?i)\b(?:start_?)?(?:date|time)\w*=['"]?(\d{4})[-/]?(\d\d?)[-/]?(\d\d?)""")
_TAG_CLOCK = re.compile(r"""(?i)(?:time=['"]?|\d[ _T])(\d\d?):(\d\d)|=['"]?\d{8}[ _T]?(\d\d)(\d\d)""")


def is_e_file(opening: str) -> bool:
    """A tag comes first, and the first line that is no tag or comment is a header."""
    lines = (line for line in map(str.strip, opening.splitlines()) if line and not line.startswith("//"))
    return next(lines, "").startswith("<") and next((t for t in lines if t[0] != "<"), "").startswith("@")


def read_e_file(content: bytes, encoding: str, reading: Reading) -> list[Sheet]:
    """Blocks of one name and header are one table, as when each holds a day."""
    if len(content) > MAX_E_MB << 20:
        raise too_large(f"The E file is over {MAX_E_MB} MB.")
    blocks: list[tuple[str, list[Row]]] = []
    for number, line in enumerate(_whole_lines(content.decode(encoding, "replace"), reading), 1):
        if re.match("\ufeff?<[^/!]", line):
            blocks.append((line.lstrip("\ufeff"), []))
        elif line.startswith(("@", "#")) and blocks:
            blocks[-1][1].append((number, _cells(line)))
        elif line.startswith("$") and blocks and len(blocks[-1][1]) == 1:
            # The row of units.
            _, names = blocks[-1][1][0]
            for column, unit in enumerate(_cells(line)[: len(names)]):
                names[column] += f" ({unit})" if unit.strip("-/ ") else ""
    tables: dict[tuple[str, ...], list[Row]] = {}
    for tag, rows in blocks:
        if rows:
            header, *body = _timed(tag, rows, reading)
            name = tag.strip("<>").split()[0]
            tables.setdefault((name, *header[1]), [(0, [tag]), header]).extend(body)
    return [Sheet.of("text", tables[key], name=key[0], encoding=encoding, separator="\t") for key in tables]


def _cells(line: str) -> list[str]:
    return re.split(r" *\t *" if "\t" in line else " +", line[1:].strip())


def _whole_lines(text: str, reading: Reading) -> list[str]:
    """Each block ends with a tag. Where the last one has none, a download may have broken off."""
    lines = [line.strip() for line in text.splitlines()]
    if not next(filter(None, reversed(lines)), "").startswith("#"):
        return lines
    if text.rstrip(" \t").endswith(("\n", "\r")):
        reading.warn("end_missing", "The last block has no closing tag, so the file may be cut off.")
        return lines
    reading.cut_off(lines[-1])
    return lines[:-1]


def _timed(tag: str, rows: list[Row], reading: Reading) -> list[Row]:
    """With whole times in place of the points' numbers or times of day."""
    (line, header), body = rows[0], rows[1:]
    column = next((i for i, name in enumerate(header) if words.PERIOD.occur_in(name)), 0)
    points, date = [cell(cells, column) for _, cells in body], _TAG_DATE.search(tag)
    is_dated = any(stamp_form(text).has_date and len(text) > 7 for _, cells in body[:1] for text in cells)
    if not date or not body or is_dated or len(header) > 23:
        return rows
    clock = _TAG_CLOCK.search(tag)
    since = _time_of_day(":".join(filter(None, clock.groups())) if clock else "0:0")
    if all(re.fullmatch(r"\d\d?:\d\d(?::00)?", text) for text in points):
        # The times may pass midnight.
        offsets = list(accumulate(map(_time_of_day, points), lambda last, time: last + (time - last) % _DAY))
    elif all(re.fullmatch(r"[0-9]{1,4}", text) for text in points):
        step, base = _step(len(body), since, bool(clock), reading), min(int(points[0]), 1)
        if not clock and reading.options.label == "end":
            # A tag with only a date names the day, whose first interval ends one step after midnight.
            since = step
        offsets = [since + (int(text) - base) * step for text in points]
    else:
        return rows
    try:
        midnight = datetime.fromisoformat("{}-{:0>2}-{:0>2}".format(*date.groups()))
        times = ["时间", *(str(midnight + offset) for offset in offsets)]
    except (ValueError, OverflowError):
        raise unreadable(f"The date in the tag above row {line} does not exist.") from None
    return [(n, [*row[:column], at, *row[column + 1 :]]) for (n, row), at in zip(rows, times, strict=True)]


def _time_of_day(text: str) -> timedelta:
    return timedelta(hours=int(text.split(":")[0]), minutes=int(text.split(":")[1]))


def _step(count: int, since: timedelta, has_clock: bool, reading: Reading) -> timedelta:
    step = timedelta(seconds=reading.options.step_seconds or 900)
    if not reading.options.step_seconds:
        step = _DAY / count if count in (24, 48) and since in (timedelta(), _DAY / count) else step
        cause, minutes = "The file does not say how long its points are.", step.seconds // 60
        reading.warn("step_assumed", f"{cause} They were read as {minutes} minutes.", "step_seconds")
    is_whole_days = since == step and not (count * step) % _DAY
    if has_clock and not reading.options.label and not is_whole_days:
        reading.warn("label_assumed", "The time in the tag was read as the start of point 1.", "label to end")
    return step
