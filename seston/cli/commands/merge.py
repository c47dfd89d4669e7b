"""`seston merge`."""

from dataclasses import replace
from typing import Annotated

import typer

import seston
from seston.cli.command import command
from seston.cli.flags import run_flags
from seston.cli.formatting.printing import emit
from seston.cli.formatting.summary import summary_lines
from seston.ensembles.planning.options import FLAGS

PartsArgument = Annotated[
    list[str], typer.Argument(metavar="PART.nc", help="Results that differ only in their replicates.")
]


@command(output=replace(FLAGS["output"], required=True), **run_flags("overwrite"))
def merge(parts: PartsArgument, *, as_json: bool, output: str, overwrite: bool = False) -> None:
    """Join the slices of a job array into one result."""
    from seston.ensembles.merge import join_slices

    merged = join_slices(parts, output, overwrite)
    emit(seston.summary(merged), as_json, summary_lines)
