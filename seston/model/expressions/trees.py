"""Expressions as small trees, and their values on single numbers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from seston.model.expressions.curves import Curve
from seston.model.expressions.operations import FUNCTIONS, OPERATORS


class Call(NamedTuple):
    """An operator, a function or a lookup table, with its arguments."""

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
    """Gives the sum of one or more terms, as a shallow tree."""
    half = len(terms) // 2
    return call("+", total(terms[:half]), total(terms[half:])) if half else terms[0]


@dataclass(frozen=True)
class Expression:
    """A formula: its text, its tree, and the words that lead the user to where it was written."""

    text: str
    tree: Tree
    place: str

    @property
    def names(self) -> frozenset[str]:
        return names_in(self.tree)


def subtrees(tree: Tree) -> Iterator[Tree]:
    """Gives a tree and all the trees within it, each before its own arguments."""
    pending = [tree]
    while pending:
        part = pending.pop()
        yield part
        if isinstance(part, Call):
            pending.extend(part.arguments)


def names_in(tree: Tree) -> frozenset[str]:
    return frozenset(part for part in subtrees(tree) if isinstance(part, str))


def evaluate(tree: Tree, values: Mapping[str, float]) -> float:
    """Works out a tree, with `values` for its names."""
    if isinstance(tree, Call):
        operation = tree.operation
        function = operation if isinstance(operation, Curve) else OPERATORS.get(operation) or FUNCTIONS[operation]
        return float(function(*[evaluate(argument, values) for argument in tree.arguments]))
    return values[tree] if isinstance(tree, str) else tree
