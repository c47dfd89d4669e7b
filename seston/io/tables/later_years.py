"""Moves a series to the same dates of a later year."""

from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.model.times import DAY, SECONDS


def moved_by_years(
    times: Floats, years: int, start: datetime | None, time_unit: str
) -> tuple[NDArray[np.intp], Floats]:
    """Gives the rows that the moved series has, and their times.

    Where only the later year has a 29 February, that repeats the 28th. Where only the earlier one has it, it is left
    out, unless it is needed in place of a 28th that has no row.
    """
    rows = np.arange(len(times))
    if start is None:
        return rows, times + years * SECONDS["year"] / SECONDS[time_unit]
    moments = np.datetime64(start, "ms") + np.rint(times * SECONDS[time_unit] * 1000).astype("timedelta64[ms]")
    days = moments.astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    last_days = (months + 1).astype("datetime64[D]") - 1
    later_last_days = (months + 12 * years + 1).astype("datetime64[D]") - 1
    same_dates = (months + 12 * years).astype("datetime64[D]") + (days - months)

    kept = (same_dates <= later_last_days) | ~np.isin(days - 1, days)
    repeated = (days == last_days) & (same_dates < later_last_days)
    rows = np.concatenate([rows[kept], rows[repeated]])
    later_days = np.concatenate([np.minimum(same_dates, later_last_days)[kept], later_last_days[repeated]])
    moved = times[rows] + (later_days - days[rows]).astype(float) * DAY / SECONDS[time_unit]
    order = np.argsort(moved, kind="stable")
    return rows[order], moved[order]
