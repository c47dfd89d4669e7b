"""The `seston` command. Each subcommand imports what it needs only when it runs, so that help is quick."""

import gc
import signal
import sys
from importlib import import_module
from typing import Annotated

import typer

import seston
from seston.cli.command import Terminated

# In the order of the help. Each is the function of its name in the module of its name, in `commands`.
COMMANDS = (
    *("run", "compare", "summary", "report", "export", "models", "show", "check", "merge"),
    *("limit", "sensitivity", "fit", "infer", "forecast", "hindcast", "discover", "rare"),
)
app = typer.Typer(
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


for name in COMMANDS:
    app.command()(getattr(import_module(f"seston.cli.commands.{name}"), name))


def _terminate(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # A second one must not cut the checkpoint short.
    raise Terminated


def main() -> None:
    signal.signal(signal.SIGTERM, _terminate)
    for stream in (sys.stdout, sys.stderr):
        # Redirected output is UTF-8 everywhere, so that a shown model can be read back.
        stream.reconfigure(errors="replace", encoding=None if stream.isatty() else "utf-8")  # type: ignore[union-attr]
    # The libraries' objects live to the end, and searching them for garbage would take a sixth of a short run.
    gc.set_threshold(10_000)
    try:
        app(prog_name="seston")
    finally:
        gc.freeze()
