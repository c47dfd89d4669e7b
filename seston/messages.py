"""Lets a message refer to an option or a command, which each front end then words in its own way.

A template is the text of a message with such references in it. It is ordinary text, so it can be joined with other
text, sent back from a worker, and stored in a result. It is worded only at the moment when a user is given it.
"""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol

# True stands for a switch that is on, and a pair for a range.
Value = bool | float | str | tuple[float | str, float | str] | None

# These two characters are reserved by Unicode for a program's internal use, so users' text does not hold them.
_OPEN = "\ufdd0"
_CLOSE = "\ufdd1"
_REFERENCE = re.compile(f"{_OPEN}([ -~]*){_CLOSE}")


def option(keyword: str, value: Value = None, *, name: str | None = None) -> str:
    """Refers to the option that has this keyword in Python. `name` chooses one entry of a dictionary.

    | Reference                               | In Python               | On the command line |
    | option("step")                          | `step`                  | --step              |
    | option("resume", True)                  | resume=True             | --resume            |
    | option("method", "euler")               | method="euler"          | --method euler      |
    | option("parameters", name="k")          | parameters["k"]         | --set k             |
    | option("fit", (0, 1), name="k")         | fit={"k": (0, 1)}       | --fit k=0:1         |
    """
    return _reference("option", keyword, value, None if name is None else str(name))


def command(name: str) -> str:
    """Refers to a command, which is a function in Python."""
    return _reference("command", name)


def is_option(template: str) -> bool:
    """Tells whether a template begins with a reference, as the place of a value that an option gave does."""
    return template.startswith(_OPEN)


def _reference(*parts: object) -> str:
    return _OPEN + json.dumps(parts) + _CLOSE


class FrontEnd(Protocol):
    """Words the references in messages."""

    def option(self, keyword: str, value: Value, name: str | None) -> str: ...

    def command(self, name: str) -> str: ...


class Python:
    """The front end of the package's functions, which words options as keywords."""

    def option(self, keyword: str, value: Value, name: str | None) -> str:
        if value is None:
            return f"`{keyword}`" if name is None else f"{keyword}[{_quoted(name)}]"
        if name is None:
            return f"{keyword}={_literal(value)}"
        return f"{keyword}={{{_quoted(name)}: {_literal(value)}}}"

    def command(self, name: str) -> str:
        return f"`seston.{name}`"


def _literal(value: Value) -> str:
    if isinstance(value, tuple):
        return f"({value[0]}, {value[1]})"
    if isinstance(value, str) and not re.fullmatch(r"-?\d+(\.\d+)?(e[-+]?\d+)?", value):
        return _quoted(value)
    return str(value)


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


_front_end: ContextVar[FrontEnd | None] = ContextVar("front_end", default=None)


@contextmanager
def worded_by(front_end: FrontEnd) -> Iterator[None]:
    """Makes another front end than Python's word the messages, as a locale would."""
    token = _front_end.set(front_end)
    try:
        yield
    finally:
        _front_end.reset(token)


def worded(template: str) -> str:
    """Gives a message in the words of the front end that the user has called."""
    front_end = _front_end.get() or Python()

    def word(reference: re.Match[str]) -> str:
        try:
            parts = json.loads(reference[1])
        except ValueError:  # A damaged file may hold any text.
            parts = None
        match parts:
            case ["option", str(keyword), [low, high], name]:
                return front_end.option(keyword, (low, high), name)
            case ["option", str(keyword), value, name]:
                return front_end.option(keyword, value, name)
            case ["command", str(name)]:
                return front_end.command(name)
        return reference[0]

    return _REFERENCE.sub(word, template)


def worded_all(templates: Iterable[str]) -> list[str]:
    return [worded(template) for template in templates]
