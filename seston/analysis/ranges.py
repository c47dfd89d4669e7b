"""Reads the ranges of parameters that analyses are given."""

import math
from collections.abc import Mapping
from typing import Any

from seston.errors import InputError
from seston.messages import option
from seston.model.reading.plain import as_plain

Ranges = Mapping[str, str | tuple[float, float]]


def parse_ranges(given: Ranges | None, keyword: str) -> dict[str, tuple[float, float]]:
    """Gives the two ends by name, from the option with this keyword. A range is a pair, or text such as "0:1"."""
    plain = as_plain(given) or {}
    if not isinstance(plain, Mapping):
        raise InputError(f"{option(keyword)}: expected a dictionary of (low, high) by name, not {plain!r}.")
    return {name: _parse_range(ends, keyword, name) for name, ends in plain.items()}


def _parse_range(ends: Any, keyword: str, name: str) -> tuple[float, float]:
    place = option(keyword, name=name)
    try:
        low, high = map(float, ends.split(":") if isinstance(ends, str) else ends)
    except (TypeError, ValueError):
        example = option(keyword, ("LOW", "HIGH"), name=name)
        raise InputError(f"{place}: write its range as two numbers, as in {example}, not {ends!r}.") from None
    if not (low < high and math.isfinite(high - low)):
        raise InputError(f"{place}: the range {low:g} to {high:g} is empty or infinite. Give LOW below HIGH.")
    return low, high
