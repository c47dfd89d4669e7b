"""Scores one forecast against its sample, and says how sure a difference of mean scores is."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from seston.arrays import Floats
from seston.io.tables.samples import Sample

QUANTILES = (0.025, *(n / 20 for n in range(1, 20)), 0.975)
# What `scored` gives, before the quantiles.
SCORES = ("crps", "log_crps", "covered", "share_below", "share_up_to")
COLUMNS = len(SCORES) + len(QUANTILES)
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
        unscaled = np.exp(np.minimum(values, 700)) - self.shift
        return np.maximum(np.rint(unscaled), 0) if self.shift else unscaled


def scored(draws: Floats, sample: Sample, scale: Scale) -> Floats:
    """Gives the SCORES of a forecast's draws, and then their QUANTILES.

    Values below a non-detect's limit are not told apart, which keeps the score fair.
    """
    draws = np.sort(draws[~np.isnan(draws)])
    if not len(draws):
        return np.full(COLUMNS, np.nan)
    quantiles = draws[np.minimum(np.multiply(QUANTILES, len(draws)).astype(int), len(draws) - 1)]
    low = quantiles[QUANTILES.index(0.05)]
    high = quantiles[QUANTILES.index(0.95)]
    if sample.detected:
        value = sample.value
        covered = low <= value <= high
        below = int(np.searchsorted(draws, value, "left"))
        up_to = int(np.searchsorted(draws, value, "right"))
    else:
        value = sample.limit
        covered = low < value
        below = 0
        up_to = int(np.searchsorted(draws, value, "left"))
        draws = np.maximum(draws, value)
    on_logs = crps(scale.forward(draws), float(scale.forward(np.array(value)))) if scale.log else math.nan
    return np.array([crps(draws, value), on_logs, covered, below / len(draws), up_to / len(draws), *quantiles])


def crps(ordered: Floats, value: float) -> float:
    """Gives the continuous ranked probability score of sorted draws. For a single draw, it is the absolute error."""
    probabilities = (np.arange(len(ordered)) + 0.5) / len(ordered)
    return float(2 * np.mean((ordered - value) * ((ordered > value) - probabilities)))


def calibration(below: Floats, up_to: Floats) -> list[float]:
    """Gives the share of the samples under each of the QUANTILES. A tie is spread evenly over its range."""
    levels = np.array(QUANTILES)[:, None]
    return ((levels - below) / np.maximum(up_to - below, 1e-12)).clip(0, 1).mean(axis=1).tolist()


def block_length(times: Floats, lead: float) -> int:
    """Chooses how many neighbouring samples the bootstrap draws together.

    Forecasts whose leads overlap err together, so a block spans two leads. It also grows with the record.
    """
    within_two_leads = np.searchsorted(times, times + 2 * lead) - np.arange(len(times))
    wanted = max(int(np.median(within_two_leads)), round(len(times) ** (1 / 3)))
    return max(1, min(wanted, len(times) // 4))


def interval_of_mean(values: Floats, block: int, random: np.random.Generator) -> tuple[float, float] | None:
    """Gives a 95 % interval from a circular block bootstrap, or None if there are too few blocks.

    Few blocks understate the spread, which Student's t makes up for.
    """
    blocks = len(values) / block
    if blocks < 4:
        return None
    block_means = np.convolve(np.append(values, values[: block - 1]), np.ones(block) / block, "valid")
    means = block_means[random.integers(len(values), size=(RESAMPLES, round(blocks)))].mean(axis=1)
    wider = special.stdtrit(1.5 * (blocks - 1), 0.975) / special.ndtri(0.975) * math.sqrt(blocks / (blocks - 1))
    low, high = values.mean() + wider * (np.quantile(means, [0.025, 0.975]) - values.mean())
    return float(low), float(high)
