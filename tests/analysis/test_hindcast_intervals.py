"""The interval of a difference of scores, on series whose true mean is zero."""

import numpy as np
import pytest
from scipy import stats
from support import ERROR_RATE, slow

from seston.analysis.hindcast.intervals import interval_of_mean

REPEATS = 300


def fading(random, times, correlation):
    """Standard normal values, with this correlation at one unit of time."""
    values = random.normal(size=len(times))
    for number, kept in enumerate(correlation ** np.diff(times), 1):
        values[number] = kept * values[number - 1] + np.sqrt(1 - kept**2) * values[number]
    return values


def series_of(kind, count, random):
    times = np.arange(count, dtype=float)
    if kind == "irregular":
        times = random.exponential(size=count).cumsum()
    if kind == "repeats":
        times = times // 2
    if kind == "overlapping":
        return np.convolve(random.normal(size=count + 3), np.ones(4), "valid"), times
    values = fading(random, times, {"independent": 0, "weak": 0.5}.get(kind, 0.8))
    if kind == "repeats":
        values += random.normal(0, 0.5, count)
    return (values**2 - 1 if kind == "skewed" else values), times


@pytest.mark.parametrize(
    ("kind", "count"),
    [
        ("strong", 40),
        slow("strong", 15),
        slow("strong", 200),
        slow("weak", 60),
        slow("independent", 20),
        slow("overlapping", 100),
        slow("irregular", 50),
        slow("repeats", 60),
        slow("skewed", 100),
    ],
)
def test_the_interval_covers_the_mean(kind, count):
    random = np.random.default_rng(1)
    intervals = [interval_of_mean(*series_of(kind, count, random)) for _ in range(REPEATS)]
    covered = sum(interval.lower < 0 < interval.upper for interval in intervals)
    assert stats.binomtest(covered, REPEATS, 0.95, alternative="less").pvalue > ERROR_RATE


def test_independent_values_get_about_students_interval():
    random = np.random.default_rng(1)
    ratios = []
    for _ in range(50):
        values, times = series_of("independent", 100, random)
        interval = interval_of_mean(values, times)
        students = stats.ttest_1samp(values, 0).confidence_interval()
        ratios.append((interval.upper - interval.lower) / (students.high - students.low))
    assert 1 <= np.median(ratios) < 1.15


def test_a_record_that_is_too_short_is_named():
    times = np.arange(40.0)
    values = np.random.default_rng(1).normal(size=40)
    assert interval_of_mean(values[:14], times[:14]).lower is None
    assert interval_of_mean(values, times).reliable
    assert not interval_of_mean(times + 0.1 * values, times).reliable
