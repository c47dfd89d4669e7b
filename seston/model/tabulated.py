"""Distributions that are given by numbers alone: lists of values, and those of SciPy."""

import hashlib
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from seston.arrays import Floats
from seston.errors import InputError
from seston.model.distributions import KINDS, Distribution, parse_call
from seston.model.expressions.parser import Scope
from seston.model.expressions.trees import Call, Expression
from seston.model.reading.plain import as_plain

MAX_VALUES = 10**6
# A distribution that SciPy has no name for is replaced by this many of its quantiles.
QUANTILES = 20_000


@dataclass(frozen=True)
class Tabulated(Distribution):
    """Its `call` only names it, and tells it from others where a run goes on from an earlier one."""

    values: tuple[float, ...] = field(repr=False)

    @classmethod
    def of(cls, kind: str, values: Sequence[float], place: str) -> Self:
        text = f"{kind} {hashlib.sha256(repr(values).encode()).hexdigest()[:8]}"
        return cls(Expression(text, Call(kind, ()), place), tuple(values))

    def quantile(self, share: float, parameters: Mapping[str, float]) -> float:
        return float(np.quantile(self.values, share, method="inverted_cdf"))

    def quantiles(self, shares: Floats, parameters: Mapping[str, Any]) -> Floats:
        """In the order of the values as they were given."""
        return np.take(self.values, (shares * len(self.values)).astype(int), mode="clip")


class RowValues(Tabulated):
    """One parameter's values in the rows of a table.

    Parameters with the same number of values share their random numbers, so that rows are drawn whole.
    """

    def stream(self, parameter: str) -> tuple[str, str]:
        return "rows", str(len(self.values))


Column = RowValues  # Until analysis/infer/priors.py has moved.


class PosteriorColumn(Tabulated):
    """One parameter's values in the rows of a posterior."""

    def stream(self, parameter: str) -> tuple[str, str]:
        return "posterior", ""


@dataclass(frozen=True)
class FromScipy(Distribution):
    arguments: tuple[float, ...]

    def quantile(self, share: float, parameters: Mapping[str, float]) -> float:
        return float(self.quantiles(np.array([share]), parameters)[0])

    def quantiles(self, shares: Floats, parameters: Mapping[str, Any]) -> Floats:
        from scipy import stats

        assert isinstance(self.call.tree, Call)
        return np.asarray(getattr(stats, str(self.call.tree.operation)).ppf(shares, *self.arguments), float)


def parse_distribution(source: object, place: str, scope: Scope | None = None) -> Distribution:
    found = re.fullmatch(r"\s*(rows|choice|scipy\.\w+)\s*\((.*)\)\s*", str(source), re.DOTALL)
    if not found:
        return Distribution(parse_call(source, place, scope, KINDS, "uniform(0, 1)"))
    try:
        numbers = [float(part) for part in found[2].split(",") if part.strip()]
    except ValueError:
        numbers = [math.nan]
    if found[1].startswith("scipy."):
        return _from_scipy(found[1].removeprefix("scipy."), numbers, Expression(found[0].strip(), 0.0, place))
    if not (0 < len(numbers) <= MAX_VALUES and all(map(math.isfinite, numbers))):
        raise InputError(f"{place}: expected 1 to {MAX_VALUES:,} finite numbers to draw from.")
    return (RowValues if found[1] == "rows" else Tabulated).of(found[1], numbers, place)


def _from_scipy(name: str, arguments: list[float], written: Expression) -> FromScipy:
    from scipy import stats

    if not isinstance(getattr(stats, name, None), stats.rv_continuous | stats.rv_discrete):
        raise InputError(f"{written.place}: scipy.stats has no distribution {name!r}.")
    distribution = FromScipy(Expression(written.text, Call(name, ()), written.place), tuple(arguments))
    try:
        valid = math.isfinite(distribution.quantile(0.5, {}))
    except TypeError:
        valid = False
    if not valid:
        raise InputError(f"{written.place}: {written.text} is not valid. Give its shapes, loc and scale, as numbers.")
    return distribution


def _scipy_text(frozen: Any) -> str | None:
    """Of one of SciPy's own distributions, whose arguments are single numbers."""
    from scipy import stats

    if not hasattr(frozen, "dist") or not isinstance(getattr(stats, str(frozen.dist.name), None), type(frozen.dist)):
        return None
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    named = {"loc": 0.0} | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    if any(np.ndim(each) for each in named.values()):
        return None
    return f"scipy.{frozen.dist.name}({', '.join(repr(float(named[name])) for name in names if name in named)})"


def distribution_text(given: Any, place: str) -> Any:
    """As a model file would write a SciPy distribution or an array of values. So a result can record it."""
    if quantile := getattr(given, "ppf", None) or getattr(given, "icdf", None):
        if text := _scipy_text(given):
            return text
        try:
            return f"choice({_listed(quantile((np.arange(QUANTILES) + 0.5) / QUANTILES).tolist())})"
        except (TypeError, ValueError):
            raise InputError(
                f"{place}: give a distribution of one number, with its arguments, as in stats.gamma(2)."
            ) from None
    if not isinstance(values := as_plain(given), list | dict):
        return values
    numbers = list(values.values()) if isinstance(values, dict) else values
    if all(isinstance(each, int | float) for each in numbers):
        return f"rows({_listed(numbers)})"
    # One for each member of an indexed parameter.
    if isinstance(values, dict):
        return {label: distribution_text(each, place) for label, each in values.items()}
    return [distribution_text(each, place) for each in values]


def _listed(values: Sequence[float]) -> str:
    return ", ".join(repr(float(value)) for value in values)
