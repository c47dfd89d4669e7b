"""Splits a text file or a workbook into rows of cells."""

import csv
import io
import re
import zipfile
from collections.abc import Iterable
from datetime import date, time
from pathlib import Path

from seston.errors import InputError, suggest
from seston.model.reading.text import decode

MAX_CELLS = 50_000_000
MAX_COLUMNS = 20_000
MAX_UNPACKED_MEGABYTES = 2000

# A row's line in the file, and its cells. Empty rows are left out.
Rows = list[tuple[int, list[str]]]

# A cell between spaces: text in quotes, or a word with any units in brackets after it.
_WORD = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s?[(\[][^)\]]{0,80}[)\]])?|\S+')
# The same, but a date and the time after it are one cell.
_STAMP_OR_WORD = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4} \d\d?:\d\d\S*(?: [AaPp][Mm]\b)?|" + _WORD.pattern)
# A tab beside a comma is only padding.
_PADDED_COMMA = re.compile(r",\t+|\t+,(?!\d)")
# A decimal comma with spaces and another number after it, or a wide gap before the first comma.
_SPACED_DECIMALS = re.compile(r",\d+ +[-\d]|^\s*[^,\s][^,]* {2}")


def text_rows(content: bytes, path: Path) -> tuple[Rows, str]:
    """Splits a text file into rows, and also gives its delimiter. That is a space if it is any white space."""
    text = decode(content, path)
    lines = text.split("\n")
    delimiter = _delimiter(lines)
    check_cell_count(text.count(delimiter) + len(lines), path)
    rows = _spaced_rows(lines) if delimiter == " " else _delimited_rows(lines, delimiter, path)
    return rows, delimiter


def check_cell_count(count: int, path: Path) -> None:
    if count > MAX_CELLS:
        raise InputError(f"{path}: past the limit of {MAX_CELLS:,} cells. Split the file, or drop columns.")


def check_unpacked_size(size: int, limit_megabytes: int, path: Path) -> None:
    if size > limit_megabytes * 10**6:
        raise InputError(f"{path}: unpacks to more than the limit of {limit_megabytes} MB.")


def _delimiter(lines: list[str]) -> str:
    """Finds the first delimiter that most of the last lines have. Commas come last, as they may be decimal marks."""
    last_lines = [line for line in lines if line.strip(" \t,;") and not line.startswith("#")][-50:]
    unquoted = [re.sub(r'"[^"]*"', "", line[:5000]) for line in last_lines]
    numeric = [line for line in unquoted if re.search(r"\d", line)] or unquoted
    for candidate in ";|\t,":
        having_it = [line for line in numeric if candidate in _PADDED_COMMA.sub(",", line)]
        if len(having_it) <= len(numeric) / 2:
            continue
        if candidate == ",":
            header_has_commas = any("," in line for line in unquoted if line not in numeric)
            if not header_has_commas and all(map(_SPACED_DECIMALS.search, having_it)):
                return " "
        return candidate
    return " "


def _delimited_rows(lines: list[str], delimiter: str, path: Path) -> Rows:
    # A stray quote in a comment must not swallow the lines after it.
    safe_lines = (line.replace('"', "") if line.startswith("#") else line for line in lines)
    reader = csv.reader(safe_lines, delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for written in reader:
            cells = [cell.strip() for cell in written]
            if any(cells):
                rows.append((reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Look for an unclosed quote above it.") from None
    return rows


def _spaced_rows(lines: list[str]) -> Rows:
    rows = [(number, _STAMP_OR_WORD.findall(line)) for number, line in enumerate(lines, 1) if line.strip()]
    if _names_date_and_time_apart(rows):
        rows = [(number, _WORD.findall(lines[number - 1])) for number, _ in rows]
    return [(number, [cell.strip('"') for cell in cells]) for number, cells in rows]


def _names_date_and_time_apart(rows: Rows) -> bool:
    """Tells whether a header names both the date and the time, and so has one word more than the rows have cells."""
    for _, cells in rows[:50]:
        if len(cells) == len(rows[-1][1]) + 1 and {"date", "time"} <= {cell.lower() for cell in cells}:
            return True
    return False


def workbook_rows(content: bytes, path: Path, sheet: str) -> dict[str, Rows]:
    """Gives the rows of the named sheet, or else of all, by the sheet's name."""
    from python_calamine import CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(content)).infolist())
            check_unpacked_size(unpacked, MAX_UNPACKED_MEGABYTES, path)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if sheet and sheet not in book.sheet_names:
            raise InputError(f"{path}: there is no sheet {sheet!r}. {suggest(sheet, book.sheet_names)}")
        names = [sheet] if sheet else book.sheet_names
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # The reader is written in Rust, whose panics are no Exception.
        raise InputError(f"{path}: cannot be read as a workbook ({error}). Save it again, or as CSV.") from None
    return {name: _sheet_rows(values) for name, values in sheets.items()}


def _sheet_rows(values: Iterable[Iterable[object]]) -> Rows:
    texts = (list(map(cell_text, row)) for row in values)
    return [(number, cells) for number, cells in enumerate(texts, 1) if any(cells)]


def cell_text(value: object) -> str:
    """Writes the value of a cell as text that reads back as the same value."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return value.isoformat() if isinstance(value, date | time) else str(value).strip()
