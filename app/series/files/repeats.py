"""Two values for one time: several series, a clock change, or a logger's slip."""

import numpy as np

from app.errors import InvalidInput
from app.series.files.frame import Column, condition
from app.series.files.numbers import read_numbers
from app.series.files.scan import Scan
from app.series.files.sheet import cell
from app.series.files.zones import ask_timezone, may_be_clock_change
from app.series.grid import HOUR_MS, MINUTE_MS, Ints, from_ms
from app.series.intake import usual_spacing
from app.series.upload import ask


def check_repeats(scan: Scan) -> None:
    """In a log, a few rows that contradict an earlier one are left out."""
    time, value = scan.time, scan.value
    if (time[1:] > time[:-1]).all() or (time[1:] < time[:-1]).all():
        return
    issued = np.zeros(len(time), np.int8) if scan.issued is None else scan.issued
    filled = np.flatnonzero(~np.isnan(value))
    order = filled[np.lexsort((time[filled], issued[filled]))]
    is_repeat = np.append(False, (np.diff(time[order]) == 0) & (np.diff(issued[order]) == 0))[: len(order)]
    # For each row, the first one that has its time.
    first = order[np.maximum.accumulate(np.where(is_repeat, 0, np.arange(len(order))))]
    clashes = value[order] != value[first]
    if not clashes.any():
        return
    one, other = first[clashes], order[clashes]
    faults = (
        f"{from_ms(time[i]).isoformat()} appears twice, with {value[i]:g} in row {scan.row[i]} and "
        f"{value[k]:g} in row {scan.row[k]}."
        for i, k in zip(one, other, strict=True)
    )
    is_few = scan.reading.can_spare(len(other))
    if (len(other) > 2 or not is_few) and (series := _series(scan, one, other)):
        raise ask("conflicting_values", f"{next(faults)} The file holds several series.", "where", series)
    if scan.timezone and _repeats_an_hour(time[order[is_repeat]], time):
        cause = f"{next(faults)} The clocks may have gone back then, but not in {scan.timezone}."
        raise ask_timezone("conflicting_values", cause, scan.timezone)
    if is_few:
        scan.leave_out(np.isin(np.arange(len(time)), other), faults)
        return
    cause = next(faults)
    if column := _counting_column(scan):
        cause += f" The rows of one time differ in {column}."
        cause += " If it counts on from that time, give each row its own time."
        choices = (condition(scan.columns.where | {column: text}) for text in column.distinct)
        raise ask("conflicting_values", cause, "where", choices, "If it marks a series, set where.")
    if usual_spacing(time) == MINUTE_MS and is_repeat.mean() > 0.6:
        cause += " The times may have lost their seconds, as when a spreadsheet saves them."
    raise InvalidInput("conflicting_values", cause)


def _series(scan: Scan, one: Ints, other: Ints) -> list[str]:
    """A condition for each series, on as few columns as tell the rows that clash apart."""
    if scan.key is None or (scan.key[one] == scan.key[other]).mean() > 0.5:
        return []
    labels, keys = np.array(list(scan.keys), object), scan.columns.keys
    pairs = np.unique(np.stack([scan.key[one], scan.key[other]]), axis=1)
    differs, needed = labels[pairs[0]] != labels[pairs[1]], list(range(len(keys)))
    for place in reversed(range(len(keys))):
        fewer = [k for k in needed if k != place]
        needed = fewer if differs[:, fewer].any(axis=1).sum() == differs.any(axis=1).sum() else needed
    found = ({keys[k]: label[k] for k in needed} for label in labels[np.unique(scan.key)])
    return list(dict.fromkeys(condition(scan.columns.where | texts) for texts in found))


def _counting_column(scan: Scan) -> Column | None:
    """One that numbers the rows of each time in even steps, as hours ahead or the blocks of an hour do."""
    same_time: dict[tuple[str, ...], list[list[str]]] = {}
    for _, cells in scan.frame.sample:
        time = tuple(cell(cells, column.index) for column in (*scan.times.start, *scan.columns.where))
        same_time.setdefault(time, []).append(cells)
    fullest = max(same_time.values(), key=len)
    for column in scan.columns.other_numbers:
        counts = read_numbers([cell(cells, column.index) for cells in fullest]).values[:, 0]
        steps = np.unique(np.diff(np.sort(counts)))
        starts_again = len(same_time) == 1 or len(column.distinct) <= len(scan.frame.sample) / 2 + 1
        if starts_again and len(steps) == 1 and steps[0] > 0 and not (counts % 1).any():
            return column
    return None


def _repeats_an_hour(repeated: Ints, time: Ints) -> bool:
    """Once a year, from a full hour to the last step before the next."""
    hours, distinct = np.unique(repeated // HOUR_MS), np.unique(time)
    within = np.isin(distinct // HOUR_MS, hours).sum()
    is_whole = len(np.unique(repeated)) >= 0.9 * within and len(distinct) > within
    is_yearly = (np.diff(hours) > 300 * 24).all()
    return bool(is_whole and is_yearly and may_be_clock_change(hours * HOUR_MS).all())
