"""Spells the keywords of the Python functions as flags, in the help and in messages."""

import re

from seston.messages import Value, worded, worded_by

# Every other flag is its keyword, with hyphens. Messages use the first spelling.
SPELLINGS = {
    "parameters": ("--set",),
    "output": ("--output", "-o"),
    "totals": ("--total",),
    "ranges": ("--range",),
    "weights": ("--weight",),
    "variables": ("--variable",),
    "data": ("--data", "--observations"),
    "step_check": ("--no-step-check",),
    "as_json": ("--json",),
}


def spellings_of(keyword: str) -> tuple[str, ...]:
    """Gives the ways to type the flag of a keyword."""
    return SPELLINGS.get(keyword, ("--" + keyword.replace("_", "-"),))


class CommandLine:
    """The front end of the `seston` command."""

    def option(self, keyword: str, value: Value, name: str | None) -> str:
        flag = spellings_of(keyword)[0]
        if value is None or value is True:
            return flag if name is None else f"{flag} {name}"
        typed = f"{value[0]}:{value[1]}" if isinstance(value, tuple) else str(value)
        if name is not None:
            typed = f"{name}={typed}"
        is_one_word = re.fullmatch(r"[\w.,:=/%+\[\]-]+", typed)
        return f"{flag} {typed}" if is_one_word else f'{flag} "{typed}"'

    def command(self, name: str) -> str:
        return f"`seston {name}`"


def worded_as_flags(template: str) -> str:
    """Gives a message in the words of the command line, on any thread and outside a command too."""
    with worded_by(CommandLine()):
        return worded(template)
