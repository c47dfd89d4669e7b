"""`seston limit`."""

from typing import Any

import seston
from seston.cli.command import command, plotter
from seston.cli.flags import PLOT, ModelArgument, run_flags_except
from seston.cli.formatting.limit import limit_lines
from seston.cli.formatting.printing import emit
from seston.ensembles.planning.flags import Flag
from seston.ensembles.planning.options import ENSEMBLE_OPTIONS, OUTPUT_OPTIONS


@command(
    outcome=Flag("NAME", "The outcome to keep rare. If it is per year, the worst year counts.", required=True),
    risk=Flag("SHARE", "The probability that is acceptable, as in 10%.", required=True),
    ranges=Flag("NAME=LOW:HIGH", "The parameter, and the ends between which to search.", required=True),
    precision=Flag("SHARE", "How far the interval may reach to either side of the value. The default is 2%."),
    plot=PLOT,
    **run_flags_except(
        *ENSEMBLE_OPTIONS, *OUTPUT_OPTIONS, replicates="The most replicates to run at one value. The default is 50,000."
    ),
)
def limit(model: ModelArgument, *, as_json: bool, plot: str | None = None, **keywords: Any) -> None:
    """Find how far a parameter, such as the load, must move to keep an outcome's probability under a risk."""
    draw = plotter("limit", plot)
    findings = seston.limit(model, **keywords, progress=True)
    emit(findings, as_json, limit_lines)
    draw(findings)
