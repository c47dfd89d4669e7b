"""The errors and the warning that Seston raises."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import islice

from seston.messages import worded

MOST_LISTED = 30


class _Message(Exception):
    """An error or a warning. Its text is worded for the front end, and `template` is what that was made from."""

    def __init__(self, template: object = "") -> None:
        super().__init__(worded(str(template)))
        self.template = str(template)


class SestonError(_Message):
    """Any failure that Seston explains in words."""


class InputError(SestonError, ValueError):
    """A model, a data file or a setting is wrong. The command line exits with 2."""


class SimulationError(SestonError, RuntimeError):
    """A run could not go on: a bad rate, overflow, a failed write. The command line exits with 1."""


class ResumableError(SimulationError):
    """The machines failed, not the model, so the run's checkpoint is kept."""


class SestonWarning(_Message, UserWarning):
    """The run goes on, but its result may not mean what was intended."""


def _give_to_user(template: str) -> None:
    warnings.warn(SestonWarning(template), stacklevel=_level_of_caller())


@dataclass(frozen=True)
class _Route:
    """The way that a warning takes: into every collection that is open, and then to `give`."""

    collections: tuple[list[str], ...]
    give: Callable[[str], None]


_STRAIGHT_TO_USER = _Route((), _give_to_user)
_route = ContextVar("route", default=_STRAIGHT_TO_USER)


@contextmanager
def _routed(route: _Route) -> Iterator[None]:
    token = _route.set(route)
    try:
        yield
    finally:
        _route.reset(token)


def warn(template: str) -> None:
    """Gives a warning to the user, and to the collections that are open. Every warning goes through here."""
    route = _route.get()
    is_repeated = any(template in collection for collection in route.collections)
    for collection in route.collections:
        if template not in collection:
            collection.append(template)
    if not is_repeated:
        route.give(template)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Collects the templates of the warnings that are given meanwhile, for an answer or a result to keep.

    Each is given only once. Collections may be nested, and the outer one then gets the warnings of the inner one too.
    """
    templates: list[str] = []
    route = _route.get()
    with _routed(replace(route, collections=(*route.collections, templates))):
        yield templates


@contextmanager
def postponed_warnings() -> Iterator[None]:
    """Gives the warnings to the user only at the end, though they are collected at once.

    Finished work is stored meanwhile, so that a user who turns warnings into errors does not lose it.
    """
    waiting: list[str] = []
    route = _route.get()
    with _routed(replace(route, give=waiting.append)):
        yield
    for template in waiting:
        route.give(template)


@contextmanager
def silenced() -> Iterator[list[str]]:
    """Keeps warnings from the user and from the open collections, and collects their templates apart.

    It serves for work that is done a second time, and has given its warnings already.
    """
    templates: list[str] = []
    with _routed(_Route((templates,), give=lambda _: None)):
        yield templates


def _level_of_caller() -> int:
    """Finds the stack level of the user's line, which is the first outside all of Seston's, counted from the caller."""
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
