"""Reads what shapes the rest of a model file: its dimensions, its lookup tables, and which entries are indexed."""

import re
from itertools import pairwise

from seston.errors import InputError, suggest
from seston.model.expressions.curves import Curve
from seston.model.expressions.operations import FUNCTIONS, SYNONYMS
from seston.model.expressions.parser import NAME
from seston.model.expressions.trees import Expression, evaluate
from seston.model.reading.checks import QUANTITIES
from seston.model.reading.dates import DateReader
from seston.model.reading.fields import Fields
from seston.model.reading.indexing import ABSENT, Indexing, Member

MAX_LABELS = 2000
MAX_POINTS = 10_000
# A size that goes through more parameters than this is taken for a cycle.
_MAX_SIZE_DEPTH = 20
_TABLE_KEYS = ("x", "y", "period", "interpolation", "units", "description")


def read_structure(top: Fields, dates: DateReader) -> Fields:
    """Gives the same fields, now able to read indexed entries, lookup tables and dates."""
    sizes: dict[str, float] = {}
    given = top.inner("dimensions")
    dimensions = {}
    for name, value in given.table.items():
        is_second_name = isinstance(value, str) and value in given and value != name
        dimensions[name] = _labels(given, value if is_second_name else name, top.inner("parameters"), sizes)
    tables = top.inner("tables")
    curves = {name: _curve(tables.inner(name, _TABLE_KEYS)) for name in tables.table}
    indexing = Indexing(dimensions, sizes, curves, dates)

    top = top.within(Member(indexing))
    for section in QUANTITIES:
        entries = top.inner(section)
        for name in entries.table:
            if over := entries.inner(name).over():
                indexing.over[name] = over
    for member in top.inner("parameters").members(None):
        if "distribution" not in member and "value" in member and member.value("value") is ABSENT:
            indexing.absent.add(member.name)
    return top


def _labels(given: Fields, name: str, parameters: Fields, sizes: dict[str, float]) -> tuple[str, ...] | tuple[int, ...]:
    """Reads the labels of a dimension, which is given as a list of them or as a size."""
    value = given.table[name]
    place = given.place(name)
    if isinstance(value, list):
        if not all(isinstance(label, str) and re.fullmatch(NAME, label) and label != "others" for label in value):
            raise InputError(f'{place}: labels are names in quotes, other than "others", as in ["top", "bottom"].')
        if not 0 < len(value) <= MAX_LABELS or len(set(value)) < len(value):
            raise InputError(f"{place}: give 1 to {MAX_LABELS} labels, each once.")
        return tuple(value)
    size = _size(given.expression(name), parameters, sizes, 0)
    if size not in range(1, MAX_LABELS + 1):
        raise InputError(f"{place}: a dimension's size is a whole number from 1 to {MAX_LABELS}, not {size:g}.")
    return tuple(range(1, int(size) + 1))


def _size(formula: Expression, parameters: Fields, sizes: dict[str, float], depth: int) -> float:
    """Works out the formula of a size, and adds the parameters that it uses to `sizes`."""
    for name in sorted(formula.names - sizes.keys()):
        if name not in parameters or depth > _MAX_SIZE_DEPTH or "distribution" in parameters.inner(name):
            hint = "" if name in parameters else suggest(name, parameters.table)
            raise InputError(f"{formula.place}: {name!r} is not a fixed parameter, so it cannot be a size. {hint}")
        sizes[name] = _size(parameters.inner(name).expression("value"), parameters, sizes, depth + 1)
    return evaluate(formula.tree, sizes)


def _curve(entry: Fields) -> Curve:
    """Reads a lookup table."""
    if entry.name in (*FUNCTIONS, *SYNONYMS, "sum"):
        raise InputError(f"{entry.place()}: {entry.name!r} is a function already. Choose another name.")
    x = _numbers(entry.required("x"), entry.place("x"))
    y = _numbers(entry.required("y"), entry.place("y"))
    if len(x) == 2 and len(y) > 2:
        first, last = x
        x = [first + (last - first) * position / (len(y) - 1) for position in range(len(y))]
    if len(x) != len(y) or not all(left < right for left, right in pairwise(x)):
        raise InputError(f"{entry.place('x')}: give a rising x for each of the {len(y)} y, or only the first and last.")

    if "period" in entry:
        (period,) = _numbers([entry.table["period"]], entry.place("period"))
        end = x[0] + period
        if end < x[-1] or end == x[0] or (end == x[-1] and y[-1] != y[0]):
            raise InputError(f"{entry.place('period')}: the points must lie within one period, and agree at its ends.")
        if end > x[-1]:
            x.append(end)
            y.append(y[0])
    hold = entry.choice("interpolation", ("linear", "hold"), "linear") == "hold"
    return Curve(tuple(x), tuple(y), hold, periodic="period" in entry, units=entry.text("units"))


def _numbers(given: object, place: str) -> list[float]:
    numbers = given if isinstance(given, list) else []
    are_finite = all(type(number) in (int, float) and abs(number) < 1e300 for number in numbers)
    if not (0 < len(numbers) <= MAX_POINTS and are_finite):
        raise InputError(f"{place}: expected 1 to {MAX_POINTS:,} finite numbers, without quotes.")
    return list(map(float, numbers))
