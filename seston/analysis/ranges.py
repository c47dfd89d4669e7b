"""Reads the ranges and the shares that analyses are given."""

import math
from collections.abc import Mapping

from seston.errors import InputError
from seston.model.reading.plain import as_plain

Ranges = Mapping[str, str | tuple[float, float]]


def parse_ranges(given: Ranges | None, flag: str) -> dict[str, tuple[float, float]]:
    if not isinstance((given := as_plain(given)) or {}, Mapping):
        raise InputError(f"{flag}: expected a dictionary of (low, high) by name, not {given!r}.")
    ranges = {}
    for name, ends in (given or {}).items():
        try:
            low, high = map(float, ends.split(":") if isinstance(ends, str) else ends)
        except (TypeError, ValueError):
            raise InputError(f"{flag} {name}: write its range as two numbers, LOW:HIGH, not {ends!r}.") from None
        if not (low < high and math.isfinite(high - low)):
            raise InputError(f"{flag} {name}: the range {low:g} to {high:g} is empty or infinite. Give LOW below HIGH.")
        ranges[name] = low, high
    return ranges
