"""The errors and the warning that Seston raises."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from itertools import islice

from seston.keywords import with_keywords
from seston.messages import worded

MOST_LISTED = 30


class _Message(Exception):
    """An error or a warning. Its text is worded for the front end, and `template` is what that was made from."""

    def __init__(self, template: str = "") -> None:
        super().__init__(worded(template))
        self.template = template


class SestonError(_Message):
    """Any failure that Seston explains in words."""

    def __str__(self) -> str:
        return with_keywords(super().__str__())


class InputError(SestonError, ValueError):
    """A model, a data file or a setting is wrong. The command line exits with 2."""


class SimulationError(SestonError, RuntimeError):
    """A run could not go on: a bad rate, overflow, a failed write. The command line exits with 1."""


class ResumableError(SimulationError):
    """The machines failed, not the model, so the run's checkpoint is kept."""


class SestonWarning(_Message, UserWarning):
    """The run goes on, but its result may not mean what was intended."""


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)
_silent = ContextVar("silent", default=False)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Collects the templates of the warnings that are given meanwhile, for an answer or a result to keep.

    Each is given only once. Collections may be nested, and the outer one then gets the warnings of the inner one.
    """
    templates: list[str] = []
    token = _collected.set(templates)
    try:
        yield templates
    finally:
        _collected.reset(token)
        outer = _collected.get()
        if outer is not None:
            outer.extend(template for template in templates if template not in outer)


@contextmanager
def silenced() -> Iterator[None]:
    """Drops the warnings of work that is done a second time, and has given them already."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


def warn(template: str) -> None:
    """Gives a warning to the user, and to the collection that is open. Every warning goes through here."""
    if _silent.get():
        return
    collected = _collected.get()
    if collected is not None:
        if template in collected:
            return
        collected.append(template)
    warnings.warn(SestonWarning(template), stacklevel=_level_of_caller())


def _level_of_caller() -> int:
    """Finds the stack level of the user's line, which is the first outside all of Seston's, counted from `warn`."""
    frame = inspect.currentframe()
    level = 0
    outermost = 1
    while frame:
        if frame.f_globals.get("__name__", "").partition(".")[0] == "seston":
            outermost = level
        frame = frame.f_back
        level += 1
    return outermost + 1


def suggest(word: str, choices: Iterable[str]) -> str:
    """Writes a sentence that guesses which choice was meant, or else lists the choices."""
    by_case = {choice.lower(): choice for choice in choices}
    if close := get_close_matches(word.lower(), by_case, n=1):
        return f"Did you mean {by_case[close[0]]!r}?"
    if not by_case:
        return "There are none."
    listed = ", ".join(islice(by_case.values(), MOST_LISTED))
    return f"Choose from: {listed}, ..." if len(by_case) > MOST_LISTED else f"Choose from: {listed}."
