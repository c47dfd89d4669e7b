"""`seston infer`."""

from dataclasses import replace
from typing import Any

import seston
from seston.cli.command import command, plotter
from seston.cli.flags import DATA_FLAGS, FILTER_HELPS, PLOT, UPDATE, ModelArgument, run_flags_except
from seston.cli.formatting.infer import inference_lines
from seston.cli.formatting.printing import emit
from seston.ensembles.planning.flags import Flag
from seston.ensembles.planning.options import NOT_FOR_INFERENCE


@command(
    fit=Flag(
        "NAME=LOW:HIGH",
        'A parameter to infer, with a uniform prior, or any other as in "b=lognormal(0, 1)". '
        "By default, all that have a distribution are inferred.",
    ),
    iterations=Flag("N", "The most iterations that each chain may make. The default is 200.", kind=int),
    plot=PLOT,
    **DATA_FLAGS,
    update=replace(UPDATE, help="By default it is particle, unless the samples are too precise or too many for that."),
    **run_flags_except(
        *NOT_FOR_INFERENCE,
        **FILTER_HELPS,
        replicates="The particles in each filter. By default, their number is chosen by measuring.",
        output="Write a model file whose replicates draw rows of the posterior. It is needed for --resume.",
    ),
)
def infer(model: ModelArgument, *, as_json: bool, plot: str | None = None, **keywords: Any) -> None:
    """Calibrate the random model against samples, by Bayesian inference."""
    draw = plotter("posterior", plot)
    data = keywords.pop("data", [])
    findings = dict(seston.infer(model, data=data, **keywords, progress=True))
    if "output" in keywords:
        findings["output"] = keywords["output"]
    emit(findings, as_json, inference_lines)
    draw(findings)
