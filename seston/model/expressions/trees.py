"""Expressions as small trees, and their values on single numbers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from seston.model.expressions.curves import Curve
from seston.model.expressions.operations import FUNCTIONS, OPERATORS


class Call(NamedTuple):
    operation: str | Curve
    arguments: tuple["Tree", ...]


Tree = float | str | Call
"""A number, a name, or an operation on smaller trees."""


class Measured(float):
    """A number that was written with its units, as in 0.03 [1/day]. The check of units converts it to a plain one."""

    units: str

    @staticmethod
    def of(number: float, units: str) -> "Measured":
        measured = Measured(number)
        measured.units = units
        return measured


def call(operation: str | Curve, *arguments: Tree) -> Call:
    return Call(operation, arguments)


def total(terms: Sequence[Tree]) -> Tree:
    """Of one or more terms, as a shallow tree."""
    half = len(terms) // 2
    return call("+", total(terms[:half]), total(terms[half:])) if half else terms[0]


@dataclass(frozen=True)
class Expression:
    text: str
    tree: Tree
    place: str

    @property
    def names(self) -> frozenset[str]:
        return names_in(self.tree)


def subtrees(tree: Tree) -> Iterator[Tree]:
    pending = [tree]
    while pending:
        yield (tree := pending.pop())
        if isinstance(tree, Call):
            pending.extend(tree.arguments)


def names_in(tree: Tree) -> frozenset[str]:
    return frozenset(part for part in subtrees(tree) if isinstance(part, str))


def evaluate(tree: Tree, values: Mapping[str, float]) -> float:
    if isinstance(tree, Call):
        name = tree.operation
        function = name if isinstance(name, Curve) else OPERATORS.get(name) or FUNCTIONS[name]
        return float(function(*[evaluate(argument, values) for argument in tree.arguments]))
    return values[tree] if isinstance(tree, str) else tree
