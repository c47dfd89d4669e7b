"""Finds samples that stand years apart from all others, as one does whose year was mistyped."""

import numpy as np

from seston.arrays import Floats
from seston.errors import warn
from seston.io.tables.samples import Samples
from seston.model.times import SECONDS

# These were chosen by judgement. No more than this share of the times, or else one of them, can be strays.
STRAY_SHARE = 0.2
# A gap must be longer than the rest of the record, than this many of its usual intervals, and than this many years.
INTERVALS = 20
YEARS = 2
# A single other time has no usual interval, and this many years then stand for one.
LONE_INTERVAL_YEARS = 2.5


def warn_of_stray_dates(samples: Samples, earlier_time: float | None = None) -> None:
    """Warns of a few dated samples far before or after the rest. `earlier_time` is where an earlier result ended."""
    year = SECONDS["year"] / SECONDS[samples.time_unit]
    times = np.unique(samples.times)
    with_earlier = times if earlier_time is None else np.union1d(times, [earlier_time])
    if late := _gap_before_strays(with_earlier, year):
        strays = samples.between(late[1], np.inf)
        _warn(strays, f"{(late[1] - late[0]) / year:.0f} years after")
    elif early := _gap_before_strays(-times[::-1], year):
        strays = samples.between(-np.inf, -early[1])
        _warn(strays, f"{(early[1] - early[0]) / year:.0f} years before")


def _gap_before_strays(times: Floats, year: float) -> tuple[float, float] | None:
    """Gives the two ends of the first long gap that only a few of these rising times follow."""
    gaps = np.diff(times)
    most_strays = max(1, int(STRAY_SHARE * len(times)))
    for last in range(max(len(gaps) - most_strays, 0), len(gaps)):
        if gaps[last] > max(YEARS * year, times[last] - times[0]):
            usual = np.median(gaps[:last]) if last else LONE_INTERVAL_YEARS * year
            if gaps[last] > INTERVALS * usual:
                return float(times[last]), float(times[last + 1])
    return None


def _warn(strays: Samples, distance: str) -> None:
    if not strays:
        return
    first, *more = strays
    others = f", with {len(more)} more," if more else ""
    warn(
        f"{strays.columns[first.observation].place}: {strays.describe(first)}{others} lies {distance} the other "
        "samples. Check its year, since the model runs through all that time."
    )
