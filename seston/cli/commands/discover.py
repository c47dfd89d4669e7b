"""`seston discover`."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import seston
from seston.cli.command import command, file_name, plotter
from seston.cli.flags import PLOT, pairs, run_flags
from seston.cli.formatting.discover import discover_lines
from seston.cli.formatting.printing import emit
from seston.ensembles.planning.flags import Flag
from seston.ensembles.planning.options import OUTPUT_OPTIONS

Data = Annotated[str, typer.Argument(metavar="DATA", help="A table with a time and a column for each state.")]


@command(
    columns=Flag("A,B,C", "The columns that are states. By default, all that hold measurements are."),
    terms=Flag("[STATE=]A,B", "The terms to try. By default they are the quadratic ones.", repeats=True),
    method=Flag("M", "Use exact least squares (the default), or Mobley's greedy method."),
    alpha=Flag("P", "The significance level of the F tests. The default is 0.25.", kind=float),
    tolerance=Flag("GAIN", "The gain at which the greedy method stops. The default is 5e-5.", kind=float),
    where=Flag("FILTER", "Which rows."),
    plot=PLOT,
    **run_flags(*OUTPUT_OPTIONS, "time_column", "date_order", "step", "workers", "scheduler"),
)
def discover(data: Data, *, as_json: bool, plot: str | None = None, terms: Sequence[str] = (), **keywords: Any) -> None:
    """Find differential equations in data, and write them as a model."""
    draw, output = plotter("fit", plot), keywords.setdefault("output", file_name(Path(data).stem, ".toml"))
    by_state = any(re.match(r"\s*\w+\s*=[^=]", each) for each in terms)
    keywords["terms"] = pairs(terms, "--terms", "STATE=A,B") if by_state else ",".join(terms)
    emit(findings := {**seston.discover(data, **keywords, progress=True), "output": output}, as_json, discover_lines)
    draw(findings)
