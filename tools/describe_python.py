"""Prints docs/reference/python.md, from the docstrings of the public functions."""

import inspect
import re
import sys
from collections.abc import Iterator

import seston

INTRODUCTION = """\
# The Python functions

These are all the public names, beside the class `Model` and [the errors](../guides/running.md#errors).
`help(seston.run)` shows the same text. Wherever a dictionary, a number or a list is wanted, a pandas Series, a NumPy
array or a generator works too.
`python tools/describe_python.py > docs/reference/python.md` writes this page."""


def described(name: str, function: object) -> Iterator[str]:
    summary, *sections = re.split(r"\n\n(?:Parameters|Returns)\n-+\n", inspect.getdoc(function))
    *arguments, returned = (re.findall(r"^(\S.*)((?:\n    .*)*)", part, re.MULTILINE) for part in sections)
    yield f"\n## `seston.{name}`\n\n{summary}"
    defaults = {key: each.default for key, each in inspect.signature(function).parameters.items()}
    for entries in arguments:
        yield "\n| Argument | Meaning |\n|---|---|"
        for names, text in entries:
            shown = (
                f"`{key}`" if defaults.get(key) in (None, inspect.Parameter.empty) else f"`{key}={defaults[key]!r}`"
                for key in names.split(", ")
            )
            yield f"| {', '.join(shown)} | {' '.join(text.split())} |"
    yield from (f"\nIt returns `{kind}`. {' '.join(text.split())}".rstrip() for kind, text in returned)


def lines() -> Iterator[str]:
    yield INTRODUCTION
    for prefix, module in (("", seston), ("plot.", seston.plot)):
        for name in module.__all__:
            if inspect.isfunction(function := getattr(module, name)):
                yield from described(prefix + name, function)


if __name__ == "__main__":
    sys.stdout.reconfigure(encoding="utf-8")
    print("\n".join(lines()))
