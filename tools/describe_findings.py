"""Prints docs/reference/findings.md, from the types of the findings. It fails if a field has no description."""

import ast
import inspect
import sys
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, get_args, get_type_hints, is_typeddict

import seston

COMMANDS = ("summary", "check", "compare", "limit", "sensitivity", "fit", "infer", "hindcast", "discover", "rare")
INTRODUCTION = """\
# The findings, field by field

These functions return a plain dictionary, and their commands print it with `--json`. A command that writes a file adds
the key `output`, with the file's name. `None` is `null` in JSON. The package ships these types, so an editor can
complete the keys. `python tools/describe_findings.py > docs/reference/findings.md` writes this page."""


def described_fields(kind: type) -> Iterator[tuple[str, str, str]]:
    """Each field's name, its type as it is written, and its description. Inherited fields come first."""
    (definition,) = ast.parse(inspect.getsource(kind)).body
    for base in (base.id for base in definition.bases if base.id != "TypedDict"):
        yield from described_fields(getattr(inspect.getmodule(kind), base))
    for field, following in pairwise([*definition.body, None]):
        if isinstance(field, ast.AnnAssign):
            yield field.target.id, ast.unparse(field.annotation), following.value.value


def kinds_within(hint: Any) -> Iterator[type]:
    if is_typeddict(hint) and hint.__doc__:
        yield hint
    for part in get_type_hints(hint).values() if is_typeddict(hint) else get_args(hint):
        yield from kinds_within(part)


def lines() -> Iterator[str]:
    yield INTRODUCTION
    for command in COMMANDS:
        yield f"\n## `{command}`"
        for kind in dict.fromkeys(kinds_within(getattr(seston, command).__annotations__["return"])):
            yield f"\n**{kind.__name__}.** {kind.__doc__}\n\n| Key | Type | Meaning |\n|---|---|---|"
            for name, written, description in described_fields(kind):
                shown = written.removeprefix("NotRequired[")[: -1 if written.startswith("NotRequired[") else None]
                yield f"| `{name}` | `{shown.replace('|', 'or')}` | {description} |"


if __name__ == "__main__":
    sys.stdout.reconfigure(encoding="utf-8")
    print("\n".join(lines()))
