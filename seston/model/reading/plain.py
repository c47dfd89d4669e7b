"""Turns what a notebook gives, such as a Series, an array or a generator, into plain Python."""

from collections.abc import Iterable, Mapping
from datetime import timedelta
from os import PathLike
from typing import Any

import numpy as np


def as_plain(value: Any) -> Any:
    """Dictionaries, lists, numbers, text and times. A Series is a dictionary if its labels are text."""
    if hasattr(value, "to_series") and getattr(value, "ndim", 0) == 1 and hasattr(value, "dims"):
        value = value.to_series()
    labelled = hasattr(value, "iloc") and all(isinstance(label, str) for label in value.keys())  # noqa: SIM118
    if isinstance(value, Mapping) or labelled:
        return {as_plain(key): as_plain(part) for key, part in value.items()}
    if hasattr(value, "__array__"):
        if (array := np.asarray(value)).dtype.kind in "mM":
            array = array.astype(f"{array.dtype.kind}8[us]")
        found = array.tolist()
        return [as_plain(part) for part in found] if array.dtype == object and array.ndim else found
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | PathLike):
        return [as_plain(part) for part in value]
    if hasattr(value, "to_pydatetime"):
        return value.to_pydatetime()
    return value.to_pytimedelta() if isinstance(value, timedelta) and hasattr(value, "to_pytimedelta") else value
