"""The columns of samples as a fit sees them: each with a stated observation or with an implied one."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from seston.analysis.filtering.problem import Problem
from seston.arrays import Floats
from seston.errors import InputError
from seston.io.tables.samples import Samples
from seston.messages import option
from seston.model.definition import Model
from seston.model.distributions import SAMPLE_KINDS
from seston.model.expressions.trees import names_in
from seston.stochastic.densities import DENSITIES, Density

# The arguments of the observations' distributions that set their width.
SCATTER_ROLES = ("sd", "log_sd", "scale", "log_scale", "size")


@dataclass(frozen=True)
class FittedColumn:
    """The samples of one column, and where a filter records what they are set against."""

    samples: Samples
    # Among the recorded quantities.
    rows: list[int]
    # The number of each sample's time among the problem's sampling times.
    places: list[int]


@dataclass(frozen=True)
class StatedColumn(FittedColumn):
    """The samples of one of the model's observations. Its rows are the arguments of their density."""

    density: Density


@dataclass(frozen=True)
class ImpliedColumn(FittedColumn):
    """The samples of a plain state or let, which are taken to be normal or lognormal about it.

    All such columns share one unknown variance, which each sample divides by its weight. So their likelihood is
    highest where the weighted sum of their squared residuals is least.
    """

    values: Floats
    weights: Floats
    # For a lognormal observation, what is added before the logarithm is taken. For a normal one it is None.
    offset: float | None

    def scaled(self, values: Floats) -> Floats:
        return values if self.offset is None else np.log(np.maximum(values + self.offset, 1e-100))

    def residuals(self, modelled: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return (self.scaled(modelled) - self.scaled(self.values)) * np.sqrt(self.weights)


@dataclass(frozen=True)
class Columns:
    """The columns of a fit, by the name of what they are samples of."""

    stated: Mapping[str, StatedColumn]
    implied: Mapping[str, ImpliedColumn]

    @property
    def mean_weight(self) -> float:
        """The mean weight of the stated samples. Weights are divided by it, or they would claim more samples."""
        weights = [sample.weight for column in self.stated.values() for sample in column.samples]
        return float(np.mean(weights)) if weights else 1.0

    def scatter_parameters(self, model: Model) -> set[str]:
        """Gives the names that set how widely the samples of the observations scatter, and do not move the curve."""
        of_scatter: set[str] = set()
        of_curve = model.sources(name for formula in model.rate_formulas for name in formula.names)
        for name in self.stated:
            observation = model.observations[name]
            roles, _ = SAMPLE_KINDS[observation.kind]
            for role, argument in zip(roles, observation.arguments, strict=True):
                if role in SCATTER_ROLES:
                    of_scatter |= model.sources(names_in(argument))
                else:
                    of_curve |= model.sources(names_in(argument))
        return of_scatter - of_curve


def columns_of(problem: Problem, log: bool, weighted: Collection[str]) -> Columns:
    """Gives the columns that have samples left. `weighted` names those whose weights the user has given."""
    first = problem.series[0]
    samples = problem.samples
    places: dict[str, list[int]] = {name: [] for name in samples.columns}
    for place, sampling_time in enumerate(problem.sampling_times):
        for sample in (*sampling_time.samples, *sampling_time.implied):
            places[sample.observation].append(place)
    stated = {}
    implied = {}
    for name, column in samples.columns.items():
        if not places[name]:
            continue
        rows = list(range(first.rows[name].start, first.rows[name].stop))
        fitted = FittedColumn(samples.of(name), rows, places[name])
        if column.implied:
            implied[name] = _implied_column(name, fitted, log, name in weighted)
        else:
            density = DENSITIES[first.simulation.model.observations[name].kind]
            stated[name] = StatedColumn(fitted.samples, fitted.rows, fitted.places, density)
    return Columns(stated, implied)


def _implied_column(name: str, fitted: FittedColumn, log: bool, weighted: bool) -> ImpliedColumn:
    values = fitted.samples.values
    offset = _offset_for_logarithms(name, values) if log else None
    column = ImpliedColumn(fitted.samples, fitted.rows, fitted.places, values, fitted.samples.weights, offset)
    if weighted:
        return column
    # So that columns in different units count alike.
    scale = np.var(column.scaled(values)) or np.mean(column.scaled(values) ** 2) or 1
    return replace(column, weights=column.weights / scale)


def _offset_for_logarithms(name: str, values: Floats) -> float:
    """Gives half of the least positive value if there are zeros, and otherwise nothing."""
    if values.min() < 0 or values.max() == 0:
        log = option("log", True)
        raise InputError(f"{log}: the observations of {name!r} are negative or all zero. Leave out {log}.")
    return 0.0 if values.min() > 0 else values[values > 0].min() / 2
