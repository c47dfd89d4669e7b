"""Plain tables and numbers for the terminal."""

import json
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from typing import Any

from seston.model.times import format_time


def emit(findings: Any, as_json: bool, lines: Callable[[Any], Iterable[str]]) -> None:
    print(json.dumps(findings, indent=2, allow_nan=False) if as_json else "\n".join(lines(findings)))


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> list[str]:
    """With an empty line above it. No name or number is ever cut short."""
    if not (body := list(rows)):
        return []
    widths = [max(map(len, column)) for column in zip(header, *body, strict=True)]
    ruled = [header, ["-" * width for width in widths], *body]
    return ["", *("  ".join(map(str.ljust, row, widths)).rstrip() for row in ruled)]


def figure(value: float | None, digits: int = 4) -> str:
    return "-" if value is None else f"{value:.{digits}g}"


def percent(share: float, sign: str = "") -> str:
    """It shows 0 or 100 only for exactly that."""
    decimals = next((n for n in range(1, 9) if 10**-n <= 100 * min(abs(share), 1 - abs(share))), 1)
    return f"{100 * share:{sign}.{decimals}f}%"


def interval(low: float | None, high: float | None, show: Callable[[Any], str] = figure) -> str:
    return f"{show(low)} to {show(high)}"


def moment(elapsed: float | None, findings: dict[str, Any]) -> str:
    if elapsed is None:
        return "not reached"
    if not findings["start"]:
        return f"{findings['time_unit']} {elapsed:.5g}"
    text = format_time(elapsed, findings["time_unit"], datetime.fromisoformat(findings["start"]))
    return text[:16]


def scenario_name(parameters: dict[str, float]) -> str:
    return ", ".join(f"{name}={value:g}" for name, value in parameters.items())
