"""Finds the columns that say more about a column of values: its units, remarks on it, or its detection limits."""

import re
from collections.abc import Mapping
from typing import Literal

from seston.io.tables.table import Column, Table, simple_name
from seston.io.tables.vocabulary import COLUMN_PATTERNS

Kind = Literal["units", "remarks", "limits"]
# The one column of values in a long table, which has a row for each thing that was measured.
_RESULTS = re.compile("^(result_?(measure_?value|va|value)?|value|wert)$")
_NUMBER = re.compile(r"[-<>]? ?[\d.,]+$")


def companion(table: Table, column: Column, kind: Kind) -> Column | None:
    """Finds the column that has this column's units, remarks or limits, row by row."""
    headers = [simple_name(other.header) for other in table.columns]
    position = [other.header for other in table.columns].index(column.header)
    # By position, the names of the columns that are no companions themselves.
    value_names = {
        number: simple_name(other.name)
        for number, other in enumerate(table.columns)
        if not _is_any_companion(headers[number])
    }
    for number, header in enumerate(headers):
        if _is_of_kind(header, kind) and _owner(table, number, kind, value_names) == position:
            return table.columns[number]
    return None


def _matches(header: str, pattern: str) -> bool:
    return bool(re.search(COLUMN_PATTERNS[pattern], header))


def _is_any_companion(header: str) -> bool:
    return any(_matches(header, kind) for kind in ("units", "remarks", "limits"))


def _is_of_kind(header: str, kind: Kind) -> bool:
    if kind != "limits":
        return _matches(header, kind) and not _matches(header, "limits")
    describes_the_limit = re.search("type|name", header) or _matches(header, "units")
    return _matches(header, "limits") and not describes_the_limit


def _owner(table: Table, position: int, kind: Kind, value_names: Mapping[int, str]) -> int | None:
    """Gives the position of the column that a companion belongs to.

    That is the column whose name its own name begins with, or else the nearest one with numbers.
    """
    header = simple_name(table.columns[position].header)
    named = [number for number, name in value_names.items() if name and header.startswith(name + "_")]
    if named:
        return max(named, key=lambda number: len(value_names[number]))
    if kind != "limits" and _matches(header, "other_measures"):
        return None
    for number, name in value_names.items():
        if _RESULTS.search(name):
            return number

    def distance(number: int) -> tuple[int, bool]:
        # Remarks stand before their values, and units and limits after them.
        is_on_unusual_side = number < position if kind == "remarks" else number > position
        return abs(number - position), is_on_unusual_side

    numeric = [number for number in value_names if _has_numbers(table.columns[number])]
    return min(numeric, key=distance, default=None)


def _has_numbers(column: Column) -> bool:
    return any(_NUMBER.match(str(cell)) for cell in column.cells[:200])
