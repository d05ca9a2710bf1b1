"""Two values for one time: several series, a clock change, or a logger's slip."""

import numpy as np

from app.errors import InvalidInput
from app.series.files.columns import ValueColumns
from app.series.files.frame import Frame
from app.series.files.numbers import read_numbers
from app.series.files.reading import Reading
from app.series.files.scan import Mask, Scan
from app.series.files.sheet import cell
from app.series.files.time_columns import TimeColumns
from app.series.files.zones import ask_timezone, may_be_clock_change
from app.series.grid import Ints, from_ms
from app.series.intake import usual_spacing
from app.series.upload import Upload, ask, quoted


def first_of_each_time(
    upload: Upload, scan: Scan, frame: Frame, times: TimeColumns, columns: ValueColumns, reading: Reading
) -> Mask:
    """Which rows to keep. In a log, a few rows that contradict an earlier one are left out."""
    time, value, keep = upload.time, upload.value, np.ones(len(upload.time), bool)
    if (time[1:] > time[:-1]).all() or (time[1:] < time[:-1]).all():
        return keep
    issued = np.zeros(len(time), np.int8) if upload.issued is None else upload.issued
    filled = np.flatnonzero(~np.isnan(value))
    order = filled[np.lexsort((time[filled], issued[filled]))]
    is_repeat = np.append(False, (np.diff(time[order]) == 0) & (np.diff(issued[order]) == 0))[: len(order)]
    first = order[np.maximum.accumulate(np.where(is_repeat, 0, np.arange(len(order))))]
    clashes = value[order] != value[first]
    if not clashes.any():
        return keep
    one, other = first[clashes], order[clashes]
    faults = (
        f"{from_ms(time[i]).isoformat()} appears twice, with {value[i]:g} in row {scan.row[i]} and "
        f"{value[k]:g} in row {scan.row[k]}."
        for i, k in zip(one, other, strict=True)
    )
    is_few = reading.can_spare(len(other))
    if (len(other) > 2 or not is_few) and (series := _series(scan, one, other, frame, columns)):
        cause = f"{next(faults)} The file holds several series."
        raise ask("conflicting_values", cause, "where", series)
    if upload.timezone and _repeats_an_hour(time[order[is_repeat]], time):
        cause = f"{next(faults)} The clocks may have gone back then, but not in {upload.timezone}."
        raise ask_timezone("conflicting_values", cause, upload.timezone)
    if not is_few and (column := _counting_column(frame, times, columns)) is not None:
        cause = f"{next(faults)} The rows of one time differ in {quoted(frame.name(column))}."
        advice = (
            "If it counts on from that time, give each row its own time. If it marks a series, set where."
        )
        choices = (frame.condition(columns.where | {column: text}) for text in frame.cells(column))
        raise ask("conflicting_values", cause, "where", dict.fromkeys(choices), advice)
    if not is_few:
        is_rounded = usual_spacing(time) == 60_000 and is_repeat.mean() > 0.6
        hint = " The times may have lost their seconds, as when a spreadsheet saves them." * bool(is_rounded)
        raise InvalidInput("conflicting_values", next(faults) + hint)
    reading.take_back(len(other), faults)
    keep[other] = False
    return keep


def _series(scan: Scan, one: Ints, other: Ints, frame: Frame, columns: ValueColumns) -> list[str]:
    """A condition for each series, on as few columns as tell the rows that clash apart."""
    if scan.key is None:
        return []
    labels = np.array(list(scan.keys), object)
    pairs = np.unique(np.stack([scan.key[one], scan.key[other]]), axis=1)
    differs = labels[pairs[0]] != labels[pairs[1]]
    if (scan.key[one] == scan.key[other]).mean() > 0.5:
        return []
    needed = list(range(len(columns.keys)))
    for place in reversed(range(len(columns.keys))):
        fewer = [k for k in needed if k != place]
        needed = fewer if differs[:, fewer].any(axis=1).sum() == differs.any(axis=1).sum() else needed
    found = ({columns.keys[k]: label[k] for k in needed} for label in labels[np.unique(scan.key)])
    return list(dict.fromkeys(frame.condition(columns.where | condition) for condition in found))


def _counting_column(frame: Frame, times: TimeColumns, columns: ValueColumns) -> int | None:
    """One that numbers the rows of each time in even steps, as hours ahead or the blocks of an hour do."""
    same_time: dict[tuple[str, ...], list[list[str]]] = {}
    for _, cells in frame.sample:
        same_time.setdefault(tuple(cell(cells, i) for i in (*times.start, *columns.where)), []).append(cells)
    fullest = max(same_time.values(), key=len)
    for column in columns.other_numbers:
        counts = read_numbers([cell(cells, column) for cells in fullest]).values[:, 0]
        steps = np.diff(np.sort(counts))
        starts_again = len(same_time) == 1 or len(set(frame.cells(column))) <= len(frame.sample) / 2 + 1
        if (
            len(steps)
            and starts_again
            and steps[0] > 0
            and (steps == steps[0]).all()
            and not (counts % 1).any()
        ):
            return column
    return None


def _repeats_an_hour(repeated: Ints, time: Ints) -> bool:
    """Once a year, from a full hour to the last step before the next."""
    hours, distinct = np.unique(repeated // 3_600_000), np.unique(time)
    within = np.isin(distinct // 3_600_000, hours).sum()
    is_whole = len(np.unique(repeated)) >= 0.9 * within and len(distinct) > within
    is_yearly = (np.diff(hours) > 300 * 24).all()
    return bool(is_whole and is_yearly and may_be_clock_change(hours * 3_600_000).all())
