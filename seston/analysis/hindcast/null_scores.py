"""Chooses each observation's scale, and scores the null forecasts on the cases of a hindcast."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from datetime import datetime
from fractions import Fraction

import numpy as np
from scipy import special

from seston.analysis.filtering.problem import SampledSeries
from seston.analysis.hindcast.cases import Case
from seston.analysis.hindcast.nulls import FEWEST_SAMPLES, NULLS, Record
from seston.analysis.hindcast.scores import COLUMNS, Scale, scored
from seston.arrays import Floats
from seston.errors import warn
from seston.messages import option
from seston.model.schedule import Schedule
from seston.model.times import DAY, SECONDS
from seston.stochastic.densities import DENSITIES

# A null forecast is scored as this many evenly spread draws.
_NORMAL_DRAWS = special.ndtri((np.arange(1000) + 0.5) / 1000)
# If the logarithms have a wider sd, the plain CRPS comes from values far beyond any sample. Chosen by judgement.
WIDEST_LOG_SD = 4.0


def scale_of(series: SampledSeries, name: str, since: Fraction) -> Scale:
    """Chooses the scale of one observation. Only the samples before `since` have a say in it."""
    density = DENSITIES[series.simulation.model.observations[name].kind]
    if density.counts or density.positive:
        return Scale(log=True, shift=float(density.counts))
    known = bisect_left(_exact_times(series, name), since)
    least = min(series.samples.of(name).values[:known].tolist(), default=0)
    return Scale(log=least > 0, least=least / 10)


def null_scores(
    series: SampledSeries, since: Fraction, cases: Sequence[Case], scales: Mapping[str, Scale]
) -> dict[str, Floats]:
    """Scores each null, as [case, column]. It is NaN for an observation with too few samples to fit the nulls to."""
    scores = {null: np.full((len(cases), COLUMNS), np.nan) for null in NULLS}
    for name, scale in scales.items():
        times = _exact_times(series, name)
        known = bisect_left(times, since)
        if known < FEWEST_SAMPLES:
            warn(
                f"Only {known} samples of {name!r} come before {option('since')}, so there are no null forecasts to "
                f"compare with. They need {FEWEST_SAMPLES}, and years of samples to be fair. Give a later "
                f"{option('since')}."
            )
            continue
        values = scale.forward(series.samples.of(name).values)
        record = _record(series.simulation.schedule, np.array(times, float), values, known)
        numbers = [number for number, case in enumerate(cases) if case.sample.observation == name and case.counts]
        targets = np.array([bisect_left(times, cases[number].time) for number in numbers], np.intp)
        usable = np.array([bisect_right(times, cases[number].issued) for number in numbers], np.intp)
        for null, fitted_to in NULLS.items():
            means, sds = fitted_to(record)(targets, usable)
            for number, mean, sd in zip(numbers, means, sds, strict=True):
                draws = scale.back(mean + sd * _NORMAL_DRAWS)
                is_too_wide = scale.log and sd > WIDEST_LOG_SD
                scores[null][number] = scored(draws, cases[number].sample, scale, has_mean=not is_too_wide)
    return scores


def _exact_times(series: SampledSeries, name: str) -> list[Fraction]:
    """Gives the time of each sample of one observation."""
    return [time for time, samples, _ in series.sampling_times for sample in samples if sample.observation == name]


def _record(schedule: Schedule, times: Floats, values: Floats, known: int) -> Record:
    seconds = times * SECONDS[schedule.time_unit]
    # An undated run has years of 365 days, as 2001 is.
    zero = np.datetime64(schedule.start or datetime(2001, 1, 1), "s")
    since_zero = seconds if schedule.start else seconds % SECONDS["year"]
    moments = zero + np.rint(since_zero).astype("timedelta64[s]")
    months = moments.astype("datetime64[M]").astype(np.int64) % 12
    return Record(seconds / DAY, schedule.day_of_year(times), months, values, known)
