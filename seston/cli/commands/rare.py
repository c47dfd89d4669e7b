"""`seston rare`."""

from typing import Any

import seston
from seston.cli.command import command, plotter
from seston.cli.flags import PLOT, ModelArgument, run_flags_except
from seston.cli.formatting.printing import emit
from seston.cli.formatting.rare import rare_lines
from seston.ensembles.planning.flags import Flag
from seston.ensembles.planning.options import ENSEMBLE_OPTIONS, OUTPUT_OPTIONS, STEP_CHECK


@command(
    outcome=Flag("NAME", "The outcome whose probability is wanted.", required=True),
    score=Flag("EXPRESSION", "An expression that gets smaller as the outcome gets closer, such as zoo for extinction."),
    precision=Flag("SHARE", "How far the interval may reach to either side. The default is 10%."),
    runs=Flag("N", "The number of independent runs, in place of --precision.", kind=int),
    plot=PLOT,
    **run_flags_except(
        *ENSEMBLE_OPTIONS,
        *OUTPUT_OPTIONS,
        STEP_CHECK,
        "replicates",
        method="The method is poisson (the default), normal or exact.",
        seed="The same seed gives the same numbers. Without it, one is drawn and printed.",
    ),
)
def rare(model: ModelArgument, *, as_json: bool, plot: str | None = None, **keywords: Any) -> None:
    """Estimate a probability that is too small to find by counting replicates."""
    draw = plotter("rare", plot)
    findings = seston.rare(model, **keywords, progress=True)
    emit(findings, as_json, rare_lines)
    draw(findings)
