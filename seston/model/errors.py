"""The errors and the warning that Seston raises."""

import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice


class SestonError(Exception):
    """Any failure that Seston explains in words."""


class InputError(SestonError, ValueError):
    """A model, a data file or a setting is wrong. The command line exits with 2."""


class SimulationError(SestonError, RuntimeError):
    """A run could not go on: a bad rate, overflow, a failed write. The command line exits with 1."""


class SestonWarning(UserWarning):
    """The run goes on, but its result may not mean what was intended."""


def warn(message: str) -> None:
    warnings.warn(message, SestonWarning, stacklevel=2)


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that guesses which choice was meant, or else lists them."""
    by_case = {choice.lower(): choice for choice in choices}
    if close := get_close_matches(word.lower(), by_case, n=1):
        return f"Did you mean {by_case[close[0]]!r}?"
    if not by_case:
        return "There are none."
    return f"Choose from: {', '.join(islice(by_case.values(), 30))}{', ...' if len(by_case) > 30 else '.'}"
