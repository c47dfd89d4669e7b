"""Finds the header, the units and the data among rows of cells."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from seston.errors import InputError
from seston.io.tables.cells import MAX_COLUMNS, Rows
from seston.io.tables.dates import looks_like_date
from seston.io.tables.header_units import is_row_of_units, split_units
from seston.io.tables.numerals import decimal_mark
from seston.io.tables.table import Column, Table

# A table's decimal mark is looked for in this many of its first rows.
ROWS_FOR_DECIMAL_MARK = 2000
_NUMBER = re.compile(r"(?:[<>] ?)?[-+−]?(?:\d{1,3}(?:[\s']\d{3})+(?:[.,]\d+)?|\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?")
# A data logger's row that says how each value was taken.
_PROCESSING = frozenset({"", "avg", "smp", "tot", "min", "max", "std"})


@dataclass(frozen=True)
class _DataShape:
    """The shape of a table's rows of data, as its last rows show it."""

    # The usual number of cells in a row.
    width: int
    # For each column, in how many of those rows it has a number or a date.
    filled: list[int]
    # The first column that is well filled. A row of data has a value in it.
    key: int
    # Whether that column has dates.
    dated: bool

    def is_data(self, cells: list[str]) -> bool:
        return len(cells) > max(self.key, 1) and is_value(cells[self.key]) and not _is_comment(cells)

    def could_be_header(self, cells: list[str]) -> bool:
        """Tells whether a row is no data, and has a word for nearly every column that has values."""
        columns_with_values = sum(count > 0 for count in self.filled)
        needed = min(max(2, columns_with_values - 1), self.width - 1)
        return sum(map(bool, cells)) >= needed and len(cells) > 1 and not self.is_data(cells)

    def could_begin_data(self, cells: list[str]) -> bool:
        """Tells whether a row is data, and not one of the facts about the site that may stand above a dated table."""
        if not self.is_data(cells):
            return False
        return not self.dated or len(cells) <= self.width or looks_like_date(cells[self.key])


def table_of(rows: Rows, label: str, delimiter: str = "") -> Table:
    """Makes a table from the rows of a text file or a sheet, leaving out the titles and comments around it."""
    rows = _from_last_table(rows)
    if not _last_rows_of_values(rows):
        rows = _without_number_signs(rows)
    shape = _shape_of_data(rows, label)
    first_data = _first_row_of_data(rows, shape, label)
    above = [cells for _, cells in rows[:first_data]]
    header_row = _header_row(above, shape)
    written_header, *below_header = above[header_row:]
    units = below_header[0] if below_header and is_row_of_units(below_header[0]) else []

    headers = [written_header[0].lstrip("# "), *written_header[1:]]
    if delimiter == " " and not headers[0]:
        headers = headers[1:]
    first_cells = [cells[0] for _, cells in rows[first_data : first_data + 2]]
    if len(headers) == shape.width - 1 and shape.filled[-1] and first_cells == ["1", "2"]:
        headers = ["", *headers]  # R numbers the rows in a column without a header.

    # Where files were joined, the header stands again among the data.
    body = [(line, cells) for line, cells in rows[first_data:] if not _is_comment(cells) and cells != written_header]
    for line, cells in body:
        if any(cells[len(headers) :]) and shape.is_data(cells):
            raise InputError(
                f"{label}, line {line}: {len(cells)} cells under a header of {len(headers)}. "
                "Look for a stray separator, or for decimal commas in a file that commas separate."
            )
    lines = np.array([line for line, _ in body])
    decimal_comma = decimal_mark([cell for _, cells in body[:ROWS_FOR_DECIMAL_MARK] for cell in cells])
    return Table(label, _columns(headers, units, body), lines, decimal_comma, delimiter)


def is_value(cell: str) -> bool:
    """Tells whether a cell looks like a number or a date."""
    return len(cell) < 60 and bool(_NUMBER.fullmatch(cell) or looks_like_date(cell))


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#")


def _has_values(cells: list[str]) -> bool:
    return any(map(is_value, cells[:50]))


def _from_last_table(rows: Rows) -> Rows:
    """Leaves out a table of sensors or of calibrations that stands above the dated one."""
    first_dated = len(rows)
    while first_dated and any(map(looks_like_date, rows[first_dated - 1][1][:6])):
        first_dated -= 1
    above = [cells for _, cells in rows[:first_dated]]
    with_values = [row for row, cells in enumerate(above) if _has_values(cells)]
    if first_dated == len(rows) or not with_values:
        return rows
    # Dates further up show that it is all one table. A version such as 1.0.1 is no date.
    if any(looks_like_date(cell) and len(cell) > 5 for row in with_values for cell in above[row][:6]):
        return rows

    # Only a header below the earlier values shows that a new table begins.
    width = len(rows[-1][1])
    wide = [row for row in range(with_values[-1] + 1, first_dated) if len(above[row]) >= width - 1]
    names_the_time = any(re.search("date|time", cell.lower()) for row in wide for cell in above[row])
    return rows[wide[0] :] if names_the_time else rows


def _last_rows_of_values(rows: Rows) -> list[list[str]]:
    last_rows = []
    for _, cells in reversed(rows):
        if not _is_comment(cells) and _has_values(cells):
            last_rows.append(cells)
            if len(last_rows) == 50:
                break
    return last_rows[::-1]


def _without_number_signs(rows: Rows) -> Rows:
    """Takes the sign off samples that are numbered #1, #2 and so on, which would pass for comments."""
    return [(line, [re.sub(r"^#(?=\d+$)", "", cells[0]), *cells[1:]]) for line, cells in rows]


def _shape_of_data(rows: Rows, label: str) -> _DataShape:
    last_rows = _last_rows_of_values(rows)
    if not last_rows:
        raise InputError(f"{label}: holds no rows of numbers. A table needs a header, a time column and values.")
    width, _ = Counter(map(len, last_rows)).most_common(1)[0]
    if width > MAX_COLUMNS:
        raise InputError(f"{label}: past the limit of {MAX_COLUMNS:,} columns. Put time down the rows.")
    filled = [sum(is_value(_cell(cells, column)) for cells in last_rows) for column in range(width)]
    key = next(column for column, count in enumerate(filled) if count >= max(filled) / 2)
    dated = all(looks_like_date(_cell(cells, key)) for cells in last_rows[-2:])
    return _DataShape(width, filled, key, dated)


def _cell(cells: list[str], column: int) -> str:
    """Gives a cell of a row, which is empty if the row is too short to have it."""
    return cells[column] if column < len(cells) else ""


def _first_row_of_data(rows: Rows, shape: _DataShape, label: str) -> int:
    """Finds the first row of data that has a possible header above it."""
    is_below_header = False
    for row, (_, cells) in enumerate(rows):
        if is_below_header and shape.could_begin_data(cells):
            return row
        is_below_header = is_below_header or shape.could_be_header(cells)
    raise InputError(f"{label}: found no header above the data. Name the columns, as in: date,temperature")


def _header_row(above: list[list[str]], shape: _DataShape) -> int:
    """Finds the header among the rows above the data. It is the last possible one, unless that is a row of units."""
    possible = [row for row, cells in enumerate(above) if shape.could_be_header(cells)]
    naming = [row for row in possible if not all(cell.lower() in _PROCESSING for cell in above[row])]
    uncommented = [row for row in naming if not _is_comment(above[row])]
    candidates = uncommented or naming or possible[:1]
    if len(candidates) > 1 and is_row_of_units(above[candidates[-1]]):
        return candidates[-2]
    return candidates[-1]


def _columns(headers: list[str], units_row: list[str], body: Rows) -> list[Column]:
    """Gives the columns that have a header or any cells. Units in a header win over those in the row of units."""
    columns = []
    for position, header in enumerate(headers):
        name, units = split_units(header)
        texts = np.array([_cell(cells, position) for _, cells in body], object)
        if header or any(texts):
            columns.append(Column(header, name, units or _cell(units_row, position).strip("()[] "), texts))
    return columns
