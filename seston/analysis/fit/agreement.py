"""Sets the fitted model beside its samples: curves, residuals, and whether the samples scatter as the model says."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from seston.analysis.filtering.batch import Filters
from seston.analysis.filtering.likelihood import Likelihood
from seston.analysis.filtering.predictor import predict
from seston.analysis.fit.columns import Columns, FittedColumn, StatedColumn
from seston.analysis.fitted_series import FittedSeries, fitted_series
from seston.arrays import Floats
from seston.ensembles.sweep import Design
from seston.errors import warn
from seston.io.tables.samples import Sample
from seston.messages import command
from seston.stochastic.densities import Arguments, Density
from seston.stochastic.incident_messages import warn_of_incidents

MOST_CURVE_TIMES = 1000
# The warning of scatter needs a Fisher statistic that is at least this many times its expected value.
LEAST_EXCESS = 1.5
# How often a column that scatters as its observation says may still get a warning.
FALSE_ALARM = 1e-3


@dataclass(frozen=True)
class Agreement:
    """How the model meets its samples at the best point."""

    series: dict[str, FittedSeries]
    sum_of_squares: float
    # Of the stated observations, with weights whose mean is one.
    log_likelihood: float


def agreement_at(best: Design, likelihood: Likelihood, columns: Columns) -> Agreement:
    """Runs the model at the best point, and warns of what shows there."""
    (series,) = likelihood.problem.series
    (batch,) = likelihood.batches
    rows = range(len(series.simulation.model.recorded))
    estimates = likelihood.estimate(best, Filters(), rows)
    warn_of_incidents(estimates.incidents, series.simulation)
    schedule = series.simulation.schedule
    curve_times = schedule.saved_times(range(schedule.saves))
    curve_times = curve_times[curve_times <= series.samples.times[-1]]
    curve_times = curve_times[:: math.ceil(len(curve_times) / MOST_CURVE_TIMES)]
    (curves,) = predict(batch, best, rows, curve_times)

    def at_samples(column: FittedColumn) -> Floats:
        return estimates.recorded[0][np.ix_(column.rows, column.places)]

    def described(
        name: str, column: FittedColumn, fitted: Floats, curve: Floats, limits: Floats | None
    ) -> FittedSeries:
        samples = column.samples
        return fitted_series(
            samples.columns[name].units, samples.times, samples.values, fitted, (curve_times, curve), limits
        )

    by_name = {}
    squares = 0.0
    for name, column in columns.stated.items():
        arguments = at_samples(column)
        _warn_of_scatter(name, column, arguments)
        centre = column.density.centre
        by_name[name] = described(
            name, column, centre(list(arguments)), centre(list(curves[column.rows])), column.samples.limits
        )
        squares += _standardised_squares(column, arguments)
    for name, plain in columns.implied.items():
        (modelled,) = at_samples(plain)
        by_name[name] = described(name, plain, modelled, curves[plain.rows[0]], None)
        squares += float((plain.residuals(modelled) ** 2).sum())
    return Agreement(by_name, squares, float(estimates.log_likelihoods[0]) / columns.mean_weight)


def _standardised_squares(column: StatedColumn, arguments: Floats) -> float:
    """Sums the squares of the detected samples' residuals, each in units of its own scatter."""
    total = 0.0
    for sample, values in zip(column.samples, arguments.T, strict=True):
        if sample.detected:
            gaussian = column.density.gaussian(sample.value, list(values))
            if gaussian.variance > 0:
                total += float((gaussian.value - gaussian.predicted) ** 2 / gaussian.variance)
    return total


def _warn_of_scatter(name: str, column: StatedColumn, arguments: Floats) -> None:
    """Warns if the samples lie much further out in their distributions than they should.

    Their tail probabilities are combined by Fisher's method.
    """
    tails = []
    for sample, values in zip(column.samples, arguments.T, strict=True):
        up_to, from_on = _tail_probabilities(sample, column.density, list(values))
        if sample.detected or up_to < 0.95:  # A sample that was sure to be below its limit tests nothing.
            tails.append(np.clip(2 * min(up_to, from_on), 1e-300, 1))
    statistic = -float(np.log(tails).sum())
    if statistic > LEAST_EXCESS * len(tails) and special.gammaincc(len(tails), statistic) < FALSE_ALARM:
        warn(
            f"The samples of {name!r} scatter about the fitted curve more widely than its observation allows, so the "
            "intervals are too narrow. Look for an outlier, fit the observation's scatter as a parameter too, or "
            f"improve the model. If the lake itself is random, use {command('infer')}."
        )


def _tail_probabilities(sample: Sample, density: Density, arguments: Arguments) -> tuple[float, float]:
    """Gives the probabilities of a value up to the sample, and of one from the sample on."""

    def below(value: float) -> float:
        return float(np.exp(density.log_weights(np.nan, value, arguments)))

    if not sample.detected:
        return below(sample.limit), 1.0
    if density.counts:
        from_on = 1 - below(sample.value) if sample.value else 1.0
        return below(sample.value + 1), from_on
    return below(sample.value), 1 - below(sample.value)
