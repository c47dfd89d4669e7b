"""`seston rare`."""

from typing import Any

import seston
from seston.cli.command import command, plotter
from seston.cli.flags import PLOT, ModelArgument, run_flags_except
from seston.cli.formatting.printing import emit
from seston.cli.formatting.rare import rare_lines
from seston.ensembles.planning.flags import Flag
from seston.ensembles.planning.options import ENSEMBLE_OPTIONS, OUTPUT_OPTIONS


@command(
    outcome=Flag("NAME", "The outcome whose probability is wanted.", required=True),
    score=Flag("EXPRESSION", "An expression that gets smaller as the outcome gets closer, such as zoo for extinction."),
    precision=Flag("SHARE", "The interval's half-width to aim for (10%)."),
    runs=Flag("N", "Independent runs, in place of a precision.", kind=int),
    plot=PLOT,
    **run_flags_except(
        *ENSEMBLE_OPTIONS,
        *OUTPUT_OPTIONS,
        "replicates",
        method="poisson (default), normal or exact.",
        seed="Without it, one is drawn and printed.",
    ),
)
def rare(model: ModelArgument, *, as_json: bool, plot: str | None = None, **keywords: Any) -> None:
    """Estimate a probability too small to count by brute force."""
    draw = plotter("rare", plot)
    emit(findings := seston.rare(model, **keywords, progress=True), as_json, rare_lines)
    draw(findings)
