"""Splits a text file or a workbook into rows of cells."""

import csv
import io
import re
import zipfile
from datetime import date, time
from pathlib import Path

from seston.errors import InputError, suggest
from seston.model.reading.text import decode

MAX_CELLS = 50_000_000
MAX_COLUMNS = 20_000
MAX_UNPACKED_MEGABYTES = 2000

# A row's line in the file, and its cells. Empty rows are left out.
Rows = list[tuple[int, list[str]]]

_WORD = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s?[(\[][^)\]]{0,80}[)\]])?|\S+')
_STAMP = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4} \d\d?:\d\d\S*(?: [AaPp][Mm]\b)?|" + _WORD.pattern)


def text_rows(content: bytes, path: Path) -> tuple[Rows, str]:
    """The rows, and the delimiter: a space if it is white space."""
    text = decode(content, path)
    lines = text.split("\n")
    delimiter = _delimiter(lines)
    if text.count(delimiter) + len(lines) > MAX_CELLS:
        raise InputError(f"{path}: past the limit of {MAX_CELLS:,} cells. Split the file, or drop columns.")
    if delimiter == " ":
        return _spaced_rows(lines), delimiter
    # A stray quote in a comment must not swallow the lines after it.
    plain = (line.replace('"', "") if line.startswith("#") else line for line in lines)
    reader, rows = csv.reader(plain, delimiter=delimiter, skipinitialspace=True), []
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                rows.append((reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Look for an unclosed quote above it.") from None
    return rows, delimiter


def _delimiter(lines: list[str]) -> str:
    """The first candidate that most of the last lines have. Commas come last, since they may be decimal marks."""
    body = [line[:5000] for line in lines if line.strip(" \t,;") and not line.startswith("#")][-50:]
    body = [re.sub(r'"[^"]*"', "", line) for line in body]
    numeric = [line for line in body if re.search(r"\d", line)] or body
    for candidate in ";|\t,":
        # A tab beside a comma is only padding.
        found = [line for line in numeric if candidate in re.sub(r",\t+|\t+,(?!\d)", ",", line)]
        if len(found) > len(numeric) / 2:
            spaced = candidate == "," and all(re.search(r",\d+ +[-\d]|^\s*[^,\s][^,]* {2}", line) for line in found)
            return " " if spaced and not any("," in line for line in body if line not in numeric) else candidate
    return " "


def _spaced_rows(lines: list[str]) -> Rows:
    rows = [(number, _STAMP.findall(line)) for number, line in enumerate(lines, 1) if line.strip()]
    # A header that names the date and the time apart has one word more than the rows.
    if rows and any(len(cells) == len(rows[-1][1]) + 1 and _names_date_and_time(cells) for _, cells in rows[:50]):
        rows = [(number, _WORD.findall(lines[number - 1])) for number, _ in rows]
    return [(number, [cell.strip('"') for cell in cells]) for number, cells in rows]


def _names_date_and_time(cells: list[str]) -> bool:
    return {"date", "time"} <= {cell.lower() for cell in cells}


def workbook_rows(content: bytes, path: Path, sheet: str) -> dict[str, Rows]:
    """Of the named sheet, or else of all."""
    from python_calamine import CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(content)).infolist())
            if unpacked > MAX_UNPACKED_MEGABYTES * 10**6:
                raise InputError(f"{path}: unpacks to more than the limit of {MAX_UNPACKED_MEGABYTES} MB.")
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if sheet and sheet not in book.sheet_names:
            raise InputError(f"{path}: there is no sheet {sheet!r}. {suggest(sheet, book.sheet_names)}")
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in ([sheet] if sheet else book.sheet_names)
        }
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # The reader is written in Rust, whose panics are no Exception.
        raise InputError(f"{path}: cannot be read as a workbook ({error}). Save it again, or as CSV.") from None
    return {
        name: [(number, cells) for number, row in enumerate(values, 1) if any(cells := list(map(cell_text, row)))]
        for name, values in sheets.items()
    }


def cell_text(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return value.isoformat() if isinstance(value, date | time) else str(value).strip()
