"""A fitted curve beside its samples, as `fit` and `discover` give it."""

from typing import TypedDict

import numpy as np

from seston.arrays import Floats
from seston.ensembles.statistics.summary import json_number


class FittedSeries(TypedDict):
    """One observed quantity."""

    units: str
    """Its units, or empty text."""
    rmse: float
    """The root mean square of the fitted values minus the observed ones. For a limit, only an excess counts."""
    times: list[float]
    """The times of the observations."""
    observed: list[float]
    """The observed values. One that was below a detection limit is given as half of that limit."""
    limits: list[float | None]
    """For each sample that counted as lying anywhere below a detection limit, that limit. The others have None."""
    fitted: list[float]
    """The model's values at those times."""
    curve_times: list[float]
    """Evenly spaced times, for a plot."""
    curve: list[float | None]
    """The model's values at those times."""


def fitted_series(
    units: str,
    times: Floats,
    observed: Floats,
    fitted: Floats,
    curve: tuple[Floats, Floats],
    limits: Floats | None = None,
) -> FittedSeries:
    """Describes one quantity. `curve` has times and values, and `limits` is NaN for the samples that were detected."""
    if limits is None:
        limits = np.full(len(times), np.nan)
    misses = np.where(np.isnan(limits), fitted - observed, np.maximum(fitted - limits, 0))
    curve_times, curve_values = curve
    return {
        "units": units,
        "rmse": float(np.sqrt(np.mean(misses**2))),
        "times": times.tolist(),
        "observed": observed.tolist(),
        "limits": list(map(json_number, limits)),
        "fitted": fitted.tolist(),
        "curve_times": curve_times.tolist(),
        "curve": list(map(json_number, curve_values)),
    }
