"""`seston export`."""

import os
from typing import Any

import seston
from seston.cli.command import command
from seston.cli.flags import ResultArgument, run_flags
from seston.cli.formatting.printing import emit
from seston.ensembles.planning.flags import Flag
from seston.ensembles.planning.options import OUTPUT_OPTIONS

_CHALLENGE = "The forecasting challenge"


@command(
    what=Flag("TABLE", "Which table to write: trajectories (the default), statistics, outcomes or measures."),
    efi=Flag("", "Write the format of the Ecological Forecasting Initiative.", _CHALLENGE, bool),
    site_id=Flag("TEXT", "The site's name there. By default it is the model's name.", _CHALLENGE),
    project_id=Flag("TEXT", "The challenge's name, as in neon4cast.", _CHALLENGE),
    model_id=Flag("TEXT", "Your model's name there.", _CHALLENGE),
    variables=Flag("NAME=LABEL", "A quantity to write, with its name there, as in chlorophyll=chla.", _CHALLENGE),
    **run_flags(*OUTPUT_OPTIONS, output="The CSV file to write."),
)
def export(result: ResultArgument, *, as_json: bool, output: str = "", **keywords: Any) -> None:
    """Write a result as a CSV table, for a spreadsheet or for R."""
    output = output or f"{os.path.splitext(result)[0]}.csv"
    seston.export(result, output, **keywords)
    emit({"output": output}, as_json, lambda _: [f"Saved in {output}"])
