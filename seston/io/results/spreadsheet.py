"""Writes CSV that is safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from typing import Any


def as_csv(rows: Sequence[Mapping[str, object]]) -> bytes:
    """With the byte-order mark by which Excel knows UTF-8."""
    text, header = io.StringIO(), list({key: None for row in rows for key in row})
    csv.writer(text).writerows(map(as_text, line) for line in (header, *(map(row.get, header) for row in rows)))
    return text.getvalue().encode("utf-8-sig")


def as_text(value: Any) -> Any:
    """Text stays text, however it begins, and wherever a spreadsheet that expects semicolons or tabs splits it."""
    if not isinstance(value, str):
        return value
    return re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[-=+@])", r"\1'", value)
