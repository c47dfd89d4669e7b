"""Differentiates formulas: it gives the speed at which a value changes, from the speeds of the names in it."""

import math
from collections.abc import Callable
from itertools import pairwise

from seston.model.expressions.curves import Curve
from seston.model.expressions.parser import parse
from seston.model.expressions.trees import Call, Tree, call

# The partial derivatives of each smooth operation, by its arguments a and b.
_WRITTEN_PARTIALS = {
    "+": ("1", "1"),
    "-": ("1", "-1"),
    "*": ("b", "a"),
    "/": ("1 / b", "-a / b / b"),
    "%": ("1", "-(a // b)"),
    "pow": ("b * a ** (b - 1)", "a ** b * log(a)"),
    "atan2": ("b / (a * a + b * b)", "-a / (a * a + b * b)"),
    "negate": ("-1",),
    "abs": ("1 if a >= 0 else -1",),
    "sqrt": ("0.5 / sqrt(a)",),
    "exp": ("exp(a)",),
    "expm1": ("exp(a)",),
    "log": ("1 / a",),
    "log1p": ("1 / (1 + a)",),
    "log2": (f"{1 / math.log(2)!r} / a",),
    "log10": (f"{1 / math.log(10)!r} / a",),
    "sin": ("cos(a)",),
    "cos": ("-sin(a)",),
    "tan": ("1 + tan(a) ** 2",),
    "asin": ("1 / sqrt(1 - a * a)",),
    "acos": ("-1 / sqrt(1 - a * a)",),
    "atan": ("1 / (1 + a * a)",),
    "sinh": ("cosh(a)",),
    "cosh": ("sinh(a)",),
    "tanh": ("1 - tanh(a) ** 2",),
}
# The derivatives of these may be infinite, as that of sqrt is at zero. An argument that stands still adds nothing then.
_MAY_BE_VERTICAL = ("sqrt", "pow", "asin", "acos")


def speed_of(tree: Tree, speed_of_name: Callable[[str], Tree]) -> Tree:
    """Gives the formula of a tree's speed. What only jumps, as a comparison does, has a speed of zero."""
    if isinstance(tree, str):
        return speed_of_name(tree)
    if not isinstance(tree, Call):
        return 0.0
    speeds = [speed_of(argument, speed_of_name) for argument in tree.arguments]
    if all(speed == 0.0 for speed in speeds):
        return 0.0
    match tree:
        case "if", [condition, _, _]:
            return call("if", condition, speeds[1], speeds[2])
        case "and", [first, _]:
            return call("if", first, speeds[1], speeds[0])
        case "or", [first, _]:
            return call("if", first, speeds[0], speeds[1])
        case "min", [first, second]:
            return call("if", call("<", second, first), speeds[1], speeds[0])
        case "max", [first, second]:
            return call("if", call(">", second, first), speeds[1], speeds[0])
        case "clip", [value, low, high]:
            return speed_of(call("min", call("max", value, low), high), speed_of_name)

    total: Tree = 0.0
    for partial, speed in zip(_partials(tree), speeds, strict=False):
        if speed != 0.0:
            term = call("*", partial, speed)
            if tree.operation in _MAY_BE_VERTICAL:
                term = call("if", speed, term, 0.0)
            total = term if total == 0.0 else call("+", total, term)
    return total


def _partials(tree: Call) -> list[Tree]:
    """Gives the derivative of an operation by each of its arguments. One that only jumps has none."""
    if isinstance(tree.operation, Curve):
        return [] if tree.operation.hold else [_slope_of_curve(tree.operation, tree.arguments[0])]
    arguments = dict(zip("ab", tree.arguments, strict=False))
    written = _WRITTEN_PARTIALS.get(tree.operation, ())
    return [_substituted(parse(text, tree.operation).tree, arguments) for text in written]


def _slope_of_curve(curve: Curve, argument: Tree) -> Tree:
    points = zip(curve.x, curve.y, strict=True)
    slopes = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(points)]
    from_first_point = call(Curve(curve.x, (*slopes, 0.0), hold=True), argument)
    return call("if", call("<", argument, curve.x[0]), 0.0, from_first_point)


def _substituted(tree: Tree, trees_of_names: dict[str, Tree]) -> Tree:
    if isinstance(tree, Call):
        return Call(tree.operation, tuple(_substituted(argument, trees_of_names) for argument in tree.arguments))
    return trees_of_names[tree] if isinstance(tree, str) else tree
