"""Entries that are indexed by layer or taxon. Each is written out as plain members, named as in phyto[2]."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import NamedTuple

from seston.errors import suggest
from seston.model.expressions.curves import Curve
from seston.model.expressions.parser import Unresolved
from seston.model.expressions.trees import Call, Measured, Tree, call, evaluate, names_in, total
from seston.model.reading.dates import DateReader

MAX_TERMS = 3_000_000


class Absent(float):
    """A zero that follows from the model's structure. What it multiplies is left out of the model."""


ABSENT = Absent()


def member_name(family: str, labels: Sequence[object]) -> str:
    return f"{family}[{','.join(map(str, labels))}]" if labels else family


@dataclass
class Indexing:
    """The dimensions, the lookup tables and the dates of a model, and which of its entries are indexed."""

    # The labels of each dimension: names, or 1, 2, 3...
    dimensions: Mapping[str, tuple[str, ...] | tuple[int, ...]]
    # The parameters that say how large the dimensions are.
    sizes: Mapping[str, float]
    curves: Mapping[str, Curve]
    dates: DateReader
    # The dimensions of each indexed quantity, and those of its members that are absent.
    over: dict[str, tuple[str, ...]] = field(default_factory=dict)
    absent: set[str] = field(default_factory=set)
    # How many terms have been written out so far.
    terms: int = 0


class Binding(NamedTuple):
    """The place at which an index stands."""

    dimension: str
    # This counts from 0. In a formula, an index counts from 1.
    position: int


@dataclass(frozen=True)
class Member:
    """A place among the dimensions, in which an expression is read."""

    indexing: Indexing
    # By the name of a dimension, or of the index of a sum.
    bound: Mapping[str, Binding] = field(default_factory=dict)

    @property
    def curves(self) -> Mapping[str, Curve]:
        return self.indexing.curves

    def time_of(self, written: str, place: str) -> Measured | None:
        return self.indexing.dates.time_of(written, place)

    def each(self, dimensions: Sequence[str]) -> Iterator[Member]:
        """Gives a member for each combination of positions in these dimensions."""
        ranges = [range(len(self.indexing.dimensions[name])) for name in dimensions]
        for positions in product(*ranges):
            bound = {name: Binding(name, position) for name, position in zip(dimensions, positions, strict=True)}
            yield replace(self, bound={**self.bound, **bound})

    def labels(self, dimensions: Sequence[str]) -> list[str | int]:
        return [self.indexing.dimensions[name][self.bound[name].position] for name in dimensions]

    def unbound(self, family: str) -> list[str]:
        """Lists the dimensions of a quantity in which this member has no position."""
        return [name for name in self.indexing.over.get(family, ()) if name not in self.bound]

    def expand(self, tree: Tree) -> Tree:
        """Writes out the indices and the sums of an expression, and leaves out what is absent."""
        self.indexing.terms += 1
        if self.indexing.terms > MAX_TERMS:
            raise Unresolved(f"written out, the model passes the limit of {MAX_TERMS:,} terms. Use lets for sums.")
        if isinstance(tree, str):
            return self._name(tree)
        if not isinstance(tree, Call):
            return tree
        match tree:
            case "[]", [str(family), *indices]:
                return self._indexed(family, indices)
            case "sum", [summed]:
                terms = (member.expand(term) for member, term in self._terms(summed))
                present = [term for term in terms if term is not ABSENT]
                return total(present) if present else ABSENT
            case "for" | "[]", _:
                raise Unresolved("write an index as x[2], and a sum as sum(x[k] for k in layer).")
            case "==" | "!=", [str(index), str(label)] if index in self.bound and label in self._labels_of(index):
                return call(tree.operation, self._name(index), self._labels_of(index).index(label) + 1.0)
            case "if", [condition, chosen, otherwise] if names_in(condition) & self.bound.keys():
                holds = self._fixed_value(condition)
                if holds is not None:
                    branch = self.expand(chosen if holds else otherwise)
                    return ABSENT if branch == 0.0 else branch
        return _without_absent(tree.operation, [self.expand(argument) for argument in tree.arguments])

    def _labels_of(self, index: str) -> tuple[str | int, ...]:
        return self.indexing.dimensions[self.bound[index].dimension]

    def _fixed_value(self, tree: Tree) -> float | None:
        """Gives the value of an expression, if that follows from positions and sizes alone."""
        expanded = self.expand(tree)
        return evaluate(expanded, self.indexing.sizes) if names_in(expanded) <= self.indexing.sizes.keys() else None

    def _name(self, name: str) -> Tree:
        """Writes out a name without an index: an index is its position, and a quantity is its member here."""
        if name in self.bound:
            return self.bound[name].position + 1.0
        if name in self.indexing.dimensions:
            raise Unresolved(f'{name!r} is a dimension, but this entry is not over it. Add over = "{name}".')
        if missing := self.unbound(name):
            raise Unresolved(
                f"{name!r} has a value for each {missing[0]}. Write {name}[...] or sum({name}), "
                f'or give this entry over = "{missing[0]}".'
            )
        return self._member(name, self.labels(self.indexing.over.get(name, ())))

    def _member(self, family: str, labels: Sequence[object]) -> Tree:
        name = member_name(family, labels)
        return ABSENT if name in self.indexing.absent else name

    def _indexed(self, family: str, indices: Sequence[Tree]) -> Tree:
        if family not in self.indexing.over:
            raise Unresolved(f"{family!r} is not indexed. {suggest(family, self.indexing.over)}")
        over = self.indexing.over[family]
        if len(over) != len(indices):
            raise Unresolved(f"{family!r} is over {', '.join(over)}, and takes an index for each.")
        labels = [self._label(dimension, index) for dimension, index in zip(over, indices, strict=True)]
        return self._member(family, labels)

    def _label(self, dimension: str, index: Tree) -> str | int:
        """Gives the label in a dimension that an index means."""
        labels = self.indexing.dimensions[dimension]
        if isinstance(index, str) and index in self.bound and isinstance(labels[0], str):
            # The index may run over another dimension, which has some of the same labels.
            label = self._labels_of(index)[self.bound[index].position]
            if label not in labels:
                raise Unresolved(f"there is no {dimension} {label!r}.")
            return label
        if isinstance(index, str) and index in labels:
            return index

        position = self._fixed_value(index)
        if position is None:
            hint = suggest(index, map(str, labels)) if isinstance(index, str) else ""
            raise Unresolved(f"an index is a label of {dimension}, or is made of positions and sizes. {hint}")
        if position not in range(1, len(labels) + 1):
            raise Unresolved(
                f"{dimension} runs from 1 to {len(labels)}, and has no {position:g}. "
                f'Guard the ends, as in "x[{dimension} - 1] if {dimension} > 1 else 0". '
                "A process that changes a neighbour needs such a guard in its rate."
            )
        return labels[int(position) - 1]

    def _terms(self, summed: Tree) -> Iterator[tuple[Member, Tree]]:
        """Gives each term of a sum, with the member in which it is to be read."""
        match summed:
            case "for", [inner, str(index), str(dimension), condition] if dimension in self.indexing.dimensions:
                term = inner if condition == 1.0 else call("if", condition, inner, ABSENT)
                for position in range(len(self.indexing.dimensions[dimension])):
                    yield replace(self, bound={**self.bound, index: Binding(dimension, position)}), term
            case "for", _:
                raise Unresolved(f"a sum runs over a dimension. {suggest('', self.indexing.dimensions)}")
            case _:
                for member in self.each(self._summed_dimensions(summed)):
                    yield member, summed

    def _summed_dimensions(self, term: Tree) -> list[str]:
        """Lists the dimensions that a sum without `for` runs over: those that are open here, or else all of them."""
        used = sorted({name for family in _bare_names(term) for name in self.indexing.over.get(family, ())})
        if not used:
            raise Unresolved("there is nothing indexed to sum.")
        return [name for name in used if name not in self.bound] or used


def _bare_names(tree: Tree) -> set[str]:
    """Gives the names that have no index, and are not inside another sum."""
    if isinstance(tree, str):
        return {tree}
    if not isinstance(tree, Call) or tree.operation in ("[]", "sum"):
        return set()
    return set().union(*map(_bare_names, tree.arguments))


def _without_absent(operation: str | Curve, parts: list[Tree]) -> Tree:
    """Makes a call, or what is left of it where some of its arguments are absent."""
    match operation, [part is ABSENT for part in parts]:
        case ("*", [True, _] | [_, True]) | ("/", [True, _]) | ("negate" | "sign", [True]) | ("if", [_, True, True]):
            return ABSENT
        case "+" | "-", [_, True]:
            return parts[0]
        case "+", [True, _]:
            return parts[1]
    return call(operation, *parts)
