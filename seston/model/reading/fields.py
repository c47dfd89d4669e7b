"""Typed access to the keys of one table of a document, with errors that name the place."""

import math
from collections.abc import Collection, Iterable, Iterator
from copy import copy
from dataclasses import replace
from datetime import datetime
from fractions import Fraction
from typing import Any

from seston.errors import InputError, suggest
from seston.model.expressions.parser import parse
from seston.model.expressions.trees import Expression, call
from seston.model.reading.document import Document, Key
from seston.model.reading.indexing import ABSENT, Member, member_name
from seston.model.times import Months, NoStart, elapsed_between, is_date, months_later, parse_date, parse_length

MAX_MEMBERS = 100_000


class Fields:
    """The table at one key of a document. It refuses keys that are not `allowed`, unless that is None."""

    def __init__(
        self, document: Document, key: Key, allowed: Collection[str] | None, scope: Member | None = None
    ) -> None:
        self.document = document
        self.key = key
        self.scope = scope
        # For one member of an indexed entry: its name, the entry's dimensions, and the keys that only it has.
        self.name = key[-1] if key else ""
        self.dimensions: tuple[str, ...] = ()
        self.changed: dict[str, Any] = {}

        table: Any = document.tables
        for part in key:
            table = table.get(part, {})
        if not isinstance(table, dict):
            raise InputError(f"{self.place()}: expected a table of keys and values, not {table!r}.")
        self.table: dict[str, Any] = table
        if allowed is not None:
            for name in table:
                if name not in allowed:
                    raise InputError(f"{self.place(name)}: unknown key {name!r}. {suggest(name, allowed)}")

    def __contains__(self, name: str) -> bool:
        return name in self.table

    def place(self, name: str | None = None) -> str:
        """Gives the words that lead the user to one of the keys, or to the table itself."""
        if name is None:
            return self.document.place(*self.key)
        return self.document.place(*self._key_of(name))

    def _key_of(self, name: str) -> Key:
        """Gives the whole key of a name. It is in the member's own entry, such as "x[a]", if that changes it."""
        if name in self.changed:
            return (*self.key[:-1], self.name, name)
        return (*self.key, name)

    def inner(self, name: str, allowed: Collection[str] | None = None) -> "Fields":
        """Gives the table under one of the keys. A missing one is empty."""
        inner = Fields(self.document, self._key_of(name), allowed, self.scope)
        inner.dimensions = self.dimensions
        return inner

    def within(self, scope: Member) -> "Fields":
        """Gives the same table, to be read at another place among the dimensions."""
        scoped = copy(self)
        scoped.scope = scope
        return scoped

    def over(self) -> tuple[str, ...]:
        """Reads the dimensions by which an entry is indexed."""
        assert self.scope
        known = self.scope.indexing.dimensions
        names = tuple(map(str, self.listed("over")))
        for name in names:
            if name not in known:
                raise InputError(f"{self.place('over')}: there is no dimension {name!r}. {suggest(name, known)}")
            if names.count(name) > 1:
                raise InputError(
                    f'{self.place("over")}: {name!r} stands twice. Give it a second name: other = "{name}".'
                )
        if math.prod(len(known[name]) for name in names) > MAX_MEMBERS:
            raise InputError(f"{self.place('over')}: past the limit of {MAX_MEMBERS:,} members.")
        return names

    def members(self, allowed: Collection[str] | None) -> Iterator["Fields"]:
        """Gives each entry of a section, or each member of an indexed one. An entry "x[a]" changes one member."""
        assert self.scope
        changes = {name: self.inner(name, allowed).table for name in self.table if "[" in name}
        families = [name for name in self.table if "[" not in name]
        member_names = []
        for family in families:
            entry = self.inner(family, allowed)
            dimensions = entry.over()
            for scope in self.scope.each(dimensions):
                member = entry.within(scope)
                member.name = member_name(family, scope.labels(dimensions))
                member.dimensions = dimensions
                member.changed = changes.pop(member.name, {})
                merged = entry.table | member.changed
                member.table = {key: value for key, value in merged.items() if value is not None}
                member_names.append(member.name)
                yield member
        if changes:
            unknown = next(iter(changes))
            raise InputError(f"{self.place(unknown)}: there is no member {unknown!r}. {suggest(unknown, member_names)}")

    def value(self, name: str) -> Any:
        """Gives a key's value, or this member's part of a list or a table of values."""
        value = self.required(name)
        for dimension in self.dimensions:
            if isinstance(value, list | dict):
                value = self._part_along(dimension, value, self.place(name))
        return value

    def _part_along(self, dimension: str, values: list[Any] | dict[str, Any], place: str) -> Any:
        """Gives the one of a dimension's values that belongs to this member."""
        assert self.scope
        labels = list(map(str, self.scope.indexing.dimensions[dimension]))
        position = self.scope.bound[dimension].position
        if isinstance(values, list):
            if len(values) != len(labels):
                raise InputError(f"{place}: {len(values)} values for {len(labels)} of {dimension}.")
            return values[position]

        if unknown := values.keys() - {*labels, "others"}:
            label = min(unknown)
            raise InputError(f"{place}: there is no {dimension} {label!r}. {suggest(label, labels)}")
        if labels[position] in values:
            return values[labels[position]]
        if "others" not in values:
            raise InputError(f"{place}: {labels[position]!r} has no value. Add it, or others = 0.")
        return ABSENT if values["others"] == 0 else values["others"]

    def required(self, name: str) -> Any:
        if name not in self:
            raise InputError(f"{self.place()}: the key {name!r} is missing. Add it.")
        return self.table[name]

    def listed(self, name: str) -> list[Any]:
        """Gives the values of a key that may hold one value or a list of them. A missing key has none."""
        given = self.table.get(name, [])
        return given if isinstance(given, list) else [given]

    def text(self, name: str) -> str:
        value = self.table.get(name, "")
        if not isinstance(value, str):
            raise InputError(f"{self.place(name)}: expected text in quotes, not {value!r}.")
        return value

    def flag(self, name: str, default: bool) -> bool:
        value = self.table.get(name, default)
        if not isinstance(value, bool):
            raise InputError(f"{self.place(name)}: expected true or false without quotes, not {value!r}.")
        return value

    def choice(self, name: str, choices: Iterable[str], default: str | None = None) -> str:
        value = default if default and name not in self else self.required(name)
        if value not in list(choices):
            raise InputError(f"{self.place(name)}: cannot be {value!r}. {suggest(str(value), choices)}")
        return str(value)

    def expression(self, name: str) -> Expression:
        value = self.value(name)
        if value is ABSENT:
            return Expression("0", ABSENT, self.place(name))
        return parse(value, self.place(name), self.scope)

    def optional_expression(self, name: str) -> Expression | None:
        return self.expression(name) if name in self else None

    def target(self, name: str) -> str:
        """Reads the one state that a key's value names."""
        return self._state(self.required(name), self.place(name))

    def targets(self, name: str) -> tuple[str, ...]:
        """Reads the states that a key lists. A name that leaves a dimension open stands for each of its members."""
        assert self.scope
        states = []
        for text in self.listed(name):
            for scope in self.scope.each(self.scope.unbound(str(text))):
                states.append(self.within(scope)._state(text, self.place(name)))
        return tuple(states)

    def _state(self, text: object, place: str) -> str:
        name = parse(text, place, self.scope).tree
        if not isinstance(name, str):
            raise InputError(f"{place}: {text!r} does not name a state.")
        return name

    def changes(self, name: str) -> dict[str, Expression]:
        """Reads a table of formulas by state. A key that leaves a dimension open stands for each of its members.

        Where several keys come to the same state, their formulas are added.
        """
        assert self.scope
        changes: dict[str, Expression] = {}
        given = self.inner(name)
        for key in given.table:
            open_dimensions = self.scope.unbound(key)
            for scope in self.scope.each(open_dimensions):
                member = given.within(scope)
                member.dimensions = tuple(open_dimensions) or self.dimensions
                change = member.expression(key)
                if change.tree is ABSENT:
                    continue
                state = member._state(key, change.place)
                if state in changes:
                    change = replace(change, tree=call("+", changes[state].tree, change.tree))
                changes[state] = change
        return changes


def parse_moment(source: object, time_unit: str, start: datetime | None, place: str) -> Fraction:
    """Reads a time since the start, from a length of time or from a date."""
    if not is_date(source):
        length = parse_length(source, time_unit, start, place, zero=True)
        return months_later(start, time_unit, Fraction(0), length.count) if isinstance(length, Months) else length
    if start is None:
        raise NoStart.of(place, "a date")
    return elapsed_between(start, parse_date(source, place), time_unit)
