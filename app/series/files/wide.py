"""Tables whose header holds the times, turned into a row for each value.

Across may run the times of day, under which stand days or series; or the days; or whole times.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from app.series.files import words
from app.series.files.frame import Column, Frame
from app.series.files.numbers import is_number
from app.series.files.shapes import plain
from app.series.files.sheet import HEAD_ROWS, MAX_ROWS, Row, cell, chunked, too_large
from app.series.files.stamps import stamp_form
from app.series.files.time_columns import period_columns
from app.series.files.unit_names import is_unit

FEWEST_SLOTS = 23
_SLOT = re.compile(r"(?P<before>\D*?)\s*(?P<number>\d{1,4})\s?(?P<pass>[AB*])?\s*(?P<after>\D*)", re.I)


def lengthened(frame: Frame) -> Frame:
    """Any other table is returned as it is."""
    timed = [c for c in frame.timed if not c.says(words.ISSUE)]
    free = [c for c in frame.columns if c not in timed]
    if len(free) in (24, 48, 96) and not any(c.header for c in free):
        across = {column.index: str(number) for number, column in enumerate(free, 1)}
    else:
        across = times_across({c.index: c.header for c in free if not c.cells or is_number(c.cells[0])})
    if not across:
        return frame
    # "Hour 1" looks like a column of hours until its neighbours are seen.
    periods = [c for c in period_columns(frame, timed, None) if c.index not in across]
    places = (0, *(c.index + 1 for c in timed))
    has_clock = any(words.without_brackets(c.header) and c.index in places for c in periods)
    has_clock |= any(c.tells_time_of_day for c in timed)
    first = stamp_form(next(iter(across.values())))
    if any(c.form.has_date for c in timed) if first.has_date else has_clock:
        return frame
    # Totals and means at the end of a row are left behind. Text may name the row's series or unit.
    kept = [
        c
        for c in frame.columns
        if c.index not in across and c.cells
        if c in timed + periods
        or not is_number(c.cells[0])
        or words.is_count(c.name)
        or c.is_called(*words.CALENDAR)
    ]
    headers, slots = [c.header for c in kept], [frame.headers[i] for i in across]
    remarks = re.findall(r"[(\[][^()\[\]\n]*[)\]]", plain("\n".join(headers + slots)))
    remarks += [f"({unit})" for text in slots if is_unit(unit := text.rpartition(" ")[2])]
    # The corner above the series' names may say what runs across, and so may the first slot.
    about = [c.header for c in kept if c not in timed + periods and c.says(words.HOUR)]
    slot = " ".join(words.LETTERS.findall(words.without_brackets(slots[0])))
    about += [slot] if words.HOUR.make_up(slot) or words.is_end(slot) else []
    time = "date" if first.has_date else " ".join([*about, "time" if first.has_clock else "period"])
    headers = [time, *headers, " ".join(["value", *dict.fromkeys(remarks)])]
    are_days = first.has_date and len({text[:10] for text in across.values()}) == len(across)
    rows = _melted(frame, kept, across, are_days)
    sample = list(islice(rows, max(HEAD_ROWS, 40 * len(across))))
    return replace(frame, headers=headers, sample=sample, rest=chunked(rows), anchor=0)


def times_across(names: dict[int, str]) -> dict[int, str]:
    """The headers that are dates or times, each as a cell would hold it. A period is its number."""
    bare = {i: words.without_brackets(name) for i, name in names.items()}
    bare |= {i: name.rpartition(" ")[0] for i, name in bare.items() if is_unit(name.rpartition(" ")[2])}
    if dates := {i: name for i, name in bare.items() if stamp_form(name).has_date and len(name) > 5}:
        return dates
    bare = {i: re.sub(r"^[A-Za-z ]{1,12}_?(?=\d\d?:)", "", name) for i, name in bare.items()}
    clocks = {i: name for i, name in bare.items() if stamp_form(name).has_clock and not is_number(name)}
    if len(clocks) >= FEWEST_SLOTS or (len(clocks) > 1 and len(clocks) == len(names)):
        return clocks
    numbered = {}
    for column, name in bare.items():
        if re.fullmatch(r"0[.,]\d+(e0)?", name):
            numbered[column] = name
        elif quarter := re.fullmatch(r"H(\d\d?)Q([1-4])", name):
            numbered[column] = str(4 * int(quarter[1]) + int(quarter[2]) - 4)
        elif match := _SLOT.fullmatch(plain(name).replace("_", " ")):
            word = f"{match['before']} {match['after']}".strip()
            if not word or words.SLOT.make_up(word):
                numbered[column] = match["number"] + (match["pass"] or "")
    return numbered if len(numbered) >= FEWEST_SLOTS else {}


def _melted(frame: Frame, kept: list[Column], across: dict[int, str], by_column: bool) -> Iterator[Row]:
    """In the order of time, which tells the two passes of autumn's repeated hour apart."""
    indices = [column.index for column in kept]
    # Notes and repeated headers have no values to spread out.
    table = (
        (number, cells)
        for chunk in frame.chunks()
        for number, cells in chunk.rows()
        if any(cell(cells, i).strip() for i in across)
        and any(cell(cells, i).strip() != frame.headers[i] for i in (*indices, *across))
    )
    if by_column:
        held = list(islice(table, MAX_ROWS // len(across) + 1))
        places = ((row, column) for column in across for row in held)
    else:
        places = ((row, column) for row in table for column in across)
    for (number, cells), column in islice(places, MAX_ROWS):
        yield number, [across[column], *(cell(cells, i) for i in indices), cell(cells, column)]
    if next(places, None):
        raise too_large(f"The file has over {MAX_ROWS:,} values.")
