"""`seston.compare`: what randomness changes, where it comes from, and whether to trust the step."""

import json
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from seston.analysis.compare.findings import Comparison
from seston.analysis.compare.runs import DETERMINISTIC, ScenarioRuns, baseline_of, count_pairs
from seston.analysis.compare.scenario import compare_scenario
from seston.analysis.variants import noise_kinds, with_only
from seston.arrays import Floats
from seston.ensembles.execution import produce_result, run_in_memory
from seston.ensembles.kinship import groups_of
from seston.ensembles.planning.options import STEP_CHECK, STORAGE_OPTIONS, Options
from seston.ensembles.planning.pilot_errors import MEASURE, SD, Error, NoiselessPilots, paired_errors
from seston.ensembles.planning.pilots import Pilots
from seston.ensembles.planning.plan import Plan
from seston.ensembles.planning.schema import labels
from seston.ensembles.planning.step_error import LONGEST_PILOT, affordable_pairs
from seston.ensembles.scheduling.cluster import Scheduler
from seston.errors import InputError, ResumableError, SimulationError, collect_warnings, warn
from seston.io.results.reading import Result, open_result
from seston.io.results.store import Addition, Variable
from seston.messages import worded_all
from seston.model.entries import families
from seston.model.reading.catalog import ModelSource
from seston.model.reading.checks import GROUP
from seston.stochastic.jit.sizes import WIDE
from seston.stochastic.methods import method_named
from seston.stochastic.methods.euler import Euler

# Each kind of noise is run alone with at most this many replicates.
SPREAD_REPLICATES = 1024
# The runs whose means the file holds, with the words for their long names.
_CURVES = {"euler": "under euler", "ode": "under ode", "half_step": "as the mean at half the step"}


def compare(model: ModelSource, **options: Any) -> Comparison:
    """Compares an ensemble with the deterministic runs, and with itself at half the step.

    Parameters
    ----------
    model
        A library name, the path of a model file, a dictionary in the shape of one, or a loaded model.
    **options
        The keywords of `run`. With `output`, that file holds the ensemble and the deterministic curves too.

    Returns
    -------
    dict
        The findings: what randomness changes in each state and outcome, and the `step_check`.
    """
    chosen = replace(Options.of(options, (*STORAGE_OPTIONS, STEP_CHECK)), step_check=False)
    with open_result(produce_result(model, chosen, partial(_comparison, chosen))) as result:
        if result.comparison is None:
            raise InputError(f"{result.label}: is a run without a comparison. Choose another output.")
        return result.comparison


def _comparison(options: Options, plan: Plan, ensemble: Result, seconds: float, scheduler: Scheduler) -> Addition:
    """Does the other runs, as a follow-up of the ensemble's, and gives the findings and the curves for its file."""
    with ExitStack() as open_results, collect_warnings() as collected:
        other_plans = _other_plans(plan)
        runs = {"ensemble": ensemble}
        # The ensemble itself serves for the runs that would only repeat it.
        for name in ("pairs", *noise_kinds(plan.simulation)):
            if name not in other_plans:
                runs[name] = ensemble
        seconds_by_run = {"ensemble": seconds}
        for name, other_plan in other_plans.items():
            try:
                store, seconds_by_run[name] = run_in_memory(other_plan, options, scheduler)
                runs[name] = open_results.enter_context(open_result(store))
            except ResumableError:
                raise
            except SimulationError as fault:
                warn(f"The comparison goes without the run {other_plan.title!r}. {fault.template}")
        warnings = worded_all(dict.fromkeys([*ensemble.warnings, *collected]))
        findings = _findings(plan, runs, seconds_by_run, warnings, scheduler)
        return Addition(_curves(plan, runs), {"comparison": json.dumps(findings, ensure_ascii=False)})


def _other_plans(plan: Plan) -> dict[str, Plan]:
    """Plans the runs that the ensemble is compared with, by name."""
    simulation = plan.simulation
    plans = {}
    for name in DETERMINISTIC:
        without_noise = with_only(simulation, method_named(name), moving=plan.varied)
        plans[name] = plan.with_simulation(without_noise, f"{name}, without noise", 1)

    pairs = count_pairs(plan)
    finer = simulation.rescheduled(step=simulation.schedule.step / 2, stride=2 * simulation.schedule.stride)
    plans["half_step"] = replace(plan.with_simulation(finer, "at half the step"), keep=pairs)
    if plan.kept < pairs:
        plans["pairs"] = replace(plan.with_simulation(simulation, "for the pairs", pairs), keep=pairs)

    kinds = noise_kinds(simulation)
    if len(kinds) > 1:
        for kind in kinds:
            method = simulation.method if kind == "demographic" else Euler()
            alone = with_only(simulation, method, [kind], plan.varied)
            plans[kind] = plan.with_simulation(alone, f"{kind} noise alone", SPREAD_REPLICATES)
    return plans


def _findings(
    plan: Plan, runs: Mapping[str, Result], seconds: Mapping[str, float], warnings: list[str], scheduler: Scheduler
) -> Comparison:
    """Compares the runs in each scenario. If nothing is varied, the findings of the only scenario stand at the top."""
    simulation = plan.simulation
    scenarios = [
        compare_scenario(
            ScenarioRuns(plan, runs, index), simulation.scenarios[number], _pilot_errors(plan, number, scheduler)
        )
        for number, index in enumerate(np.ndindex(*plan.grid.values()))
    ]
    findings: Comparison = {
        "model": simulation.model.name,
        "method": simulation.method.name,
        "baseline": baseline_of(plan),
        "seed": simulation.seed,
        "replicates": len(plan.replicates),
        "time_unit": simulation.model.time_unit,
        "start": plan.settings.start,
        "first_time": float(simulation.schedule.origin),
        "duration": float(simulation.schedule.duration),
        "step": float(simulation.schedule.step),
        "seconds": {name: seconds[name] for name in ("ensemble", *DETERMINISTIC) if name in seconds},
        "warnings": warnings,
    }
    if plan.varied:
        findings["scenarios"] = scenarios
    else:
        (only,) = scenarios
        findings |= {"states": only["states"], "outcomes": only["outcomes"], "step_check": only["step_check"]}
    return findings


def _pilot_errors(plan: Plan, scenario: int, scheduler: Scheduler) -> list[Error]:
    """Gives the errors of the standard deviations and the measures. Only runs that share their events can tell them."""
    simulation = plan.simulation
    pilots = Pilots(simulation, scheduler.local, only=[scenario])
    if not simulation.method.needs_step(simulation.model):
        return []
    if not pilots.are_random:
        errors = NoiselessPilots(pilots, 0).errors() if simulation.model.measures else []
    else:
        pairs = min(len(plan.replicates), affordable_pairs(pilots, 2, LONGEST_PILOT))
        errors = list(paired_errors(pilots, pilots.in_pairs(1, 2, range(max(pairs, WIDE))), 2))
    return [error for error in errors if error.statistic in (SD, MEASURE)]


def _curves(plan: Plan, runs: Mapping[str, Result]) -> dict[str, tuple[Variable, Floats]]:
    """Gives the variables that the file gains: the other runs' means, and the standard error of the ensemble's."""
    curves = {}
    for name, entry in families(plan.simulation.model.saved.values()).items():
        dimensions = (*plan.grid, *entry.over, "time")
        for run in _CURVES.keys() & runs.keys():
            attributes = labels(entry) | {"long_name": f"{name} {_CURVES[run]}"}
            curves[f"{GROUP}/{name}_{run}"] = Variable(dimensions, attributes), runs[run].read(f"{name}_mean")
        error = _standard_error(plan, runs, name)
        curves[f"{GROUP}/{name}_standard_error"] = Variable(dimensions, labels(entry, "standard error of ")), error
    return dict(sorted(curves.items()))


def _standard_error(plan: Plan, runs: Mapping[str, Result], name: str) -> Floats:
    """Gives the standard error of the ensemble's mean. The paired trajectories show what groups of replicates add."""
    variance = runs["ensemble"].read(f"{name}_sd") ** 2 / len(plan.replicates)
    pairs = count_pairs(plan)
    groups = groups_of(plan.simulation, plan.replicates[:pairs])
    if groups.are_single or "pairs" not in runs or pairs == 1:
        return np.sqrt(variance)
    paths = runs["pairs"].read(name)[..., :pairs, :].swapaxes(-1, -2)
    return np.sqrt(variance + np.maximum(groups.variance_of_mean(paths).value - paths.var(axis=-1, ddof=1) / pairs, 0))
