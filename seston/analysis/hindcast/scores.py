"""Scores one forecast against its sample, and says how sure a difference of mean scores is."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from seston.analysis.filtering.samples import Sample
from seston.arrays import Floats

QUANTILES = (0.025, *(n / 20 for n in range(1, 20)), 0.975)
# What `scored` gives, before the quantiles.
MEASURES = ("crps", "log_crps", "covered", "share_below", "share_up_to")
RESAMPLES = 4000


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
        found = np.exp(np.minimum(values, 700)) - self.shift
        return np.maximum(np.rint(found), 0) if self.shift else found


def scored(draws: Floats, sample: Sample, scale: Scale) -> Floats:
    """MEASURES, and then the QUANTILES. Values below a non-detect's limit are not told apart, which keeps it fair."""
    if not len(draws := np.sort(draws[~np.isnan(draws)])):
        return np.full(len(MEASURES) + len(QUANTILES), np.nan)
    quantiles = draws[np.minimum(np.multiply(QUANTILES, len(draws)).astype(int), len(draws) - 1)]
    low, high = quantiles[QUANTILES.index(0.05)], quantiles[QUANTILES.index(0.95)]
    if math.isnan(sample.limit):
        value, covered = sample.value, low <= sample.value <= high
        places = np.searchsorted(draws, value, "left"), np.searchsorted(draws, value, "right")
    else:
        value, covered, places = sample.limit, low < sample.limit, (np.intp(0), np.searchsorted(draws, sample.limit))
        draws = np.maximum(draws, value)
    on_logs = crps(scale.forward(draws), float(scale.forward(np.array(value)))) if scale.log else math.nan
    return np.array([crps(draws, value), on_logs, covered, *np.divide(places, len(draws)), *quantiles])


def crps(ordered: Floats, value: float) -> float:
    """The continuous ranked probability score of sorted draws. For a single draw, it is the absolute error."""
    shares = (np.arange(len(ordered)) + 0.5) / len(ordered)
    return float(2 * np.mean((ordered - value) * ((ordered > value) - shares)))


def calibration(below: Floats, up_to: Floats) -> list[float]:
    """The share of the samples under each of the QUANTILES. A tie is spread evenly over the shares that it spans."""
    levels = np.array(QUANTILES)[:, None]
    return ((levels - below) / np.maximum(up_to - below, 1e-12)).clip(0, 1).mean(axis=1).tolist()


def block_length(times: Floats, lead: float) -> int:
    """Forecasts whose leads overlap err together, so a block spans two leads. It also grows with the record."""
    within = np.searchsorted(times, times + 2 * lead) - np.arange(len(times))
    return max(1, min(max(int(np.median(within)), round(len(times) ** (1 / 3))), len(times) // 4))


def interval_of_mean(values: Floats, block: int, random: np.random.Generator) -> tuple[float, float] | None:
    """95 %, from a circular block bootstrap. Few blocks understate the spread, which Student's t makes up for."""
    if (blocks := len(values) / block) < 4:
        return None
    sums = np.convolve(np.append(values, values[: block - 1]), np.ones(block) / block, "valid")
    means = sums[random.integers(len(values), size=(RESAMPLES, round(blocks)))].mean(axis=1)
    wider = special.stdtrit(1.5 * (blocks - 1), 0.975) / special.ndtri(0.975) * math.sqrt(blocks / (blocks - 1))
    low, high = values.mean() + wider * (np.quantile(means, [0.025, 0.975]) - values.mean())
    return float(low), float(high)
