"""A user's table, whatever it came from: named columns of cells."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.errors import InputError, suggest, warn
from seston.io.tables.numerals import AMBIGUOUS, decimal_mark, parse_number

# Loggers and agencies write these for a missing value.
MISSING_NUMBERS = (-999, -999.9, -6999, -7999, -9999, -9999.9, -9999.99, -99999)
_NOT_A_NUMBER = "is not a finite number. Correct it, or write NA for a missing value."
_MOST_HEADERS_LISTED = 60
_MOST_EXAMPLES = 12


@dataclass(frozen=True)
class Column:
    """One column of a table. Its header is split into a name and units.

    A text file or a workbook gives it only `texts`. NetCDF and Parquet give only `values` for what is not text.
    A DataFrame gives both for its numbers and dates, and then the texts are never parsed.
    """

    header: str
    name: str
    units: str
    # The cells as the user sees them, which filters compare and messages quote.
    texts: NDArray[np.object_] | None = None
    # The numbers or the dates, if they came as such.
    values: NDArray[Any] | None = None
    # Whether the dates in `values` had a time zone. They are then in UTC.
    zoned: bool = False

    @property
    def cells(self) -> NDArray[Any]:
        """The texts, or else the values."""
        cells = self.values if self.texts is None else self.texts
        assert cells is not None
        return cells

    @property
    def is_text(self) -> bool:
        """Tells whether its numbers or dates must be read from text."""
        return self.values is None

    @property
    def has_typed_dates(self) -> bool:
        return self.values is not None and self.values.dtype.kind == "M"

    @property
    def examples(self) -> str:
        """The first of its distinct cells, as a message lists them."""
        return _listed(list(dict.fromkeys(map(str, self.cells))), _MOST_EXAMPLES)

    def rows(self, chosen: NDArray[np.bool_]) -> "Column":
        texts = None if self.texts is None else self.texts[chosen]
        values = None if self.values is None else self.values[chosen]
        return replace(self, texts=texts, values=values)


# The ways in which a user may name a column, the most exact first.
_SPELLINGS: tuple[Callable[[Column], str], ...] = (
    lambda column: column.header,
    lambda column: column.name,
    lambda column: f"{column.name} {column.units}",
)


@dataclass(frozen=True)
class Table:
    """The columns of one file, one sheet or one DataFrame. `label` is what messages call it."""

    label: str
    columns: Sequence[Column]
    # The line or row of the file that each row came from.
    lines: NDArray[np.int64]
    # These two tell what "1,234" and "1.234" are: the decimal mark that any cell shows, and what separates cells.
    decimal_comma: bool | None = None
    delimiter: str = ""

    def find(self, wanted: str) -> Column | None:
        """Finds a column by its header or its name. Case and punctuation matter only to tell two apart."""
        for simplify in (str.strip, simple_name):
            simplified = simplify(wanted)
            if not simplified:
                continue
            for spelling in _SPELLINGS:
                matches = [column for column in self.columns if simplify(spelling(column)) == simplified]
                if len(matches) > 1:
                    headers = " and ".join(repr(column.header) for column in matches)
                    raise InputError(f"{self.label}: {wanted!r} could mean {headers}. Give them distinct names.")
                if matches:
                    return matches[0]
        return None

    def column(self, wanted: str) -> Column:
        """Finds a column as `find` does, but it is an error if there is none."""
        if column := self.find(wanted):
            return column
        hint = suggest(wanted, (column.name for column in self.columns))
        if hint.startswith("Did"):
            hint += f" The columns are {self.listing}."
        raise InputError(f"{self.label}: there is no column {wanted!r}. {hint}")

    @property
    def listing(self) -> str:
        """The headers, as a message lists them."""
        return _listed([column.header for column in self.columns], _MOST_HEADERS_LISTED)

    def rows(self, chosen: NDArray[np.bool_]) -> "Table":
        """Gives the table of some of the rows."""
        return replace(self, columns=[column.rows(chosen) for column in self.columns], lines=self.lines[chosen])

    def place(self, column: Column, row: int) -> str:
        """Gives the words that lead the user to a cell."""
        return f"{self.label}, line {self.lines[row]}, column {column.header!r}"

    def numbers(self, column: Column, *, strict: bool = True, complaint: str = _NOT_A_NUMBER) -> Floats:
        """Gives a column's numbers, with NaN where one is missing.

        Any other cell that is no number is an error, which makes the `complaint`. Without `strict` it is NaN too.
        """
        if column.has_typed_dates:
            if strict:
                raise InputError(f"{self.label}: column {column.header!r} holds dates, not numbers.")
            return np.full(len(self.lines), np.nan)
        if column.values is not None:
            numbers = column.values.astype(float)
        else:
            decimal_comma = self._comma_is_decimal(column)
            numbers = np.array([parse_number(cell, decimal_comma) for cell in column.cells], float)
        unreadable = np.isinf(numbers)
        if strict and unreadable.any():
            row = int(np.argmax(unreadable))
            raise InputError(f"{self.place(column, row)}: {str(column.cells[row])[:80]!r} {complaint}")
        return np.where(np.isin(numbers, MISSING_NUMBERS) | unreadable, np.nan, numbers)

    def _comma_is_decimal(self, column: Column) -> bool:
        """Tells whether the decimal mark in a column of text is a comma. It warns if it has to guess."""
        shown = decimal_mark(column.cells)
        if shown is not None:
            return shown
        example = next(filter(AMBIGUOUS.fullmatch, column.cells), None)
        if example is None:
            return False

        # Whole hundreds beside it show that the mark sets off thousands.
        has_hundreds = any(re.fullmatch(r"[-+]?[1-9]\d\d", cell) for cell in column.cells)
        if "," in example:
            if self.decimal_comma is not None:
                return self.decimal_comma
            if self.delimiter in (";", ",", ""):
                return self.delimiter == ";"
            self._warn_of_mark(column, example, thousands=has_hundreds)
            return not has_hundreds
        if self.delimiter and (self.decimal_comma or (has_hundreds and self.delimiter == ";")):
            self._warn_of_mark(column, example, thousands=True)
            return True
        return False

    def _warn_of_mark(self, column: Column, example: str, *, thousands: bool) -> None:
        meaning = "setting off thousands" if thousands else "a decimal mark"
        warn(f"{self.label}: the mark in {example!r} (column {column.header!r}) was read as {meaning}.")


def simple_name(name: str) -> str:
    """Gives a name in small letters, with single underscores between its words."""
    return re.sub(r"[\W_]+", "_", name.casefold()).strip("_")


def _listed(items: list[str], most: int) -> str:
    return ", ".join(items if len(items) <= most else [*items[:most], "..."])
