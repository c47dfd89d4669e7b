"""Writes CSV that is safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from typing import Any


def as_csv(rows: Sequence[Mapping[str, object]]) -> bytes:
    """Writes rows as a table, with the byte-order mark by which Excel knows UTF-8. A row may lack some columns."""
    header = list(dict.fromkeys(key for row in rows for key in row))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(as_text, header))
    for row in rows:
        writer.writerow(as_text(row.get(key)) for key in header)
    return text.getvalue().encode("utf-8-sig")


def as_text(value: Any) -> Any:
    """Keeps a spreadsheet from taking text for a formula, even where it splits a line at semicolons or tabs."""
    if not isinstance(value, str):
        return value
    return re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[-=+@])", r"\1'", value)
