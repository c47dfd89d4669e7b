"""Prints docs/reference/findings.md, from the types of the findings. It fails if a field has no description."""

import ast
import inspect
import sys
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple, get_args, get_type_hints, is_typeddict

import seston

COMMANDS = ("summary", "check", "compare", "limit", "sensitivity", "fit", "infer", "hindcast", "discover", "rare")
INTRODUCTION = """\
# The findings, field by field

These functions return a plain dictionary, and their commands print it with `--json`. A command that writes a file adds
the key `output`, with the file's name. `None` is `null` in JSON. The package ships these types, so an editor can
complete the keys. `python tools/describe_findings.py > docs/reference/findings.md` writes this page."""


class Field(NamedTuple):
    """One key of the findings."""

    name: str
    # The type as the source writes it.
    annotation: str
    description: str


def fields_of(kind: type) -> Iterator[Field]:
    """Reads the fields of a TypedDict from its source. Inherited fields come first."""
    (definition,) = ast.parse(inspect.getsource(kind)).body
    for base in definition.bases:
        if base.id != "TypedDict":
            yield from fields_of(getattr(inspect.getmodule(kind), base.id))
    # A field's description is the string that follows it.
    for statement, following in pairwise([*definition.body, None]):
        if isinstance(statement, ast.AnnAssign):
            yield Field(statement.target.id, ast.unparse(statement.annotation), following.value.value)


def kinds_within(hint: Any) -> Iterator[type]:
    """Gives each TypedDict with a docstring that a type is, or holds at any depth."""
    if is_typeddict(hint):
        if hint.__doc__:
            yield hint
        parts = get_type_hints(hint).values()
    else:
        parts = get_args(hint)
    for part in parts:
        yield from kinds_within(part)


def row_of(field: Field) -> str:
    annotation = field.annotation
    if annotation.startswith("NotRequired["):
        annotation = annotation.removeprefix("NotRequired[").removesuffix("]")
    # A bar would end the table's cell.
    return f"| `{field.name}` | `{annotation.replace('|', 'or')}` | {field.description} |"


def lines() -> Iterator[str]:
    yield INTRODUCTION
    for command in COMMANDS:
        yield f"\n## `{command}`"
        findings = getattr(seston, command).__annotations__["return"]
        for kind in dict.fromkeys(kinds_within(findings)):
            yield f"\n**{kind.__name__}.** {kind.__doc__}"
            yield "\n| Key | Type | Meaning |\n|---|---|---|"
            yield from map(row_of, fields_of(kind))


if __name__ == "__main__":
    sys.stdout.reconfigure(encoding="utf-8")
    print("\n".join(lines()))
