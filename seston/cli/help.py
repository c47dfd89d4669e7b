"""Makes Typer's help plain. It shows no names of Python's types, and it shows each text as it was written."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

from seston.cli.wording import worded_as_flags


def help_text(template: str) -> str:
    """Gives a text for the help. Its square brackets are escaped, since Rich would take [this] for a style."""
    return worded_as_flags(template).replace("[", r"\[")


class _WithoutTypeNames:
    """Leaves out the <bool> that Typer writes after a switch, and the <str> that it writes after an argument."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        for parameter in ctx.command.get_params(ctx):
            # Typer has no setting for this. A flag that takes a value still shows its metavar.
            parameter.display_type = lambda _context: None
        super().format_help(ctx, formatter)  # type: ignore[misc]


class PlainCommand(_WithoutTypeNames, TyperCommand):
    """A subcommand with plain help."""


class PlainGroup(_WithoutTypeNames, TyperGroup):
    """The `seston` command itself, with plain help."""
