"""Typed access to the keys of one table of a document, with errors that name the place."""

from collections.abc import Iterable
from datetime import datetime
from fractions import Fraction
from typing import Any

from seston.model.document import Document
from seston.model.errors import InputError, suggest
from seston.model.expressions import Expression, parse
from seston.model.times import elapsed_between, is_date, parse_date, parse_duration


class Fields:
    def __init__(self, document: Document, key: tuple[str, ...], allowed: Iterable[str] | None) -> None:
        self.document, self.key = document, key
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
        return self.document.place(*self.key, *names)

    def inner(self, name: str, allowed: Iterable[str] | None = None) -> "Fields":
        return Fields(self.document, (*self.key, name), allowed)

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
        return parse(self.required(name), self.place(name))

    def optional_expression(self, name: str) -> Expression | None:
        return self.expression(name) if name in self else None

    def expressions(self, name: str) -> dict[str, Expression]:
        inner = self.inner(name)
        return {key: inner.expression(key) for key in inner.table}

    def duration(self, name: str, time_unit: str) -> Fraction | None:
        return parse_duration(self.table[name], time_unit, self.place(name)) if name in self else None


def parse_moment(source: object, time_unit: str, start: datetime | None, place: str) -> Fraction:
    """The time since the start, from a length of time or from a date."""
    if not is_date(source):
        return parse_duration(source, time_unit, place, zero=True)
    if start is None:
        raise InputError(f"{place}: a date needs the model to have a start date. Add `start`.")
    return elapsed_between(start, parse_date(source, place), time_unit)
