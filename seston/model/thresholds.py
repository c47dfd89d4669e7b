"""Thresholds: the parts of formulas that jump with the states, as `algae > 1` or `floor(depth)` do.

Each has a position, such as `algae - 1`, and jumps where that passes a level.
"""

from collections.abc import Iterable
from itertools import pairwise

from seston.model.definition import Model
from seston.model.expressions.curves import Curve
from seston.model.expressions.operations import COMPARISONS
from seston.model.expressions.trees import Call, Expression, Tree, call, names_in, subtrees
from seston.model.switches import switch_in


def thresholds_in(model: Model, formulas: Iterable[Expression]) -> list[Call]:
    """Lists the thresholds in some formulas and in the lets that they use. Each comes after those that it uses."""
    trees = [formula.tree for formula in formulas]
    used = model.sources(name for tree in trees for name in names_in(tree))
    lets = [model.lets[name].value.tree for name in model.uses if name in used and name in model.lets]
    moving = moving_names(model)
    thresholds = [switch for tree in (*lets, *trees) for switch in switches_within(tree) if names_in(switch) & moving]
    return list(dict.fromkeys(thresholds))


def moving_names(model: Model) -> set[str]:
    """Gives the states, and the lets that use them."""
    names = set(model.states)
    for name, used in model.uses.items():
        if used & names:
            names.add(name)
    return names


def switches_within(tree: Tree) -> list[Call]:
    """Lists the operations that jump in a tree, the inner ones first."""
    return [switch for part in reversed(list(subtrees(tree))) if (switch := switch_in(part))]


def position_of(threshold: Call) -> Tree:
    if threshold.operation in COMPARISONS:
        return Call("-", threshold.arguments)
    if threshold.operation == "//":
        return Call("/", threshold.arguments)
    return threshold.arguments[0]


def nearest_level(threshold: Call, position: Tree) -> Tree:
    """Gives the formula of the level nearest to a position, of those at which a threshold jumps."""
    if isinstance(threshold.operation, Curve):
        levels = threshold.operation.x
        middles = [(left + right) / 2 for left, right in pairwise(levels)]
        return call(Curve((levels[0], *middles), levels, hold=True), position)
    if threshold.operation == "round":
        return call("+", call("floor", position), 0.5)
    if threshold.operation in ("floor", "ceil", "//"):
        return call("round", position)
    return 0.0


def at_position(threshold: Call, position: Tree) -> Tree:
    """Gives the formula of a threshold's value at a position."""
    if threshold.operation in COMPARISONS:
        return call(threshold.operation, position, 0.0)
    return call("floor" if threshold.operation == "//" else threshold.operation, position)
