"""Reads numbers as people write them, with a point or a comma for the decimal mark, and with thousands set off."""

import math
import re
from collections.abc import Collection

from seston.io.tables.vocabulary import MISSING_WORDS, ZERO_WORDS


def _grouped_by(mark: str) -> str:
    """Gives the pattern of a whole number whose thousands are set off by what the pattern `mark` matches."""
    return rf"[-+]?[1-9]\d{{0,2}}(?:{mark}\d{{3}})+"


# In "1,234" and "1.234", the mark may be a decimal one, or may set off thousands.
AMBIGUOUS = re.compile(_grouped_by("[.,]"))


def decimal_mark(cells: Collection[str]) -> bool | None:
    """Tells whether the decimal mark is a comma. It gives None if no cell shows that beyond doubt."""
    for mark, grouping in ((",", "."), (".", ",")):
        not_ambiguous = rf"(?!{_grouped_by(re.escape(mark))}$)"
        decimal = re.compile(rf"{not_ambiguous}[-+−]?[\d{grouping}\s']*\{mark}\d+(?:[eE][-+]?\d+)?")
        if any(mark in cell and decimal.fullmatch(cell) for cell in cells):
            return mark == ","
    return None


def parse_number(cell: str, decimal_comma: bool) -> float:
    """Reads a cell as a number. It gives NaN if the value is missing, and infinity if the cell is no number."""
    word = cell.lower()
    if word in MISSING_WORDS:
        return math.nan
    if word in ZERO_WORDS:
        return 0.0
    mark = "," if decimal_comma else "."
    grouping = "." if decimal_comma else ","
    if not cell.isascii() or " " in cell or grouping in cell:
        whole, point, fraction = cell.replace("−", "-").partition(mark)
        if re.fullmatch(_grouped_by(rf"[\s'{grouping}]"), whole):
            whole = re.sub(r"[^-+\d]", "", whole)
        cell = whole + point + fraction
    if "_" in cell:  # Python would read 1_000.
        return math.inf
    try:
        return float(cell.replace(mark, "."))
    except ValueError:
        return math.inf
