"""The `seston` command. Each subcommand imports what it needs only when it runs, so that help is quick."""

import gc
import inspect
import signal
import sys
from importlib import import_module
from typing import Annotated

import typer

import seston
from seston.cli.command import Terminated
from seston.cli.help import PlainCommand, PlainGroup, help_text

# The headings of the help, with their commands in order. A command is the function NAME in `commands/NAME.py`.
COMMAND_GROUPS = {
    "Choose a model and check it": ("models", "show", "check"),
    "Run a model": ("run", "compare", "merge"),
    "Read the results of a run": ("summary", "report", "export"),
    "Study risks and their causes": ("limit", "sensitivity", "rare"),
    "Learn from your samples": ("fit", "infer", "discover"),
    "Forecast from your samples": ("forecast", "hindcast"),
}

app = typer.Typer(
    cls=PlainGroup,
    rich_markup_mode="rich",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"seston {seston.__version__}")
        raise typer.Exit


@app.callback()
def _top(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Monte Carlo ensembles for plankton and lake models. Start with: seston run lake"""


def _add_commands() -> None:
    for heading, names in COMMAND_GROUPS.items():
        for name in names:
            function = getattr(import_module(f"seston.cli.commands.{name}"), name)
            description = help_text(inspect.getdoc(function) or "")
            app.command(cls=PlainCommand, help=description, rich_help_panel=heading)(function)


_add_commands()


def _terminate(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # A second one must not cut the checkpoint short.
    raise Terminated


def main() -> None:
    """Prepares the process, and runs the command that was typed."""
    signal.signal(signal.SIGTERM, _terminate)
    for stream in (sys.stdout, sys.stderr):
        # Redirected output is UTF-8 everywhere, so that a shown model can be read back.
        encoding = None if stream.isatty() else "utf-8"
        stream.reconfigure(errors="replace", encoding=encoding)  # type: ignore[union-attr]
    # The libraries' objects live to the end, and searching them for garbage would take a sixth of a short run.
    gc.set_threshold(10_000)
    try:
        app(prog_name="seston")
    finally:
        gc.freeze()
