"""`seston report`."""

import os
from typing import Any

import seston
from seston.cli.command import command
from seston.cli.flags import DATA_FLAGS, ResultArgument, run_flags
from seston.cli.formatting.printing import emit
from seston.ensembles.planning.options import OUTPUT_OPTIONS


@command(**DATA_FLAGS, **run_flags("time_column", "date_order", *OUTPUT_OPTIONS, output="The HTML page to write."))
def report(result: ResultArgument, *, as_json: bool, output: str = "", **keywords: Any) -> None:
    """Make one page of findings and plots, which needs no network."""
    output = output or f"{os.path.splitext(result)[0]}.html"
    seston.report(result, output, **keywords)
    emit({"output": output}, as_json, lambda _: [f"Saved in {output}"])
