"""`seston.compare`: what randomness changes, where it comes from, and whether to trust the step."""

import json
import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from seston.analysis.compare.differences import DETERMINISTIC, ScenarioRuns, baseline_of, pairs_of
from seston.analysis.compare.findings import Comparison
from seston.analysis.variants import noise_kinds, with_only
from seston.arrays import Floats
from seston.ensembles.execution import produce_result, run_in_memory
from seston.ensembles.planning.options import STORAGE_OPTIONS, Options
from seston.ensembles.planning.plan import Plan
from seston.ensembles.planning.schema import labels
from seston.ensembles.scheduling.cluster import Scheduler
from seston.errors import InputError, ResumableError, SimulationError, collect_warnings, warn
from seston.io.results.reading import Result, open_result
from seston.io.results.store import Addition, Variable
from seston.model.definition import families
from seston.model.reading.catalog import ModelSource
from seston.model.reading.checks import GROUP
from seston.stochastic.methods import method_named
from seston.stochastic.methods.euler import Euler

SPREAD_REPLICATES = 1024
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
        What `seston compare --json` prints: what randomness changes in each state and outcome, and the `step_check`.
    """
    chosen = Options.of(options, STORAGE_OPTIONS)
    with open_result(produce_result(model, chosen, partial(_comparison, chosen))) as result:
        if "comparison" not in result.attributes:
            raise InputError(f"{result.label}: is a run without a comparison. Choose another output.")
        return result.record("comparison")


def _comparison(options: Options, plan: Plan, ensemble: Result, seconds: float, scheduler: Scheduler) -> Addition:
    simulation, kinds = plan.simulation, noise_kinds(plan.simulation)
    plans = {
        name: plan.with_simulation(
            with_only(simulation, method_named(name), moving=plan.varied), f"{name}, without noise", 1
        )
        for name in DETERMINISTIC
    }
    finer = simulation.rescheduled(step=simulation.schedule.step / 2, stride=2 * simulation.schedule.stride)
    plans["half_step"] = replace(plan.with_simulation(finer, "at half the step"), keep=(pairs := pairs_of(plan)))
    if plan.kept < pairs:
        plans["pairs"] = replace(plan.with_simulation(simulation, "for the pairs", pairs), keep=pairs)
    for kind in kinds if len(kinds) > 1 else ():
        alone = with_only(simulation, simulation.method if kind == "demographic" else Euler(), [kind], plan.varied)
        plans[kind] = plan.with_simulation(alone, f"{kind} noise alone", SPREAD_REPLICATES)

    with ExitStack() as stack, collect_warnings() as warnings:
        runs, timing = {"ensemble": ensemble} | dict.fromkeys(kinds[: len(kinds) == 1], ensemble), {"ensemble": seconds}
        runs |= {"pairs": ensemble} if "pairs" not in plans else {}
        for name, side in plans.items():
            try:
                store, timing[name] = run_in_memory(side, options, scheduler)
                runs[name] = stack.enter_context(open_result(store))
            except ResumableError:
                raise
            except SimulationError as fault:
                warn(f"The comparison goes without the run {side.title!r}. {fault.template}")
        grid = [len(values) for values in plan.varied.values()]
        scenarios = [
            ScenarioRuns(plan, runs, index).findings(fixed)
            for fixed, index in zip(simulation.scenarios, np.ndindex(*grid), strict=True)
        ]
        findings: Comparison = {
            "model": simulation.model.name,
            "method": simulation.method.name,
            "baseline": baseline_of(plan),
            "seed": simulation.seed,
            "replicates": len(plan.replicates),
            "time_unit": simulation.model.time_unit,
            "start": plan.settings["start"],
            "first_time": float(simulation.schedule.origin),
            "duration": float(simulation.schedule.duration),
            "step": float(simulation.schedule.step),
            "seconds": {name: timing[name] for name in ("ensemble", *DETERMINISTIC) if name in timing},
            "warnings": list(dict.fromkeys(ensemble.record("warnings") + warnings)),
        }
        if grid:
            findings["scenarios"] = scenarios
        else:
            only = scenarios[0]
            findings |= {"states": only["states"], "outcomes": only["outcomes"], "step_check": only["step_check"]}
        stored = {"comparison": findings, "warnings": findings["warnings"]}
        return Addition(
            _curves(plan, runs), {key: json.dumps(value, ensure_ascii=False) for key, value in stored.items()}
        )


def _curves(plan: Plan, runs: Mapping[str, Result]) -> dict[str, tuple[Variable, Floats]]:
    curves = {}
    for name, entry in families(plan.simulation.model.saved.values()).items():
        dimensions = (*plan.grid, *entry.over, "time")
        for run in _CURVES.keys() & runs.keys():
            described = labels(entry) | {"long_name": f"{name} {_CURVES[run]}"}
            curves[f"{GROUP}/{name}_{run}"] = Variable(dimensions, described), runs[run].read(f"{name}_mean")
        error = runs["ensemble"].read(f"{name}_sd") / math.sqrt(len(plan.replicates))
        curves[f"{GROUP}/{name}_standard_error"] = Variable(dimensions, labels(entry, "standard error of ")), error
    return dict(sorted(curves.items()))
