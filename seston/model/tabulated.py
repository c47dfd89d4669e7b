"""Distributions that are given by numbers alone: lists of values, and those of SciPy."""

import hashlib
import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, Self

import numpy as np

from seston.arrays import Floats
from seston.errors import InputError, warn
from seston.model.distributions import KINDS, Distribution, parse_call
from seston.model.expressions.parser import Scope
from seston.model.expressions.trees import Call, Expression
from seston.model.reading.plain import as_plain

MAX_VALUES = 10**6
# A distribution that SciPy has no name for is replaced by this many of its quantiles.
QUANTILES = 20_000
# Those are enough to draw from, but samples can push a prior far into its tail, or into the gap between two of them.
# So a second list has the quantiles at these normal scores. They are evenly spaced, but for the two infinite ones.
SCORES = np.concatenate([[-np.inf], np.linspace(-8, 8, 8001), [np.inf]])


@dataclass(frozen=True)
class Tabulated(Distribution):
    """A distribution that draws one of a list of values, each with the same probability.

    Its `call` only names it, and tells it from others where a run goes on from an earlier one.
    """

    values: tuple[float, ...] = field(repr=False)
    # The quantiles at `SCORES`, if the values stand for a distribution that has no name.
    at_scores: tuple[float, ...] = field(default=(), repr=False)

    @classmethod
    def of(cls, kind: str, values: Sequence[float], place: str) -> Self:
        text = f"{kind} {hashlib.sha256(repr(values).encode()).hexdigest()[:8]}"
        return cls(Expression(text, Call(kind, ()), place), tuple(values))

    def quantile(self, probability: float, parameters: Mapping[str, float]) -> float:
        return float(np.quantile(self.values, probability, method="inverted_cdf"))

    def quantiles(self, probabilities: Floats, parameters: Mapping[str, Any]) -> Floats:
        """Picks a value for each probability. The values are not sorted, but stand as they were given."""
        return np.take(self.values, (probabilities * len(self.values)).astype(int), mode="clip")

    def as_prior(self) -> Distribution:
        return Interpolated(self.call, self.at_scores, is_discrete(self.values)) if self.at_scores else self


@dataclass(frozen=True)
class Interpolated(Distribution):
    """A distribution that is given by its quantiles at `SCORES`. One that is discrete takes the nearest of them."""

    at_scores: tuple[float, ...] = field(repr=False)
    discrete: bool

    def quantile(self, probability: float, parameters: Mapping[str, float]) -> float:
        return float(self.quantiles(np.array([probability]), parameters)[0])

    def quantiles(self, probabilities: Floats, parameters: Mapping[str, Any]) -> Floats:
        from scipy import special

        values = np.array(self.at_scores)
        # Far in a tail, a quantile may overflow, or be unknown to whoever defined the distribution.
        known = np.isfinite(values) & np.isfinite(SCORES)
        places = np.interp(special.ndtri(probabilities), SCORES[known], np.arange(known.sum()))
        if self.discrete:
            places = places.round()
        inner = np.interp(places, np.arange(known.sum()), values[known])
        return np.select([probabilities == 0, probabilities == 1], [values[0], values[-1]], inner)


def is_discrete(values: Sequence[float] | Floats) -> bool:
    """Tells whether many evenly spread quantiles are those of a distribution that has only separate values."""
    distinct = np.unique(values)
    are_whole = (distinct == distinct.round()) & (np.spacing(np.abs(distinct)) < 1)  # Any huge number looks whole.
    return len(distinct) < len(values) / 10 or bool(are_whole.all())


class RowValues(Tabulated):
    """One parameter's values in the rows of a table.

    Parameters with the same number of values share their random numbers, so that rows are drawn whole.
    """

    def stream(self, parameter: str) -> tuple[str, str]:
        return "rows", str(len(self.values))


class PosteriorColumn(Tabulated):
    """One parameter's values in the rows of a posterior."""

    def stream(self, parameter: str) -> tuple[str, str]:
        return "posterior", ""


@dataclass(frozen=True)
class FromScipy(Distribution):
    """A distribution of scipy.stats, whose arguments are numbers."""

    arguments: tuple[float, ...]

    def quantile(self, probability: float, parameters: Mapping[str, float]) -> float:
        return float(self.quantiles(np.array([probability]), parameters)[0])

    def quantiles(self, probabilities: Floats, parameters: Mapping[str, Any]) -> Floats:
        from scipy import stats

        assert isinstance(self.call.tree, Call)
        family = getattr(stats, str(self.call.tree.operation))
        return np.asarray(family.ppf(probabilities, *self.arguments), float)


def parse_distribution(source: object, place: str, scope: Scope | None = None) -> Distribution:
    """Reads the distribution of a parameter."""
    written = re.fullmatch(r"\s*(rows|choice|scipy\.\w+)\s*\((.*)\)\s*", str(source), re.DOTALL)
    if not written:
        return Distribution(parse_call(source, place, scope, KINDS, "uniform(0, 1)"))
    kind, arguments = written.groups()
    listed, _, at_scores = arguments.partition(";") if kind == "choice" else (arguments, "", "")
    numbers = _numbers(listed)
    if kind.startswith("scipy."):
        return _from_scipy(kind.removeprefix("scipy."), numbers, written[0].strip(), place)
    if not (0 < len(numbers) <= MAX_VALUES and all(map(math.isfinite, numbers))):
        raise InputError(f"{place}: expected 1 to {MAX_VALUES:,} finite numbers to draw from.")
    if kind == "rows":
        return RowValues.of(kind, numbers, place)
    tabulated = Tabulated.of(kind, numbers, place)
    if not at_scores:
        return tabulated
    quantiles = _numbers(at_scores)
    if len(quantiles) != len(SCORES) or not any(map(math.isfinite, quantiles[1:-1])):
        raise InputError(f"{place}: put commas between the numbers to draw from, and no semicolon.")
    return replace(tabulated, at_scores=tuple(quantiles))


def _numbers(listed: str) -> list[float]:
    """Reads numbers with commas between them. For other text it gives one NaN, which the caller refuses."""
    try:
        return [float(part) for part in listed.split(",") if part.strip()]
    except ValueError:
        return [math.nan]


def _from_scipy(name: str, arguments: list[float], text: str, place: str) -> FromScipy:
    from scipy import stats

    if not isinstance(getattr(stats, name, None), stats.rv_continuous | stats.rv_discrete):
        raise InputError(f"{place}: scipy.stats has no distribution {name!r}.")
    distribution = FromScipy(Expression(text, Call(name, ()), place), tuple(arguments))
    try:
        valid = math.isfinite(distribution.quantile(0.5, {}))
    except TypeError:
        valid = False
    if not valid:
        raise InputError(f"{place}: {text} is not valid. Give its shapes, loc and scale, as numbers.")
    return distribution


def _scipy_text(frozen: Any) -> str | None:
    """Writes a distribution as a model file would, if it is one of SciPy's own and its arguments are single numbers."""
    from scipy import stats

    if not hasattr(frozen, "dist") or not isinstance(getattr(stats, str(frozen.dist.name), None), type(frozen.dist)):
        return None
    shapes = (frozen.dist.shapes or "").replace(",", " ").split()
    names = [*shapes, "loc", "scale"]
    arguments = {"loc": 0.0} | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    if any(np.ndim(argument) for argument in arguments.values()):
        return None
    in_order = [arguments[name] for name in names if name in arguments]
    return f"scipy.{frozen.dist.name}({_listed(in_order)})"


def distribution_text(given: Any, place: str) -> Any:
    """Writes a SciPy distribution or an array of values as a model file would, so that a result can record it."""
    if quantile := getattr(given, "ppf", None) or getattr(given, "icdf", None):
        return _scipy_text(given) or _text_of_quantiles(quantile, place)
    _warn_of_pairs(given, place)
    values = as_plain(given)
    if not isinstance(values, list | dict):
        return values
    parts = list(values.values()) if isinstance(values, dict) else values
    if all(isinstance(part, int | float) for part in parts):
        return f"rows({_listed(parts)})"
    # There is one distribution for each member of an indexed parameter.
    if isinstance(values, dict):
        return {label: distribution_text(part, place) for label, part in values.items()}
    return [distribution_text(part, place) for part in values]


def as_drawn(distribution: Any) -> Any:
    """Gives a distribution's text, or a table that holds some, without the quantiles that only a prior uses."""
    if isinstance(distribution, dict):
        return {label: as_drawn(part) for label, part in distribution.items()}
    if isinstance(distribution, list):
        return [as_drawn(part) for part in distribution]
    if isinstance(distribution, str) and distribution.startswith("choice("):
        return re.sub(r";[^)]*", "", distribution)
    return distribution


def _warn_of_pairs(given: Any, place: str) -> None:
    """Warns of a tuple of two numbers, also for one member of an indexed parameter."""
    if isinstance(given, tuple) and len(given) == 2 and all(isinstance(part, Real) for part in given):
        low, high = given
        warn(
            f"{place}: only the two values {low} and {high} are drawn, although such a tuple is a range elsewhere. "
            f'Write "uniform({low}, {high})" for the range, or the list [{low}, {high}] for the two values.'
        )
    elif isinstance(given, Mapping | list | tuple):
        for part in given.values() if isinstance(given, Mapping) else given:
            _warn_of_pairs(part, place)


def _text_of_quantiles(quantile: Callable[[Floats], Floats], place: str) -> str:
    from scipy import special

    probabilities = (np.arange(QUANTILES) + 0.5) / QUANTILES
    try:
        evenly_spread = _listed(quantile(probabilities).tolist())
    except (TypeError, ValueError):
        raise InputError(
            f"{place}: give a distribution of one number, with its arguments, as in stats.gamma(2)."
        ) from None
    try:
        with warnings.catch_warnings(action="ignore"):  # Quantiles that overflow are left out later.
            at_scores = _listed(quantile(special.ndtr(SCORES)).tolist())
    except (ArithmeticError, RuntimeError, ValueError):  # A user's own distribution may fail so far out.
        return f"choice({evenly_spread})"
    return f"choice({evenly_spread}; {at_scores})"


def _listed(values: Sequence[float]) -> str:
    return ", ".join(repr(float(value)) for value in values)
