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


# Given the samples to forecast, and for each the number of samples that may be used: the means and the sds.
Null = Callable[[NDArray[np.intp], NDArray[np.intp]], tuple[Floats, Floats]]


def climatology(record: Record) -> Null:
    """About each month's mean. A month without samples has the mean of all, and their whole spread."""
    months, values = record.months[: record.known], record.values[: record.known]
    counts = np.bincount(months, minlength=12)
    means = np.where(counts > 0, np.bincount(months, values, 12) / np.maximum(counts, 1), values.mean())
    freedom, whole = len(values) - (counts > 0).sum(), values.std(ddof=1)
    within = math.sqrt(((values - means[months]) ** 2).sum() / freedom) if freedom > 2 else whole
    return lambda targets, _: (
        means[record.months[targets]],
        np.where(counts > 0, within, whole)[record.months[targets]],
    )


def persistence(record: Record) -> Null:
    """A random walk, which is sampled with an error."""
    first = np.full(len(record.values), record.values[0])
    variance, gap = _scales(record, record.values)
    # A walk is an anomaly that never fades.
    forever = 1e6 * (record.days[-1] - record.days[0] + gap)

    def anomaly(x: Floats) -> _Anomaly:
        return _Anomaly(variance * math.exp(x[0]) / gap * forever / 2, forever, variance * math.exp(x[1]))

    return _fitted(record, first, anomaly, [(-1, -1), (-4, -0.5)])


def seasonal_ar(record: Record) -> Null:
    """Two annual harmonics, and about them an anomaly that fades, which is sampled with an error."""
    known, angles = slice(record.known), 2 * np.pi * record.day_of_year / 365.25
    seasonal = record.days[record.known - 1] - record.days[0] >= SEASON_SPAN and record.known > 4 * HARMONICS + 2
    waves = [wave(n * angles) for n in range(1, HARMONICS * seasonal + 1) for wave in (np.sin, np.cos)]
    terms = np.column_stack([np.ones(len(angles)), *waves])
    season = terms @ np.linalg.lstsq(terms[known], record.values[known], rcond=1e-2)[0]
    variance, gap = _scales(record, record.values - season)

    def anomaly(x: Floats) -> _Anomaly:
        return _Anomaly(variance * math.exp(x[0]), gap * math.exp(x[2]), variance * math.exp(x[1]))

    return _fitted(record, season, anomaly, [(-0.7, -0.7, 1), (-0.2, -3, 3)])


NULLS: dict[str, Callable[[Record], Null]] = {each.__name__: each for each in (climatology, persistence, seasonal_ar)}


class _Anomaly(NamedTuple):
    """An Ornstein-Uhlenbeck process, which is an AR(1) one at uneven times."""

    variance: float
    memory: float
    error_variance: float

    def filtered(self, days: Floats, departures: Floats) -> tuple[Floats, Floats, float]:
        """The Kalman filter's mean and variance after each number of samples, from none; and its log-likelihood."""
        gaps = np.diff(days, prepend=days[0]) / self.memory
        means, variances, total = [0.0], [self.variance], 0.0
        for kept, fresh, departure in zip(
            np.exp(-gaps).tolist(), (-self.variance * np.expm1(-2 * gaps)).tolist(), departures.tolist(), strict=True
        ):
            mean, variance = means[-1] * kept, variances[-1] * kept * kept + fresh
            spread = variance + self.error_variance
            # The first sample of a walk only says where it begins.
            total -= (math.log(spread) + (departure - mean) ** 2 / spread) / 2 * (len(means) > 1)
            means.append(mean + variance / spread * (departure - mean))
            variances.append(variance * self.error_variance / spread)
        return np.array(means), np.array(variances), total


def _scales(record: Record, departures: Floats) -> tuple[float, float]:
    """A variance and an interval that are typical of the known samples."""
    gaps = np.diff(np.unique(record.days[: record.known]))
    return float(departures[: record.known].var()) or 1e-12, float(np.median(gaps)) if len(gaps) else 1.0


def _fitted(
    record: Record, base: Floats, anomaly: Callable[[Floats], _Anomaly], starts: list[tuple[float, ...]]
) -> Null:
    """By maximum likelihood."""
    departures, known = record.values - base, slice(record.known)

    def misfit(x: Floats) -> float:
        return -anomaly(x).filtered(record.days[known], departures[known])[2]

    fits = [optimize.minimize(misfit, start, method="L-BFGS-B", bounds=[(-12, 7)] * len(start)) for start in starts]
    best = anomaly(min(fits, key=lambda fit: fit.fun).x)
    means, variances, _ = best.filtered(record.days, departures)

    def forecast(targets: NDArray[np.intp], used: NDArray[np.intp]) -> tuple[Floats, Floats]:
        gaps = (record.days[targets] - record.days[np.maximum(used - 1, 0)]) / best.memory
        variance = variances[used] * np.exp(-2 * gaps) - best.variance * np.expm1(-2 * gaps)
        return base[targets] + means[used] * np.exp(-gaps), np.sqrt(variance + best.error_variance)

    return forecast
