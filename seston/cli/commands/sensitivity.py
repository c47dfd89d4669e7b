"""`seston sensitivity`."""

from typing import Any

import seston
from seston.cli.command import command, plotter
from seston.cli.flags import PLOT, ModelArgument, run_flags_except
from seston.cli.formatting.printing import emit
from seston.cli.formatting.sensitivity import sensitivity_lines
from seston.ensembles.planning.flags import Flag
from seston.ensembles.planning.options import ENSEMBLE_OPTIONS, OUTPUT_OPTIONS, STEP_CHECK


@command(
    response=Flag("KIND(X)", "A measure's name, a measure such as max(algae), or probability(OUTCOME).", required=True),
    factors=Flag("A,B,C", "The parameters to move up and down."),
    change=Flag("SHARE", "How far they move in each direction. The default is 10%."),
    ranges=Flag("NAME=LOW:HIGH", "A parameter that moves between these two ends instead."),
    after=Flag("TIME", "Count the response only from this time or date on."),
    sobol=Flag("N", "Give Sobol's indices, from N base samples such as 1024.", kind=int),
    plot=PLOT,
    **run_flags_except(
        *ENSEMBLE_OPTIONS,
        *OUTPUT_OPTIONS,
        STEP_CHECK,
        method="By default it is euler, or poisson for a probability or a measure's name.",
        replicates="The replicates at each point of a random model: 2000, or 128 with --sobol.",
        seed="The same seed gives the same numbers. Without it, one is drawn and printed.",
    ),
)
def sensitivity(model: ModelArgument, *, as_json: bool, plot: str | None = None, **keywords: Any) -> None:
    """Rank parameters and their interactions by their effect on a response."""
    draw = plotter("sensitivity", plot)
    findings = seston.sensitivity(model, **keywords, progress=True)
    emit(findings, as_json, sensitivity_lines)
    draw(findings)
