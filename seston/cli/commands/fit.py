"""`seston fit`."""

from typing import Any

import seston
from seston.cli.command import command, file_name, plotter
from seston.cli.flags import DATA_FLAGS, PLOT, ModelArgument, run_flags_except
from seston.cli.formatting.fit import fit_lines
from seston.cli.formatting.printing import emit
from seston.ensembles.planning.flags import Flag
from seston.ensembles.planning.options import ENSEMBLE_OPTIONS


@command(
    fit=Flag("NAME=LOW:HIGH", "A parameter to fit, with its bounds.", required=True),
    weights=Flag("NAME=W", "The weight of a quantity's samples: a number, or a column of the same file."),
    log=Flag("", "Fit the logarithms of the columns that have no observation in the model.", kind=bool),
    plot=PLOT,
    **DATA_FLAGS,
    **run_flags_except(
        *ENSEMBLE_OPTIONS,
        "replicates",
        "normal_above",
        method="The method is euler (the default) or ode.",
        seed="The seed of the search. The default is 0.",
        output="The fitted model file to write.",
    ),
)
def fit(model: ModelArgument, *, as_json: bool, plot: str | None = None, **keywords: Any) -> None:
    """Calibrate the deterministic model against samples, and write the fitted model."""
    draw = plotter("fit", plot)
    loaded = seston.load(model)
    output = keywords.setdefault("output", file_name(loaded.name, "-fitted.toml"))
    data = keywords.pop("data", [])
    findings = {**seston.fit(loaded, data=data, **keywords, progress=True), "output": output}
    emit(findings, as_json, fit_lines)
    draw(findings)
