"""Plain tables for the terminal."""

import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any


def emit(findings: Any, as_json: bool, lines: Callable[[Any], Iterable[str]]) -> None:
    print(json.dumps(findings, indent=2, allow_nan=False) if as_json else "\n".join(lines(findings)))


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> list[str]:
    """With an empty line above it. No name or number is ever cut short."""
    if not (body := list(rows)):
        return []
    widths = [max(map(len, column)) for column in zip(header, *body, strict=True)]
    ruled = [header, ["-" * width for width in widths], *body]
    return ["", *("  ".join(map(str.ljust, row, widths)).rstrip() for row in ruled)]
