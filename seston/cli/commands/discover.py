"""`seston discover`."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import seston
from seston.cli.command import command, file_name, plotter
from seston.cli.flags import PLOT, parse_pairs, run_flags
from seston.cli.formatting.discover import discover_lines
from seston.cli.formatting.printing import emit
from seston.ensembles.planning.flags import Flag
from seston.ensembles.planning.options import OUTPUT_OPTIONS

DataArgument = Annotated[str, typer.Argument(metavar="DATA", help="A table with a time and a column for each state.")]


@command(
    columns=Flag("A,B,C", "The columns that are states. By default, all that hold measurements are."),
    terms=Flag("[STATE=]A,B", "The terms to try. By default they are the quadratic ones.", repeats=True),
    method=Flag("M", "Use exact least squares (the default), or Mobley's greedy method."),
    alpha=Flag("P", "The significance level of the F tests. The default is 0.25.", kind=float),
    tolerance=Flag("GAIN", "The gain at which the greedy method stops. The default is 5e-5.", kind=float),
    where=Flag("FILTER", 'Which rows of the table to use, as in "Depth == 1".'),
    plot=PLOT,
    **run_flags(*OUTPUT_OPTIONS, "time_column", "date_order", "step", "workers", "scheduler"),
)
def discover(
    data: DataArgument, *, as_json: bool, plot: str | None = None, terms: Sequence[str] = (), **keywords: Any
) -> None:
    """Find differential equations in data, and write them as a model."""
    draw = plotter("fit", plot)
    output = keywords.setdefault("output", file_name(Path(data).stem, ".toml"))
    keywords["terms"] = _parse_terms(terms)
    findings = {**seston.discover(data, **keywords, progress=True), "output": output}
    emit(findings, as_json, discover_lines)
    draw(findings)


def _parse_terms(items: Sequence[str]) -> dict[str, str] | str:
    """Gives the terms by state if they are written as STATE=A,B, and otherwise as one list for all states."""
    if any(re.match(r"\s*\w+\s*=[^=]", item) for item in items):
        return parse_pairs(items, "terms", "STATE=A,B")
    return ",".join(items)
