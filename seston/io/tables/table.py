"""A user's table, whatever file it came from: named columns of cells."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.errors import InputError, suggest, warn
from seston.io.tables.vocabulary import MISSING_WORDS, WORDS, ZERO_WORDS

MISSING_NUMBERS = (-999, -999.9, -6999, -7999, -9999, -9999.9, -9999.99, -99999)
_GROUPED = r"[-+]?[1-9]\d{0,2}(?:%s\d{3})+"


@dataclass(frozen=True)
class Column:
    header: str
    name: str
    units: str
    # Text, or else numbers or dates if the file knew them as such.
    cells: NDArray[Any]


@dataclass(frozen=True)
class Table:
    label: str
    columns: Sequence[Column]
    # The line or row of the file that each row came from.
    lines: NDArray[np.int64]
    # These two tell what "1,234" and "1.234" are: the decimal mark that any cell shows, and what separates cells.
    decimal_comma: bool | None = None
    delimiter: str = ""

    def find(self, wanted: str) -> Column | None:
        """A column by its header or its name. Case and punctuation matter only to tell two apart."""
        for simplify in (str.strip, simple_name):
            for spelling in ("{0.header}", "{0.name}", "{0.name} {0.units}"):
                found = [c for c in self.columns if simplify(spelling.format(c)) == simplify(wanted) != ""]
                if len(found) > 1:
                    headers = " and ".join(repr(column.header) for column in found)
                    raise InputError(f"{self.label}: {wanted!r} could mean {headers}. Give them distinct names.")
                if found:
                    return found[0]
        return None

    def column(self, wanted: str) -> Column:
        if column := self.find(wanted):
            return column
        hint = suggest(wanted, (column.name for column in self.columns))
        listed = f"{hint} The columns are {self.listing}." if hint.startswith("Did") else hint
        raise InputError(f"{self.label}: there is no column {wanted!r}. {listed}")

    def about(self, column: Column, kind: str) -> Column | None:
        """The column that has this column's "units", "remarks" or "limits"."""
        names = [simple_name(each.header) for each in self.columns]
        place = next(n for n, each in enumerate(self.columns) if each.header == column.header)
        patterns = WORDS["columns"]
        helpers = {
            n
            for n, name in enumerate(names)
            if any(re.search(patterns[k], name) for k in ("units", "remarks", "limits"))
        }
        values = {n: simple_name(each.name) for n, each in enumerate(self.columns) if n not in helpers}
        found = []
        for n in sorted(helpers - {place}):
            if re.search(patterns[kind], names[n]) and (kind == "limits") == bool(
                re.search(patterns["limits"], names[n])
            ):
                if kind == "limits" and re.search("type|name|" + patterns["units"], names[n]):
                    continue
                # It belongs to the column that its name begins with, or else to the nearest one with numbers.
                named = [k for k, name in values.items() if name and names[n].startswith(name + "_")]
                if not named and kind != "limits" and re.search(patterns["other_measures"], names[n]):
                    continue
                if max(named, key=lambda k: len(values[k]), default=self._nearest_value(n, values, kind)) == place:
                    found.append(self.columns[n])
        return found[0] if found else None

    def _nearest_value(self, place: int, values: Mapping[int, str], kind: str) -> int | None:
        """A long table has one column of results. In a wide one, remarks stand before their values."""
        if results := [
            n for n, name in values.items() if re.search("^(result_?(measure_?value|va|value)?|value|wert)$", name)
        ]:
            return results[0]
        numeric = [
            n for n in values if any(re.match(r"[-<>]? ?[\d.,]+$", str(cell)) for cell in self.columns[n].cells[:200])
        ]
        return min(numeric, key=lambda n: (abs(n - place), (n < place) == (kind == "remarks")), default=None)

    @property
    def listing(self) -> str:
        return ", ".join(column.header for column in self.columns[:60]) + ", ..." * (len(self.columns) > 60)

    def rows(self, chosen: NDArray[np.bool_]) -> "Table":
        columns = [replace(column, cells=column.cells[chosen]) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[chosen])

    def place(self, column: Column, row: int) -> str:
        return f"{self.label}, line {self.lines[row]}, column {column.header!r}"

    def numbers(self, column: Column, *, strict: bool = True) -> Floats:
        """NaN where missing. Any other cell that is no number is an error, or without `strict` also NaN."""
        if column.cells.dtype.kind == "M":
            raise InputError(f"{self.label}: column {column.header!r} holds dates, not numbers.")
        if column.cells.dtype.kind in "fiub":
            values = column.cells.astype(float)
        else:
            comma = self._comma_is_decimal(column)
            values = np.array([_number(cell, comma) for cell in column.cells], float)
        if strict and np.isinf(values).any():
            row = int(np.argmax(np.isinf(values)))
            raise InputError(
                f"{self.place(column, row)}: {str(column.cells[row])[:80]!r} is not a finite number. "
                "Correct it, or write NA for a missing value."
            )
        return np.where(np.isin(values, MISSING_NUMBERS) | np.isinf(values), np.nan, values)

    def _comma_is_decimal(self, column: Column) -> bool:
        if (shown := decimal_mark(column.cells)) is not None:
            return shown
        grouped = re.compile(_GROUPED % "[.,]")
        if not (example := next(filter(grouped.fullmatch, column.cells), "")):
            return False
        # Whole hundreds beside it show that the mark sets off thousands.
        hundreds = any(re.fullmatch(r"[-+]?[1-9]\d\d", cell) for cell in column.cells)
        if "," in example:
            known = {";": True, ",": False, "": False}.get(self.delimiter)
            if (known := known if self.decimal_comma is None else self.decimal_comma) is not None:
                return known
            thousands = hundreds
        elif self.delimiter and (self.decimal_comma or (hundreds and self.delimiter == ";")):
            thousands = True
        else:
            return False
        meaning = "setting off thousands" if thousands else "a decimal mark"
        warn(f"{self.label}: the mark in {example!r} (column {column.header!r}) was read as {meaning}.")
        return ("," in example) != thousands


def decimal_mark(cells: Sequence[str] | NDArray[Any]) -> bool | None:
    """Whether the decimal mark is a comma, if any cell shows it: "1,234" and "1.234" do not."""
    for mark, other in (",.", ".,"):
        telling = re.compile(rf"(?!{_GROUPED % re.escape(mark)}$)[-+−]?[\d{other}\s']*\{mark}\d+(?:[eE][-+]?\d+)?")
        if any(mark in cell and telling.fullmatch(cell) for cell in cells):
            return mark == ","
    return None


def simple_name(name: str) -> str:
    return re.sub(r"[\W_]+", "_", name.casefold()).strip("_")


def _number(cell: str, decimal_comma: bool) -> float:
    """Infinite if it is no number."""
    if cell.lower() in MISSING_WORDS or cell.lower() in ZERO_WORDS:
        return np.nan if cell.lower() in MISSING_WORDS else 0.0
    mark, grouping = ",." if decimal_comma else ".,"
    if not cell.isascii() or " " in cell or grouping in cell:
        whole, point, rest = cell.replace("−", "-").partition(mark)
        if re.fullmatch(_GROUPED % rf"[\s'{grouping}]", whole):
            whole = re.sub(r"[^-+\d]", "", whole)
        cell = whole + point + rest
    try:
        return np.inf if "_" in cell else float(cell.replace(mark, "."))
    except ValueError:
        return np.inf
