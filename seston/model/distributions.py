"""The distributions from which a parameter can be drawn, and those by which a sample scatters."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from seston.arrays import Floats
from seston.errors import InputError, suggest
from seston.model.expressions.arrays import evaluate_arrays
from seston.model.expressions.parser import Scope, parse
from seston.model.expressions.trees import Call, Expression, call

# Each kind's arguments, and the rule that they must keep.
KINDS = {
    "uniform": (("low", "high"), "low <= high"),
    "normal": (("mean", "sd"), "sd >= 0"),
    "truncated_normal": (("mean", "sd", "low", "high"), "sd >= 0 and low <= high"),
    "lognormal": (("log_mean", "log_sd"), "log_sd >= 0"),
    "beta": (("a", "b"), "a > 0 and b > 0"),
    "triangular": (("low", "mode", "high"), "low <= mode <= high"),
}
# The same for observations. `stochastic/densities.py` works with these.
SAMPLE_KINDS = {
    "normal": (("mean", "sd"), "sd >= 0"),
    "lognormal": (("log_mean", "log_sd"), "log_sd >= 0"),
    "student_t": (("df", "location", "scale"), "df > 0 and scale >= 0"),
    "log_student_t": (("df", "log_location", "log_scale"), "df > 0 and log_scale >= 0"),
    "poisson": (("mean",), "mean >= 0"),
    "negative_binomial": (("mean", "size"), "mean >= 0 and size > 0"),
    "binomial": (("n", "p"), "n >= 0 and 0 <= p <= 1"),
}
COUNT_KINDS = ("poisson", "negative_binomial", "binomial")
_RULES = {kind: parse(rule, kind).tree for kind, (_, rule) in KINDS.items()}


@dataclass(frozen=True)
class Distribution:
    call: Expression

    def stream(self, parameter: str) -> tuple[str, str]:
        """The random numbers from which it is drawn."""
        return "draw", parameter

    def quantile(self, share: float, parameters: Mapping[str, float]) -> float:
        """The value below which this share of the draws falls."""
        kind, named = self._arguments(parameters)
        if not _are_valid(kind, named):
            given = ", ".join(f"{name} = {value:g}" for name, value in named.items())
            raise InputError(
                f"{self.call.place}: {kind} needs finite arguments with {KINDS[kind][1]}, but has {given}."
            )
        return float(self.quantiles(np.array([share]), parameters)[0])

    def quantiles(self, shares: Floats, parameters: Mapping[str, Any]) -> Floats:
        """For many replicates, each of which may have its own parameters. It is NaN where those are not valid."""
        kind, named = self._arguments(parameters)
        with np.errstate(all="ignore"):
            return np.where(_are_valid(kind, named), _quantiles(kind, shares, *named.values()), np.nan)

    def _arguments(self, parameters: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
        assert isinstance(self.call.tree, Call)
        kind, trees = str(self.call.tree.operation), self.call.tree.arguments
        return kind, {name: evaluate_arrays(tree, parameters) for name, tree in zip(KINDS[kind][0], trees, strict=True)}


def _are_valid(kind: str, named: Mapping[str, Any]) -> Any:
    return reduce(np.logical_and, map(np.isfinite, named.values()), evaluate_arrays(_RULES[kind], named))


def _quantiles(kind: str, shares: Floats, *arguments: Any) -> Floats:
    from scipy import special

    match kind, arguments:
        case "uniform", [low, high]:
            return low + shares * (high - low)
        case "normal", [mean, sd]:
            return mean + sd * special.ndtri(shares)
        case "truncated_normal", [mean, sd, low, high]:
            return np.clip(mean + sd * _truncated(shares, low - mean, high - mean, sd), low, high)
        case "lognormal", [mean, sd]:
            return evaluate_arrays(call("exp", "x"), {"x": mean + sd * special.ndtri(shares)})
        case "beta", [a, b]:
            return special.betaincinv(a, b, shares)
    low, mode, high = arguments
    rising = low + np.sqrt(shares * (high - low) * (mode - low))
    return np.where(
        shares * (high - low) < mode - low, rising, high - np.sqrt((1 - shares) * (high - low) * (high - mode))
    )


def _truncated(shares: Floats, low: Any, high: Any, sd: Any) -> Floats:
    """In units of the sd. It works in the lower tail, where probabilities keep their digits."""
    from scipy import special

    flipped = low > 0
    shares, low, high = (
        np.where(flipped, 1 - shares, shares),
        np.where(flipped, -high, low),
        np.where(flipped, -low, high),
    )
    below, above = special.ndtr(low / sd), special.ndtr(high / sd)
    found = np.where((above > below) & (sd > 0), special.ndtri(below + shares * (above - below)), 0.0)
    return np.where(flipped, -found, found)


def parse_call(
    source: object, place: str, scope: Scope | None, kinds: Mapping[str, tuple[tuple[str, ...], str]], example: str
) -> Expression:
    found = re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", str(source), re.DOTALL)
    if not found:
        raise InputError(f'{place}: {source!r} is not a distribution. Write it as in "{example}".')
    kind, inside = found.groups()
    if kind not in kinds:
        raise InputError(f"{place}: there is no distribution {kind!r}. {suggest(kind, kinds)}")
    names = kinds[kind][0]
    arguments = split_arguments(inside)
    if len(arguments) != len(names):
        raise InputError(f"{place}: write {kind}({', '.join(names)}), not {source}.")
    trees = tuple(parse(argument, place, scope).tree for argument in arguments)
    return Expression(found.group().strip(), Call(kind, trees), place)


def split_arguments(text: str) -> list[str]:
    """Splits at the commas that no bracket encloses."""
    arguments: list[str] = []
    for part in text.split(","):
        if arguments and len(re.findall(r"[(\[]", arguments[-1])) > len(re.findall(r"[)\]]", arguments[-1])):
            arguments[-1] += "," + part
        else:
            arguments.append(part)
    return arguments
