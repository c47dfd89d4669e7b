"""`seston hindcast`."""

from typing import Any

import seston
from seston.cli.command import command, plotter
from seston.cli.flags import DATA_FLAGS, FILTER_HELPS, PLOT, UPDATE, ModelArgument, run_flags_except
from seston.cli.formatting.hindcast import hindcast_lines
from seston.cli.formatting.printing import emit
from seston.ensembles.planning.flags import Flag
from seston.ensembles.planning.options import ENSEMBLE_OPTIONS, STEP_CHECK


@command(
    since=Flag("DATE", "Forecast each sample from this date or time on.", required=True),
    leads=Flag("D,D", "How far ahead, as in 7days,14days.", required=True),
    plot=PLOT,
    **DATA_FLAGS,
    update=UPDATE,
    **run_flags_except(
        *ENSEMBLE_OPTIONS,
        STEP_CHECK,
        "save_every",
        **FILTER_HELPS,
        replicates="How many replicates to filter. The default is 10,000.",
        output="Write every forecast beside its sample, as NetCDF.",
    ),
)
def hindcast(model: ModelArgument, *, as_json: bool, plot: str | None = None, **keywords: Any) -> None:
    """Score forecasts of past samples, beside three simple forecasts."""
    draw = plotter("skill", plot)
    data = keywords.pop("data", [])
    findings = dict(seston.hindcast(model, data=data, **keywords, progress=True))
    if "output" in keywords:
        findings["output"] = keywords["output"]
    emit(findings, as_json, hindcast_lines)
    draw(findings)
