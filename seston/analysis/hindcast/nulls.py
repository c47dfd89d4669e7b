"""Three forecasts that know nothing of the lake but its samples. A model is worth having if it beats them.

They work on a scale that the caller chooses, usually that of logarithms, and give a normal distribution there.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from seston.arrays import Floats

FEWEST_SAMPLES = 8
HARMONICS = 2
# A season is fitted only to samples that span this many days.
SEASON_SPAN = 300


class Record(NamedTuple):
    """One observation's samples, by time. The first `known` of them are those that a null is fitted to."""

    days: Floats
    day_of_year: Floats
    months: NDArray[np.int64]
    values: Floats
    known: int


# Given the samples to forecast, and for each the number of samples that may be used, which is at least one:
# the means and the sds.
Null = Callable[[NDArray[np.intp], NDArray[np.intp]], tuple[Floats, Floats]]


def climatology(record: Record) -> Null:
    """Forecasts each month's mean. A month without samples has the mean of all, and their whole spread."""
    months = record.months[: record.known]
    values = record.values[: record.known]
    counts = np.bincount(months, minlength=12)
    means = np.where(counts > 0, np.bincount(months, values, 12) / np.maximum(counts, 1), values.mean())
    freedom = len(values) - (counts > 0).sum()
    whole_sd = values.std(ddof=1)
    within_sd = math.sqrt(((values - means[months]) ** 2).sum() / freedom) if freedom > 2 else whole_sd
    sds = np.where(counts > 0, within_sd, whole_sd)

    def forecast(targets: NDArray[np.intp], _: NDArray[np.intp]) -> tuple[Floats, Floats]:
        return means[record.months[targets]], sds[record.months[targets]]

    return forecast


def persistence(record: Record) -> Null:
    """Forecasts a random walk, which is sampled with an error."""
    first = np.full(len(record.values), record.values[0])
    variance, gap = _typical_sizes(record, record.values)
    # A walk is an anomaly that never fades.
    forever = 1e6 * (record.days[-1] - record.days[0] + gap)

    def anomaly(logarithms: Floats) -> _Anomaly:
        walk, error = map(math.exp, logarithms)
        return _Anomaly(variance * walk / gap * forever / 2, forever, variance * error)

    return _fitted(record, first, anomaly, [(-1, -1), (-4, -0.5)])


def seasonal_ar(record: Record) -> Null:
    """Forecasts two annual harmonics, and about them an anomaly that fades, which is sampled with an error."""
    known = slice(record.known)
    angles = 2 * np.pi * record.day_of_year / 365.25
    terms = [np.ones(len(angles))]
    if record.days[record.known - 1] - record.days[0] >= SEASON_SPAN and record.known > 4 * HARMONICS + 2:
        terms += [wave(harmonic * angles) for harmonic in range(1, HARMONICS + 1) for wave in (np.sin, np.cos)]
    design = np.column_stack(terms)
    season = design @ np.linalg.lstsq(design[known], record.values[known], rcond=1e-2)[0]
    variance, gap = _typical_sizes(record, record.values - season)

    def anomaly(logarithms: Floats) -> _Anomaly:
        size, error, memory = map(math.exp, logarithms)
        return _Anomaly(variance * size, gap * memory, variance * error)

    return _fitted(record, season, anomaly, [(-0.7, -0.7, 1), (-0.2, -3, 3)])


NULLS: dict[str, Callable[[Record], Null]] = {null.__name__: null for null in (climatology, persistence, seasonal_ar)}


class _Anomaly(NamedTuple):
    """An Ornstein-Uhlenbeck process, which is an AR(1) one at uneven times."""

    variance: float
    memory: float
    error_variance: float

    def filtered(self, days: Floats, departures: Floats) -> tuple[Floats, Floats, float]:
        """Gives the exact mean and variance after each number of samples, from none on, and the log-likelihood."""
        gaps = np.diff(days, prepend=days[0]) / self.memory
        fading = np.exp(-gaps).tolist()
        fresh_variances = (-self.variance * np.expm1(-2 * gaps)).tolist()
        means = [0.0]
        variances = [self.variance]
        log_likelihood = 0.0
        for kept, fresh, departure in zip(fading, fresh_variances, departures.tolist(), strict=True):
            mean = means[-1] * kept
            variance = variances[-1] * kept * kept + fresh
            total_variance = variance + self.error_variance
            if len(means) > 1:  # The first sample of a walk only says where it begins.
                log_likelihood -= (math.log(total_variance) + (departure - mean) ** 2 / total_variance) / 2
            means.append(mean + variance / total_variance * (departure - mean))
            variances.append(variance * self.error_variance / total_variance)
        return np.array(means), np.array(variances), log_likelihood


def _typical_sizes(record: Record, departures: Floats) -> tuple[float, float]:
    """Gives a variance and an interval that are typical of the known samples."""
    variance = float(departures[: record.known].var()) or 1e-12
    gaps = np.diff(np.unique(record.days[: record.known]))
    return variance, float(np.median(gaps)) if len(gaps) else 1.0


def _fitted(
    record: Record, base: Floats, anomaly: Callable[[Floats], _Anomaly], starts: list[tuple[float, ...]]
) -> Null:
    """Fits an anomaly about `base` by maximum likelihood. Its arguments are logarithms, tried from each of `starts`."""
    departures = record.values - base
    known = slice(record.known)

    def misfit(logarithms: Floats) -> float:
        return -anomaly(logarithms).filtered(record.days[known], departures[known])[2]

    fits = [optimize.minimize(misfit, start, method="L-BFGS-B", bounds=[(-12, 7)] * len(start)) for start in starts]
    best = anomaly(min(fits, key=lambda fit: fit.fun).x)
    means, variances, _ = best.filtered(record.days, departures)

    def forecast(targets: NDArray[np.intp], used: NDArray[np.intp]) -> tuple[Floats, Floats]:
        gaps = (record.days[targets] - record.days[used - 1]) / best.memory
        variance = variances[used] * np.exp(-2 * gaps) - best.variance * np.expm1(-2 * gaps)
        return base[targets] + means[used] * np.exp(-gaps), np.sqrt(variance + best.error_variance)

    return forecast
