"""Plain tables for the terminal."""

import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any


def emit(findings: Any, as_json: bool, lines: Callable[[Any], Iterable[str]]) -> None:
    """Prints a command's findings, as JSON or as the lines that `lines` makes of them."""
    if as_json:
        print(json.dumps(findings, indent=2, allow_nan=False))
    else:
        print("\n".join(lines(findings)))


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> list[str]:
    """Gives the lines of a table, with an empty line above it, or no lines if it has no rows.

    No name or number is ever cut short.
    """
    body = list(rows)
    if not body:
        return []
    widths = [max(map(len, column)) for column in zip(header, *body, strict=True)]
    rule = ["-" * width for width in widths]
    lines = [""]
    for row in (header, rule, *body):
        cells = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
        lines.append("  ".join(cells).rstrip())
    return lines
