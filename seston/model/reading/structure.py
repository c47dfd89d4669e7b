"""Reads what shapes the rest of a model file: its dimensions, its lookup tables, and which entries are indexed."""

import re
from itertools import pairwise

from seston.errors import InputError, suggest
from seston.model.expressions.curves import Curve
from seston.model.expressions.operations import FUNCTIONS, SYNONYMS
from seston.model.expressions.parser import NAME
from seston.model.expressions.trees import Expression, evaluate
from seston.model.reading.checks import QUANTITIES
from seston.model.reading.fields import Fields
from seston.model.reading.indexing import ABSENT, Indexing, Member

MAX_LABELS = 2000
MAX_POINTS = 10_000


def read_structure(top: Fields) -> Fields:
    """The same fields, now able to read indexed entries and tables."""
    sizes: dict[str, float] = {}
    given, dimensions = top.inner("dimensions"), {}
    for name, value in given.table.items():
        alias = isinstance(value, str) and value in given and value != name
        dimensions[name] = _labels(given, value if alias else name, top.inner("parameters"), sizes)
    tables = top.inner("tables")
    keys = ("x", "y", "period", "interpolation", "units", "description")
    indexing = Indexing(dimensions, sizes, {name: _curve(tables.inner(name, keys)) for name in tables.table})
    top = top.within(Member(indexing))
    for section in QUANTITIES:
        entries = top.inner(section)
        for name in entries.table:
            if over := entries.inner(name).over():
                indexing.over[name] = over
    for member in top.inner("parameters").members(None):
        if member.table.get("distribution") is None and "value" in member and member.own("value") is ABSENT:
            indexing.absent.add(member.name)
    return top


def _labels(given: Fields, name: str, parameters: Fields, sizes: dict[str, float]) -> tuple[str, ...] | tuple[int, ...]:
    value, place = given.table[name], given.place(name)
    if isinstance(value, list):
        if not all(isinstance(label, str) and re.fullmatch(NAME, label) and label != "others" for label in value):
            raise InputError(f'{place}: labels are names in quotes, other than "others", as in ["top", "bottom"].')
        if not 0 < len(set(value)) == len(value) <= MAX_LABELS:
            raise InputError(f"{place}: give 1 to {MAX_LABELS} labels, each once.")
        return tuple(value)
    size = _size(given.expression(name), parameters, sizes, 0)
    if size not in range(1, MAX_LABELS + 1):
        raise InputError(f"{place}: a dimension's size is a whole number from 1 to {MAX_LABELS}, not {size:g}.")
    return tuple(range(1, int(size) + 1))


def _size(formula: Expression, parameters: Fields, sizes: dict[str, float], depth: int) -> float:
    for name in sorted(formula.names - sizes.keys()):
        if name not in parameters or depth > 20 or "distribution" in parameters.inner(name):
            hint = "" if name in parameters else suggest(name, parameters.table)
            raise InputError(f"{formula.place}: {name!r} is not a fixed parameter, so it cannot be a size. {hint}")
        sizes[name] = _size(parameters.inner(name).expression("value"), parameters, sizes, depth + 1)
    return evaluate(formula.tree, sizes)


def _curve(entry: Fields) -> Curve:
    if entry.name in (*FUNCTIONS, *SYNONYMS, "sum"):
        raise InputError(f"{entry.place()}: {entry.name!r} is a function already. Choose another name.")
    x, y = (_numbers(entry.required(key), entry.place(key)) for key in ("x", "y"))
    if len(x) == 2 < len(y):
        x = [x[0] + (x[1] - x[0]) * n / (len(y) - 1) for n in range(len(y))]
    if len(x) != len(y) or not all(a < b for a, b in pairwise(x)):
        raise InputError(f"{entry.place('x')}: give a rising x for each of the {len(y)} y, or only the first and last.")
    if "period" in entry:
        end = x[0] + _numbers([entry.table["period"]], entry.place("period"))[0]
        if end < x[-1] or end == x[0] or (end == x[-1] and y[-1] != y[0]):
            raise InputError(f"{entry.place('period')}: the points must lie within one period, and agree at its ends.")
        x, y = (x, y) if end == x[-1] else ([*x, end], [*y, y[0]])
    hold = entry.choice("interpolation", ("linear", "hold"), "linear") == "hold"
    return Curve(tuple(x), tuple(y), hold, "period" in entry, entry.text("units"))


def _numbers(given: object, place: str) -> list[float]:
    listed = given if isinstance(given, list) else []
    if not 0 < len(listed) <= MAX_POINTS or not all(type(n) in (int, float) and abs(n) < 1e300 for n in listed):
        raise InputError(f"{place}: expected 1 to {MAX_POINTS:,} finite numbers, without quotes.")
    return list(map(float, listed))
