"""Turns what a notebook gives, such as a Series, an array or a generator, into plain Python."""

from collections.abc import Iterable, Mapping
from datetime import timedelta
from os import PathLike
from typing import Any

import numpy as np


def as_plain(value: Any) -> Any:
    """Gives a value as dictionaries, lists, numbers, text and times.

    A Series is a dictionary if its labels are different texts. Any other is a list, so that no value is lost.
    """
    if _is_flat_data_array(value):
        value = value.to_series()
    if isinstance(value, Mapping) or _is_labelled_by_text(value):
        return {as_plain(key): as_plain(part) for key, part in value.items()}
    if hasattr(value, "__array__"):
        return _plain_array(np.asarray(value))
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | PathLike):
        return [as_plain(part) for part in value]
    if hasattr(value, "to_pydatetime"):
        return value.to_pydatetime()
    if isinstance(value, timedelta) and hasattr(value, "to_pytimedelta"):
        return value.to_pytimedelta()
    return value


def _is_flat_data_array(value: Any) -> bool:
    return hasattr(value, "to_series") and hasattr(value, "dims") and getattr(value, "ndim", 0) == 1


def _is_labelled_by_text(value: Any) -> bool:
    """Tells whether this is a Series or a DataFrame whose labels are all text, and all different."""
    if not hasattr(value, "iloc"):
        return False
    labels = value.keys()
    return labels.is_unique and all(isinstance(label, str) for label in labels)


def _plain_array(array: np.ndarray) -> Any:
    if array.dtype.kind in "mM":  # Finer times than microseconds would become whole numbers.
        array = array.astype(f"{array.dtype.kind}8[us]")
    if array.dtype == object and array.ndim:
        return [as_plain(part) for part in array.tolist()]
    return array.tolist()
