"""The distributions from which a parameter can be drawn."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from seston.errors import InputError, suggest
from seston.model.expressions.operations import FUNCTIONS
from seston.model.expressions.parser import Scope, parse
from seston.model.expressions.trees import Call, Expression, evaluate

# Each kind's arguments, and the rule that they must keep.
KINDS = {
    "uniform": (("low", "high"), "low <= high"),
    "normal": (("mean", "sd"), "sd >= 0"),
    "truncated_normal": (("mean", "sd", "low", "high"), "sd >= 0 and low <= high"),
    "lognormal": (("log_mean", "log_sd"), "log_sd >= 0"),
    "beta": (("a", "b"), "a > 0 and b > 0"),
    "triangular": (("low", "mode", "high"), "low <= mode <= high"),
}
_RULES = {kind: parse(rule, kind).tree for kind, (_, rule) in KINDS.items()}


@dataclass(frozen=True)
class Distribution:
    call: Expression

    def quantile(self, share: float, parameters: Mapping[str, float]) -> float:
        """The value below which this share of the draws falls."""
        from scipy import special

        assert isinstance(self.call.tree, Call)
        kind = str(self.call.tree.operation)
        names, rule = KINDS[kind]
        arguments = [evaluate(tree, parameters) for tree in self.call.tree.arguments]
        named = dict(zip(names, arguments, strict=True))
        if not (all(map(math.isfinite, arguments)) and evaluate(_RULES[kind], named)):
            given = ", ".join(f"{name} = {value:g}" for name, value in named.items())
            raise InputError(f"{self.call.place}: {kind} needs finite arguments with {rule}, but has {given}.")
        match kind, arguments:
            case "uniform", [low, high]:
                return low + share * (high - low)
            case "normal", [mean, sd]:
                return mean + sd * float(special.ndtri(share))
            case "truncated_normal", [mean, sd, low, high]:
                return min(max(mean + sd * _truncated(share, low - mean, high - mean, sd), low), high)
            case "lognormal", [mean, sd]:
                return float(FUNCTIONS["exp"](mean + sd * special.ndtri(share)))
            case "beta", [a, b]:
                return float(special.betaincinv(a, b, share))
        low, mode, high = arguments
        if share * (high - low) < mode - low:
            return low + math.sqrt(share * (high - low) * (mode - low))
        return high - math.sqrt((1 - share) * (high - low) * (high - mode))


def _truncated(share: float, low: float, high: float, sd: float) -> float:
    """In units of the sd. It works in the lower tail, where probabilities keep their digits."""
    from scipy import special

    if low > 0:
        return -_truncated(1 - share, -high, -low, sd)
    below, above = (special.ndtr(end / sd) for end in (low, high)) if sd else (0, 0)
    return float(special.ndtri(below + share * (above - below))) if above > below else 0.0


def parse_distribution(source: object, place: str, scope: Scope | None = None) -> Distribution:
    found = re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", str(source), re.DOTALL)
    if not found:
        raise InputError(f'{place}: {source!r} is not a distribution. Write it as in "uniform(0, 1)".')
    kind, inside = found.groups()
    if kind not in KINDS:
        raise InputError(f"{place}: there is no distribution {kind!r}. {suggest(kind, KINDS)}")
    names = KINDS[kind][0]
    arguments = split_arguments(inside)
    if len(arguments) != len(names):
        raise InputError(f"{place}: write {kind}({', '.join(names)}), not {source}.")
    trees = tuple(parse(argument, place, scope).tree for argument in arguments)
    return Distribution(Expression(found.group().strip(), Call(kind, trees), place))


def split_arguments(text: str) -> list[str]:
    """Splits at the commas that no bracket encloses."""
    arguments: list[str] = []
    for part in text.split(","):
        if arguments and len(re.findall(r"[(\[]", arguments[-1])) > len(re.findall(r"[)\]]", arguments[-1])):
            arguments[-1] += "," + part
        else:
            arguments.append(part)
    return arguments
