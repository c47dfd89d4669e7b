"""Scores one forecast against its sample."""

import math
from typing import NamedTuple

import numpy as np

from seston.arrays import Floats
from seston.io.tables.samples import Sample

QUANTILES = (0.025, *(n / 20 for n in range(1, 20)), 0.975)
# What `scored` gives, before the quantiles.
SCORES = ("crps", "log_crps", "covered", "share_below", "share_up_to")
COLUMNS = len(SCORES) + len(QUANTILES)
# A forecast without spread may miss its sample by this share, through the rounding of a logarithm.
ROUNDING = 1e-12


class Scale(NamedTuple):
    """The scale of an observation's logarithmic score and of its null forecasts."""

    # Whether it has logarithms at all; what is added first, which is one for counts; and the least value it takes.
    log: bool
    shift: float = 0.0
    least: float = 1e-300

    def forward(self, values: Floats) -> Floats:
        return np.log(np.maximum(values + self.shift, self.least)) if self.log else values

    def back(self, values: Floats) -> Floats:
        if not self.log:
            return values
        unscaled = np.exp(np.minimum(values, 700)) - self.shift
        return np.maximum(np.rint(unscaled), 0) if self.shift else unscaled


def scored(draws: Floats, sample: Sample, scale: Scale, *, has_mean: bool = True, has_log_mean: bool = True) -> Floats:
    """Gives the SCORES of a forecast's draws, and then their QUANTILES.

    Values below a non-detect's limit are not told apart, which keeps the score fair. A forecast without a mean has no
    CRPS, whatever its draws give, and the same holds for its logarithms.
    """
    draws = np.sort(draws[~np.isnan(draws)])
    if not len(draws):
        return np.full(COLUMNS, np.nan)
    quantiles = draws[np.minimum(np.multiply(QUANTILES, len(draws)).astype(int), len(draws) - 1)]
    low = quantiles[QUANTILES.index(0.05)]
    high = quantiles[QUANTILES.index(0.95)]
    if sample.detected:
        value = sample.value
        slack = ROUNDING * abs(value)
        covered = low - slack <= value <= high + slack
        below = int(np.searchsorted(draws, value, "left"))
        up_to = int(np.searchsorted(draws, value, "right"))
    else:
        value = sample.limit
        covered = low < value
        below = 0
        up_to = int(np.searchsorted(draws, value, "left"))
        draws = np.maximum(draws, value)
    plain = crps(draws, value) if has_mean else math.nan
    on_logs = math.nan
    if scale.log and has_log_mean:
        on_logs = crps(scale.forward(draws), float(scale.forward(np.array(value))))
    return np.array([plain, on_logs, covered, below / len(draws), up_to / len(draws), *quantiles])


def crps(ordered: Floats, value: float) -> float:
    """Gives the continuous ranked probability score of sorted draws. For a single draw, it is the absolute error."""
    probabilities = (np.arange(len(ordered)) + 0.5) / len(ordered)
    return float(2 * np.mean((ordered - value) * ((ordered > value) - probabilities)))


def calibration(below: Floats, up_to: Floats) -> list[float]:
    """Gives the share of the samples under each of the QUANTILES. A tie is spread evenly over its range."""
    levels = np.array(QUANTILES)[:, None]
    return ((levels - below) / np.maximum(up_to - below, 1e-12)).clip(0, 1).mean(axis=1).tolist()
