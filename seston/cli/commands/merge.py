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

Parts = Annotated[list[str], typer.Argument(metavar="PART.nc...", help="Results that differ only in their replicates.")]


@command(output=replace(FLAGS["output"], required=True), **run_flags("overwrite"))
def merge(parts: Parts, *, as_json: bool, output: str, overwrite: bool = False) -> None:
    """Join the slices of a job array into one result."""
    from seston.ensembles.merge import join_slices

    emit(seston.summary(join_slices(parts, output, overwrite)), as_json, summary_lines)
