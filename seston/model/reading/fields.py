"""Typed access to the keys of one table of a document, with errors that name the place."""

import math
from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import replace
from datetime import datetime
from fractions import Fraction
from typing import Any, cast

from seston.errors import InputError, suggest
from seston.model.expressions.parser import parse
from seston.model.expressions.trees import Expression, call
from seston.model.reading.document import Document
from seston.model.reading.indexing import ABSENT, Member, member_name
from seston.model.times import Months, elapsed_between, is_date, months_later, parse_date, parse_length

MAX_MEMBERS = 100_000


class Fields:
    def __init__(
        self, document: Document, key: tuple[str, ...], allowed: Iterable[str] | None, scope: Member | None = None
    ) -> None:
        self.document, self.key, self.scope = document, key, scope
        # For one member of an indexed entry: its name, the entry's dimensions, and the keys that are its own.
        self.name, self.dimensions = key[-1] if key else "", cast(tuple[str, ...], ())
        self.changed: dict[str, Any] = {}
        table: Any = document.tables
        for part in key:
            table = table.get(part, {})
        if not isinstance(table, dict):
            raise InputError(f"{self.place()}: expected a table of keys and values, not {table!r}.")
        self.table: dict[str, Any] = table
        for name in table if allowed is not None else ():
            if name not in (allowed := list(allowed or ())):
                raise InputError(f"{self.place(name)}: unknown key {name!r}. {suggest(name, allowed)}")

    def __contains__(self, name: str) -> bool:
        return name in self.table

    def place(self, *names: str) -> str:
        key = (*self.key[:-1], self.name) if names and names[0] in self.changed else self.key
        return self.document.place(*key, *names)

    def inner(self, name: str, allowed: Iterable[str] | None = None) -> "Fields":
        key = (*self.key[:-1], self.name) if name in self.changed else self.key
        inner = Fields(self.document, (*key, name), allowed, self.scope)
        inner.dimensions = self.dimensions
        return inner

    def within(self, scope: Member) -> "Fields":
        scoped = copy(self)
        scoped.scope = scope
        return scoped

    def over(self) -> tuple[str, ...]:
        assert self.scope
        given, known = self.table.get("over", []), self.scope.indexing.dimensions
        names = tuple(map(str, given if isinstance(given, list) else [given]))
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

    def members(self, allowed: Iterable[str] | None) -> Iterator["Fields"]:
        """Of a section: each entry, or each member of an indexed one. An entry "x[a]" changes one member."""
        assert self.scope
        changes = {name: self.inner(name, allowed).table for name in self.table if "[" in name}
        names = []
        for entry in (self.inner(name, allowed) for name in self.table if "[" not in name):
            for scope in self.scope.each(dimensions := entry.over()):
                member = entry.within(scope)
                member.name, member.dimensions = member_name(entry.name, scope.labels(dimensions)), dimensions
                member.changed = changes.pop(member.name, {})
                member.table = {k: v for k, v in (entry.table | member.changed).items() if v is not None}
                names.append(member.name)
                yield member
        for name in changes:
            raise InputError(f"{self.place(name)}: there is no member {name!r}. {suggest(name, names)}")

    def own(self, name: str) -> Any:
        """A key's value, or this member's part of a list or a table of values."""
        value = self.required(name)
        for dimension in self.dimensions:
            assert self.scope
            labels, position = list(map(str, self.scope.indexing.dimensions[dimension])), self.scope.bound[dimension][1]
            if isinstance(value, list):
                if len(value) != len(labels):
                    raise InputError(f"{self.place(name)}: {len(value)} values for {len(labels)} of {dimension}.")
                value = value[position]
            elif isinstance(value, dict):
                for label in sorted(value.keys() - {*labels, "others"}):
                    raise InputError(f"{self.place(name)}: there is no {dimension} {label!r}. {suggest(label, labels)}")
                if labels[position] not in value and "others" not in value:
                    raise InputError(f"{self.place(name)}: {labels[position]!r} has no value. Add it, or others = 0.")
                value = value.get(labels[position], ABSENT if value.get("others") == 0 else value.get("others"))
        return value

    def required(self, name: str) -> Any:
        if name not in self:
            raise InputError(f"{self.place()}: the key {name!r} is missing. Add it.")
        return self.table[name]

    def text(self, name: str) -> str:
        if not isinstance(value := self.table.get(name, ""), str):
            raise InputError(f"{self.place(name)}: expected text in quotes, not {value!r}.")
        return value

    def flag(self, name: str, default: bool) -> bool:
        if not isinstance(value := self.table.get(name, default), bool):
            raise InputError(f"{self.place(name)}: expected true or false without quotes, not {value!r}.")
        return value

    def choice(self, name: str, choices: Iterable[str], default: str | None = None) -> str:
        value = default if default and name not in self else self.required(name)
        if value not in list(choices):
            raise InputError(f"{self.place(name)}: cannot be {value!r}. {suggest(str(value), choices)}")
        return str(value)

    def expression(self, name: str) -> Expression:
        if (value := self.own(name)) is ABSENT:
            return Expression("0", ABSENT, self.place(name))
        return parse(value, self.place(name), self.scope)

    def optional_expression(self, name: str) -> Expression | None:
        return self.expression(name) if name in self else None

    def target(self, name: str) -> str:
        """The one state that a key's value names."""
        return self._state(self.required(name), self.place(name))

    def targets(self, name: str) -> tuple[str, ...]:
        """The states that a key lists. A name that leaves a dimension open stands for each of its members."""
        assert self.scope
        given = self.table.get(name, [])
        return tuple(
            self.within(scope)._state(text, self.place(name))
            for text in (given if isinstance(given, list) else [given])
            for scope in self.scope.each(self.scope.unbound(str(text)))
        )

    def _state(self, text: object, place: str) -> str:
        if not isinstance(name := parse(text, place, self.scope).tree, str):
            raise InputError(f"{place}: {text!r} does not name a state.")
        return name

    def changes(self, name: str) -> dict[str, Expression]:
        """By state. A key that leaves a dimension open stands for each of its members."""
        assert self.scope
        found: dict[str, Expression] = {}
        given = self.inner(name)
        for key in given.table:
            for scope in self.scope.each(open_dimensions := self.scope.unbound(key)):
                member = given.within(scope)
                member.dimensions = tuple(open_dimensions) or self.dimensions
                if (change := member.expression(key)).tree is not ABSENT:
                    earlier = found.get(state := member._state(key, change.place))
                    found[state] = replace(change, tree=call("+", earlier.tree, change.tree)) if earlier else change
        return found


def parse_moment(source: object, time_unit: str, start: datetime | None, place: str) -> Fraction:
    """The time since the start, from a length of time or from a date."""
    if not is_date(source):
        length = parse_length(source, time_unit, start, place, zero=True)
        return months_later(start, time_unit, Fraction(0), length.count) if isinstance(length, Months) else length
    if start is None:
        raise InputError(f"{place}: a date needs the model to have a start date. Add `start`.")
    return elapsed_between(start, parse_date(source, place), time_unit)
