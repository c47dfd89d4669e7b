"""Prints docs/reference/python.md, from the docstrings of the public functions."""

import inspect
import re
import sys
from collections.abc import Callable, Iterator

import seston

INTRODUCTION = """\
# The Python functions

These are all the public names, beside the class `Model` and [the errors](../guides/running.md#errors).
`help(seston.run)` shows the same text. Wherever a dictionary, a number or a list is wanted, a pandas Series, a NumPy
array or a generator works too.
`python tools/describe_python.py > docs/reference/python.md` writes this page."""


def entries_in(section: str) -> list[tuple[str, str]]:
    """Reads a section of a NumPy-style docstring. It gives each entry's heading, and its indented text as one line."""
    entries = re.findall(r"^(\S.*)((?:\n    .*)*)", section, re.MULTILINE)
    return [(heading, " ".join(text.split())) for heading, text in entries]


def with_default(name: str, signature: inspect.Signature) -> str:
    """Writes an argument's name, with its default if it has one other than None."""
    parameter = signature.parameters.get(name)
    if parameter is None or parameter.default in (None, inspect.Parameter.empty):
        return f"`{name}`"
    return f"`{name}={parameter.default!r}`"


def function_lines(name: str, function: Callable[..., object]) -> Iterator[str]:
    """Describes one function. The last section of its docstring must be "Returns"."""
    summary, *parameter_sections, returns = re.split(r"\n\n(?:Parameters|Returns)\n-+\n", inspect.getdoc(function))
    signature = inspect.signature(function)
    yield f"\n## `seston.{name}`\n\n{summary}"
    for section in parameter_sections:
        yield "\n| Argument | Meaning |\n|---|---|"
        for heading, meaning in entries_in(section):
            arguments = [with_default(argument, signature) for argument in heading.split(", ")]
            yield f"| {', '.join(arguments)} | {meaning} |"
    for kind, meaning in entries_in(returns):
        yield f"\nIt returns `{kind}`. {meaning}".rstrip()


def lines() -> Iterator[str]:
    yield INTRODUCTION
    for prefix, module in (("", seston), ("plot.", seston.plot)):
        for name in module.__all__:
            member = getattr(module, name)
            if inspect.isfunction(member):
                yield from function_lines(prefix + name, member)


if __name__ == "__main__":
    sys.stdout.reconfigure(encoding="utf-8")
    print("\n".join(lines()))
