"""`seston summary`."""

from typing import Any

import seston
from seston.cli.command import command
from seston.cli.flags import ResultArgument, run_flags
from seston.cli.formatting.printing import emit
from seston.cli.formatting.summary import summary_lines
from seston.ensembles.planning.flags import Flag
from seston.errors import warn


@command(csv=Flag("FILE", "Also write the findings to this CSV file."), **run_flags("overwrite"))
def summary(result: ResultArgument, *, as_json: bool, **keywords: Any) -> None:
    """Print a result's probabilities, measures, peaks and spreads."""
    findings = seston.summary(result, **keywords)
    for message in findings["warnings"]:
        warn(message)
    emit(findings, as_json, summary_lines)
