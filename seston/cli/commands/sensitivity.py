"""`seston sensitivity`."""

from typing import Any

import seston
from seston.cli.command import command, plotter
from seston.cli.flags import PLOT, ModelArgument, run_flags_except
from seston.cli.formatting.printing import emit
from seston.cli.formatting.sensitivity import sensitivity_lines
from seston.ensembles.planning.flags import Flag
from seston.ensembles.planning.options import ENSEMBLE_OPTIONS, OUTPUT_OPTIONS


@command(
    response=Flag("KIND(X)", "max, min, mean, final, peak_time or probability.", required=True),
    factors=Flag("A,B,C", "The parameters to move."),
    change=Flag("SHARE", "How far they move either way (10%)."),
    ranges=Flag("NAME=LOW:HIGH", "A factor with its own range.", spellings=("--range",)),
    after=Flag("TIME", "Skip a spin-up."),
    sobol=Flag("N", "Sobol's indices from N samples, as 1024.", kind=int),
    plot=PLOT,
    **run_flags_except(
        *ENSEMBLE_OPTIONS,
        *OUTPUT_OPTIONS,
        method="As for run; by default euler, or poisson for a probability.",
        replicates="At each point, where the model is random (2000, or 128 with --sobol).",
        seed="Without it, one is drawn and printed.",
    ),
)
def sensitivity(model: ModelArgument, *, as_json: bool, plot: str | None = None, **keywords: Any) -> None:
    """Rank parameters and their interactions by their effect on a response."""
    draw = plotter("sensitivity", plot)
    emit(findings := seston.sensitivity(model, **keywords, progress=True), as_json, sensitivity_lines)
    draw(findings)
