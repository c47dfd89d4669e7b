"""The findings of a comparison in one scenario."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from seston.analysis.compare.findings import OutcomeComparison, ScenarioComparison, Spread, StateComparison
from seston.analysis.compare.runs import DETERMINISTIC, ScenarioRuns, baseline_of
from seston.analysis.compare.step_check import check_step
from seston.ensembles.planning.pilot_errors import Error
from seston.ensembles.statistics.summary import json_number, outcome_statistics
from seston.stochastic.methods.euler import Euler
from seston.stochastic.methods.ode import Ode


def compare_scenario(
    runs: ScenarioRuns, parameters: Mapping[str, float], of_pilots: Sequence[Error]
) -> ScenarioComparison:
    return {
        "parameters": dict(parameters),
        "states": {name: _compare_state(runs, name) for name in runs.model.saved},
        "outcomes": {name: _compare_outcome(runs, name) for name in runs.model.single_outcomes},
        "step_check": check_step(runs, of_pilots),
    }


def _compare_state(runs: ScenarioRuns, name: str) -> StateComparison:
    return {
        "units": runs.model.saved[name].units,
        "final": {run: json_number(runs.statistic(run, name, "mean")[-1]) for run in ("ensemble", *DETERMINISTIC)},
        "noise_effect": runs.difference(name, "ensemble", baseline_of(runs.plan)),
        "step_error": runs.difference(name, *DETERMINISTIC),
        "spread": _spread_by_kind(runs, name),
    }


def _spread_by_kind(runs: ScenarioRuns, name: str) -> dict[str, Spread]:
    """Gives the spread that each kind of noise causes alone. Each kind has a run of its own name."""
    sds = {kind: runs.statistic(kind, name, "sd") for kind in runs.noise_kinds}
    variances = {kind: float(np.mean(sd**2)) for kind, sd in sds.items()}
    total = sum(variances.values()) or math.nan
    return {
        kind: {"share": json_number(variances[kind] / total), "final_sd": json_number(sds[kind][-1])} for kind in sds
    }


def _compare_outcome(runs: ScenarioRuns, name: str) -> OutcomeComparison:
    statistics = outcome_statistics(runs.outcome_times("ensemble", name), runs.groups)
    times = {run: json_number(runs.outcome_times(run, name)[0]) for run in DETERMINISTIC}
    one_never_meets_it = any(runs.has(run) and times[run] is None for run in DETERMINISTIC)
    missed = bool(statistics["count"] and one_never_meets_it)
    return {**statistics, "euler_time": times[Euler.name], "ode_time": times[Ode.name], "missed": missed}
