"""The `seston` command. Each subcommand imports what it needs only when it runs, so that help is quick."""

import gc
import os
import signal
import sys
from typing import Annotated

import typer

import seston
from seston.cli import questions, tables
from seston.cli.command import Terminated, app, command, file_name, say
from seston.cli.comparison import comparison_lines
from seston.cli.flags import (
    JsonFlag,
    Keywords,
    ModelArgument,
    OverwriteFlag,
    ResultArgument,
    with_flags,
    with_run_flags,
)
from seston.cli.printing import emit, table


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


@command
@with_run_flags()
def run(model: ModelArgument, options: Keywords, as_json: JsonFlag = False) -> None:
    """Run an ensemble, write it as NetCDF, and print how likely each outcome is."""
    from seston.ensembles.execution import execute
    from seston.ensembles.options import Options

    loaded = seston.load(model)
    output = options.setdefault("output", file_name(loaded.name, ".nc"))
    findings = seston.summary(execute(loaded, Options(**options, progress=True)))
    emit(findings | {"output": output}, as_json, lambda found: [*tables.summary_lines(found), "", f"Saved in {output}"])


@command
@with_run_flags()
def compare(model: ModelArgument, options: Keywords, as_json: JsonFlag = False) -> None:
    """Set an ensemble against the deterministic runs, and check the step."""
    loaded = seston.load(model)
    output = options.setdefault("output", file_name(loaded.name, "-compare.nc"))
    findings = seston.compare(loaded, **options, progress=True)
    emit(findings | {"output": output}, as_json, lambda found: [*comparison_lines(found), f"Saved in {output}"])


@command
def summary(
    result: ResultArgument,
    csv: Annotated[str | None, typer.Option("--csv", metavar="FILE", help="Write them for a spreadsheet too.")] = None,
    overwrite: OverwriteFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Print a result's probabilities, median times, peaks and spreads."""
    findings = seston.summary(result, csv=csv, overwrite=overwrite)
    for message in findings["warnings"]:
        say(f"Warning: {message}")
    emit(findings, as_json, tables.summary_lines)


@command
@with_flags("data", "data_units", "data_where", "time_column", "date_order")
def report(
    result: ResultArgument,
    options: Keywords,
    output: Annotated[
        str | None, typer.Option("--output", "-o", metavar="PAGE.html", help="The page to write.")
    ] = None,
    overwrite: OverwriteFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Make one page of findings and plots, which needs no network."""
    output = output or f"{os.path.splitext(result)[0]}.html"
    seston.report(result, output, overwrite=overwrite, **options)
    emit({"output": output}, as_json, lambda _: [f"Saved in {output}"])


@command
def models(as_json: JsonFlag = False) -> None:
    """List the library's models."""
    emit(seston.models(), as_json, lambda found: table(["Model", "Description"], found.items())[1:])


@command
def show(
    model: ModelArgument,
    toml: Annotated[bool, typer.Option("--toml", help="Print the model file, as a start for your own.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Print a model's equations and units."""
    loaded = seston.load(model)
    findings = {"name": loaded.name, "description": loaded.description, "text": seston.show(loaded, toml=toml)}
    emit(findings, as_json, lambda found: [found["text"].rstrip("\n")])


@command
@with_run_flags("output", "workers", "scheduler", "resume", "overwrite")
def check(model: ModelArgument, options: Keywords, as_json: JsonFlag = False) -> None:
    """Check a model and its data without running, and show what was read."""
    emit(seston.check(model, **options), as_json, tables.check_lines)


@command
def merge(
    parts: Annotated[list[str], typer.Argument(metavar="PART.nc...", help="Runs that differ in --first-replicate.")],
    output: Annotated[str, typer.Option("--output", "-o", metavar="OUT.nc", help="The file to write.")],
    overwrite: OverwriteFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Join the slices of a job array into one result."""
    from seston.ensembles.merge import join_slices

    emit(seston.summary(join_slices(parts, output, overwrite)), as_json, tables.summary_lines)


for question in (questions.sensitivity, questions.fit, questions.discover, questions.rare):
    command(question)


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
