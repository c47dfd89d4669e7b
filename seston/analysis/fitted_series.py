"""A fitted curve beside its observations, as `fit` and `discover` give it."""

from typing import TypedDict

import numpy as np

from seston.arrays import Floats
from seston.ensembles.statistics.summary import json_number


class FittedSeries(TypedDict):
    """One observed quantity."""

    units: str
    """Its units, or empty text."""
    rmse: float
    """The root mean square of the fitted values minus the observed ones."""
    times: list[float]
    """The times of the observations."""
    observed: list[float]
    """The observed values."""
    fitted: list[float]
    """The model's values at those times."""
    curve_times: list[float]
    """Evenly spaced times, for a plot."""
    curve: list[float | None]
    """The model's values at those times."""


def fitted_series(
    units: str, times: Floats, observed: Floats, fitted: Floats, curve: tuple[Floats, Floats]
) -> FittedSeries:
    return {
        "units": units,
        "rmse": float(np.sqrt(np.mean((fitted - observed) ** 2))),
        "times": times.tolist(),
        "observed": observed.tolist(),
        "fitted": fitted.tolist(),
        "curve_times": curve[0].tolist(),
        "curve": list(map(json_number, curve[1])),
    }
