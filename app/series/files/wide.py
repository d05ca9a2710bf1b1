"""Tables whose header holds the times, turned into a row for each value.

Across may run the times of day, under which stand days or series; or the days; or whole times.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from app.series.files import words
from app.series.files.frame import Frame, times_across
from app.series.files.numbers import is_number
from app.series.files.shapes import plain
from app.series.files.sheet import HEAD_ROWS, MAX_ROWS, Row, cell, chunked, too_large
from app.series.files.stamps import stamp_form
from app.series.files.time_columns import is_end, period_columns, tells_time_of_day, time_forms
from app.series.files.unit_names import is_unit


def lengthened(frame: Frame) -> Frame:
    """Any other table is returned as it is."""
    forms = {i: form for i, form in time_forms(frame).items() if not words.ISSUE.occur_in(frame.names[i])}
    across = _across(frame, set(forms))
    if not across:
        return frame
    # "Hour 1" looks like a column of hours until its neighbours are seen.
    periods = [i for i in period_columns(frame, forms, None) if i not in across]
    has_clock = any(words.without_brackets(frame.names[i]) and i - 1 in (*forms, -1) for i in periods)
    has_clock |= any(tells_time_of_day(frame, i) for i in forms)
    first = stamp_form(next(iter(across.values())))
    are_days = first.has_date and len({text[:10] for text in across.values()}) == len(across)
    if any(form.has_date for form in forms.values()) if first.has_date else has_clock:
        return frame
    # Totals and means at the end of a row are left behind. Text may name the row's series or unit.
    kept = [
        i
        for i, name in frame.named().items()
        if i not in across and (cells := frame.cells(i))
        if i in (*forms, *periods)
        or not is_number(cells[0])
        or words.is_count(name)
        or any(kind.make_up(name) for kind in (words.YEAR, words.MONTH, words.DAY))
    ]
    remarks = [re.findall(r"[(\[][^()\[\]]*[)\]]", plain(frame.names[i])) for i in (*kept, *across)]
    remarks += [[f"({unit})"] for i in across if is_unit(unit := frame.names[i].rpartition(" ")[2])]
    slot_words = " ".join(words.LETTERS.findall(words.without_brackets(frame.names[min(across)])))
    slot_words = slot_words if words.HOUR.make_up(slot_words) or is_end(slot_words) else ""
    # The corner above the series' names may say what runs across.
    corner = [
        frame.names[i] for i in kept if i not in (*forms, *periods) and words.HOUR.occur_in(frame.names[i])
    ]
    slot_words = " ".join([*corner, slot_words])
    name = "date" if first.has_date else f"{slot_words} {'time' if first.has_clock else 'period'}".strip()
    value = " ".join(["value", *dict.fromkeys(remark for found in remarks for remark in found)])
    rows = _limited(_melted(frame, kept, across, are_days))
    sample = list(islice(rows, max(HEAD_ROWS, 40 * len(across))))
    names = [name, *(frame.names[i] for i in kept), value]
    return replace(frame, names=names, sample=sample, rest=chunked(rows), anchor=0)


def _across(frame: Frame, timed: set[int]) -> dict[int, str]:
    free = {i: name for i, name in enumerate(frame.names) if i not in timed}
    if not any(free.values()) and len(free) in (24, 48, 96):
        return {column: str(number) for number, column in enumerate(free, 1)}
    return times_across(
        {i: name for i, name in free.items() if not frame.cells(i) or is_number(frame.cells(i)[0])}
    )


def _melted(frame: Frame, kept: list[int], across: dict[int, str], by_column: bool) -> Iterator[Row]:
    """In the order of time, which tells the two passes of autumn's repeated hour apart."""
    # Notes and repeated headers have no values to spread out.
    table = (
        (number, cells)
        for chunk in frame.chunks()
        for number, cells in chunk
        if any(cell(cells, i).strip() for i in across)
        and any(cell(cells, i).strip() != frame.names[i] for i in (*kept, *across))
    )
    if by_column:
        held = list(islice(table, MAX_ROWS // len(across) + 1))
        places = ((row, column) for column in across for row in held)
    else:
        places = ((row, column) for row in table for column in across)
    for (number, cells), column in places:
        yield number, [across[column], *(cell(cells, i) for i in kept), cell(cells, column)]


def _limited(rows: Iterator[Row]) -> Iterator[Row]:
    yield from islice(rows, MAX_ROWS)
    if next(rows, None):
        raise too_large(f"The file has over {MAX_ROWS:,} values.")
