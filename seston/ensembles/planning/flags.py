"""How a keyword of a Python function is written and checked as a flag. It imports nothing heavy, so help is quick."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from seston.errors import InputError


@dataclass(frozen=True)
class Flag:
    """The description of one flag: how the help shows it, and which values it takes."""

    # What stands for its value in the help. A switch has none. With "NAME=", its values become a dictionary.
    metavar: str
    help: str
    panel: str | None = None
    kind: type = str
    repeats: bool = False
    required: bool = False
    # Whether it is a switch that turns its keyword off.
    negated: bool = False
    # The least and the greatest value of a whole number.
    limits: tuple[int, int] | None = None

    @property
    def is_dictionary(self) -> bool:
        return self.metavar.startswith("NAME=")


def whole_number(value: Any, place: str, low: int, high: int) -> int:
    """Reads a whole number from `low` to `high`, which may be given as a float or as a scalar of NumPy."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    is_whole = isinstance(value, Integral) or (isinstance(value, Real) and math.isfinite(value) and value % 1 == 0)
    if not (is_whole and low <= int(value) <= high):
        raise InputError(f"{place}: must be a whole number from {low} to {high:,}, not {value!r}.")
    return int(value)


def parse_share(given: str | float, place: str) -> float:
    """Reads a share that is above 0 and at most 1, from "10%" or 0.1."""
    text = str(float(given) if hasattr(given, "shape") else given).strip()
    scale = 100 if text.endswith("%") else 1
    try:
        share = float(text.removesuffix("%")) / scale
    except ValueError:
        share = math.nan
    if not 0 < share <= 1:
        raise InputError(f"{place}: must be above 0 and at most 100%, as in 10% or 0.1, not {given!r}.")
    return share
