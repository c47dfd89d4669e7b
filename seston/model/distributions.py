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
# A name and its brackets, as in normal(0, 1).
CALL = re.compile(r"\s*(?P<function>\w+)\s*\((?P<arguments>.*)\)\s*", re.DOTALL)
_RULES = {kind: parse(rule, kind).tree for kind, (_, rule) in KINDS.items()}


@dataclass(frozen=True)
class Distribution:
    """The distribution of a parameter. Its arguments are formulas of other parameters."""

    call: Expression

    def stream(self, parameter: str) -> tuple[str, str]:
        """Names the stream of random numbers from which the parameter is drawn."""
        return "draw", parameter

    def quantile(self, probability: float, parameters: Mapping[str, float]) -> float:
        """Gives the value below which a draw falls with this probability. It refuses arguments that are not valid."""
        kind, arguments = self._arguments(parameters)
        if not _are_valid(kind, arguments):
            _, rule = KINDS[kind]
            given = ", ".join(f"{name} = {value:g}" for name, value in arguments.items())
            raise InputError(f"{self.call.place}: {kind} needs finite arguments with {rule}, but has {given}.")
        return float(self.quantiles(np.array([probability]), parameters)[0])

    def quantiles(self, probabilities: Floats, parameters: Mapping[str, Any]) -> Floats:
        """Gives a quantile for each of many replicates, or NaN where the replicate's own arguments are not valid."""
        kind, arguments = self._arguments(parameters)
        with np.errstate(all="ignore"):
            return np.where(_are_valid(kind, arguments), _quantiles(kind, probabilities, *arguments.values()), np.nan)

    def _arguments(self, parameters: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
        """Gives the kind of the distribution, and the values of its arguments by name."""
        assert isinstance(self.call.tree, Call)
        kind = str(self.call.tree.operation)
        names, _ = KINDS[kind]
        values = [evaluate_arrays(tree, parameters) for tree in self.call.tree.arguments]
        return kind, dict(zip(names, values, strict=True))


def _are_valid(kind: str, arguments: Mapping[str, Any]) -> Any:
    keep_the_rule = evaluate_arrays(_RULES[kind], arguments)
    return reduce(np.logical_and, map(np.isfinite, arguments.values()), keep_the_rule)


def _quantiles(kind: str, probabilities: Floats, *arguments: Any) -> Floats:
    from scipy import special

    match kind, arguments:
        case "uniform", [low, high]:
            return low + probabilities * (high - low)
        case "normal", [mean, sd]:
            return mean + sd * special.ndtri(probabilities)
        case "truncated_normal", [mean, sd, low, high]:
            return np.clip(mean + sd * _truncated_normal(probabilities, low - mean, high - mean, sd), low, high)
        case "lognormal", [mean, sd]:
            return evaluate_arrays(call("exp", "x"), {"x": mean + sd * special.ndtri(probabilities)})
        case "beta", [a, b]:
            return special.betaincinv(a, b, probabilities)
    return _triangular(probabilities, *arguments)


def _triangular(probabilities: Floats, low: Any, mode: Any, high: Any) -> Floats:
    rising = low + np.sqrt(probabilities * (high - low) * (mode - low))
    falling = high - np.sqrt((1 - probabilities) * (high - low) * (high - mode))
    return np.where(probabilities * (high - low) < mode - low, rising, falling)


def _truncated_normal(probabilities: Floats, low: Any, high: Any, sd: Any) -> Floats:
    """Gives the quantiles of a normal distribution about zero, between two bounds, in units of the sd.

    Bounds above zero are mirrored into the lower tail, where probabilities keep their digits.
    """
    from scipy import special

    mirrored = low > 0
    probabilities = np.where(mirrored, 1 - probabilities, probabilities)
    up_to_low = special.ndtr(np.where(mirrored, -high, low) / sd)
    up_to_high = special.ndtr(np.where(mirrored, -low, high) / sd)
    quantiles = special.ndtri(up_to_low + probabilities * (up_to_high - up_to_low))
    quantiles = np.where((up_to_high > up_to_low) & (sd > 0), quantiles, 0.0)
    return np.where(mirrored, -quantiles, quantiles)


def parse_call(
    source: object, place: str, scope: Scope | None, kinds: Mapping[str, tuple[tuple[str, ...], str]], example: str
) -> Expression:
    """Reads a distribution that is of one of the `kinds`. An error shows the `example`."""
    written = CALL.fullmatch(str(source))
    if not written:
        raise InputError(f'{place}: {source!r} is not a distribution. Write it as in "{example}".')
    kind = written["function"]
    if kind not in kinds:
        raise InputError(f"{place}: there is no distribution {kind!r}. {suggest(kind, kinds)}")
    names, _ = kinds[kind]
    arguments = split_arguments(written["arguments"])
    if len(arguments) != len(names):
        raise InputError(f"{place}: write {kind}({', '.join(names)}), not {source}.")
    trees = tuple(parse(argument, place, scope).tree for argument in arguments)
    return Expression(written[0].strip(), Call(kind, trees), place)


def split_arguments(text: str) -> list[str]:
    """Splits at the commas that no bracket encloses."""
    arguments: list[str] = []
    for part in text.split(","):
        if arguments and _has_open_bracket(arguments[-1]):
            arguments[-1] += "," + part
        else:
            arguments.append(part)
    return arguments


def _has_open_bracket(text: str) -> bool:
    return text.count("(") + text.count("[") > text.count(")") + text.count("]")
