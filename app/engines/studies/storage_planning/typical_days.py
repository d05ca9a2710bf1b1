"""Picks typical days from a year of load and wind."""

import numpy as np

from app.engines.studies.storage_planning.case import TypicalDay, Year
from app.engines.studies.storage_planning.result import DaySelection
from app.series.grid import Floats

# With fewer days than this, a second extreme day would leave too few for the rest of the year.
_COUNT_FOR_TWO_PEAKS = 4


def pick_typical_days(year: Year, steps: int) -> tuple[list[TypicalDay], DaySelection]:
    """Keep the peak days, cluster the rest by Ward's method, and take each cluster's most central day.

    Real days are used, not means, which would smooth away the swings that a battery earns from.
    """
    load_mw, wind_mw = (np.reshape(values, (-1, steps)) for values in (year.load_mw, year.wind_mw))
    peaks = {int(load_mw.max(axis=1).argmax()): " (peak)"}
    if year.typical_day_count >= _COUNT_FOR_TWO_PEAKS:
        peaks.setdefault(int((load_mw - wind_mw).max(axis=1).argmax()), " (net peak)")
    others = np.setdiff1d(np.arange(len(load_mw)), list(peaks))
    picked_for = np.arange(len(load_mw))
    # Both are in MW and are left unscaled: a MW of either moves the units by the same amount.
    profiles = np.hstack([load_mw, wind_mw])[others]
    picked_for[others] = others[_central_rows(profiles, year.typical_day_count - len(peaks))]
    picked, weights = (values.tolist() for values in np.unique(picked_for, return_counts=True))
    names = {day: f"day {day + 1}{peaks.get(day, '')}" for day in picked}
    days = [
        TypicalDay(
            name=names[day],
            days_per_year=weight,
            load_mw=load_mw[day].tolist(),
            wind_mw=wind_mw[day].tolist(),
        )
        for day, weight in zip(picked, weights, strict=True)
    ]

    def energy_error(power_mw: Floats) -> float:
        return float(power_mw[picked_for].sum() / power_mw.sum() - 1) if power_mw.any() else 0.0

    return days, DaySelection(
        stood_for_by=[names[day] for day in picked_for.tolist()],
        load_energy_error=energy_error(load_mw),
        wind_energy_error=energy_error(wind_mw),
    )


def _central_rows(profiles: Floats, clusters: int) -> list[int]:
    """For each row, the row nearest to the mean of its cluster."""
    from scipy.cluster.hierarchy import fcluster, linkage

    labels = fcluster(linkage(profiles, "ward"), clusters, "maxclust")
    central = {}
    for label in set(labels):
        rows = np.flatnonzero(labels == label)
        central[label] = int(
            rows[np.linalg.norm(profiles[rows] - profiles[rows].mean(axis=0), axis=1).argmin()]
        )
    return [central[label] for label in labels]
