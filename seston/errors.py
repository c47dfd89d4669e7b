"""The errors and the warning that Seston raises."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from itertools import islice

from seston.keywords import with_keywords


class SestonError(Exception):
    """Any failure that Seston explains in words."""

    def __str__(self) -> str:
        """Messages are written with flags, and the command line prints them as they are in `args`."""
        return with_keywords(super().__str__())


class InputError(SestonError, ValueError):
    """A model, a data file or a setting is wrong. The command line exits with 2."""


class SimulationError(SestonError, RuntimeError):
    """A run could not go on: a bad rate, overflow, a failed write. The command line exits with 1."""


class ResumableError(SimulationError):
    """The machines failed, not the model, so the run's checkpoint is kept."""


class SestonWarning(UserWarning):
    """The run goes on, but its result may not mean what was intended."""


_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)
_silent = ContextVar("silent", default=False)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Collects the warnings given meanwhile, for a result to keep. Each is given only once. It may be nested."""
    notes: list[str] = []
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)
        if (outer := _notes.get()) is not None:
            outer += notes


@contextmanager
def silenced() -> Iterator[None]:
    """For work that is done a second time, and has given its warnings already."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


def warn(message: str) -> None:
    if _silent.get():
        return
    if (notes := _notes.get()) is not None:
        if message in notes:
            return
        notes.append(message)
    warnings.warn(message, SestonWarning, stacklevel=_level_of_caller())


def _level_of_caller() -> int:
    """That of the user's line: the first that lies outside all of Seston's own, counted from `warn`."""
    frame, level, outermost = inspect.currentframe(), 0, 1
    while frame:
        outermost = level if frame.f_globals.get("__name__", "").partition(".")[0] == "seston" else outermost
        frame, level = frame.f_back, level + 1
    return outermost + 1


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that guesses which choice was meant, or else lists them."""
    by_case = {choice.lower(): choice for choice in choices}
    if close := get_close_matches(word.lower(), by_case, n=1):
        return f"Did you mean {by_case[close[0]]!r}?"
    if not by_case:
        return "There are none."
    return f"Choose from: {', '.join(islice(by_case.values(), 30))}{', ...' if len(by_case) > 30 else '.'}"
