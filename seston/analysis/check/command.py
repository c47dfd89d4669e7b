"""`seston.check`: all that a run would check before its first step, without running."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from seston.analysis.check.findings import Check
from seston.ensembles.planning.continuation import inherit_options
from seston.ensembles.planning.options import Options
from seston.ensembles.planning.overrides import apply_options
from seston.ensembles.planning.plan import Plan, make_plan
from seston.ensembles.planning.schema import schema_of
from seston.errors import InputError, collect_warnings, silenced
from seston.io.results.final_state import read_final_state
from seston.io.tables.reader import Reader
from seston.messages import option, worded_all
from seston.model.definition import Model
from seston.model.expressions.trees import evaluate
from seston.model.reading.catalog import ModelSource, load
from seston.model.values import check_values, initial_state, unit_problems, values_at
from seston.stochastic.simulation import Simulation
from seston.stochastic.solvers.faults import allows_negative_rates, remedy_for_negative_rate

_NO_RUN = f"The model sets no step or no duration: a run needs {option('step')} and {option('duration')}."


def check(model: ModelSource, **options: Any) -> Check:
    """Checks a model, its data and the keywords of a run, without running it. A fault raises InputError.

    Parameters
    ----------
    model
        A library name, the path of a model file, a dictionary in the shape of one, or a loaded model.
    **options
        The keywords of `run`.

    Returns
    -------
    dict
        The findings: what was read, the `unit_problems` and the `warnings`.
    """
    chosen = Options.of(options)
    with collect_warnings() as collected:
        loaded = load(model)
        with silenced():  # The plan gives these warnings.
            changed = _with_options(loaded, chosen)
        if not (changed.duration and changed.step):
            loaded.calibration.tell_of_doubts()
            findings = _without_run(loaded, chosen)
            # Such a model is sound, so this sentence is only a finding, and is not given as a warning.
            return {**findings, "warnings": worded_all([*collected, _NO_RUN])}
        plan = make_plan(loaded, chosen)
        findings = _with_run(_describe_model(loaded), plan)
    return {**findings, "warnings": worded_all(collected)}


def _with_options(model: Model, options: Options) -> Model:
    """Gives the model as a run would have it. An earlier result may give it its start date."""
    if options.earlier_result is None:
        return apply_options(model, options, Reader())
    earlier = read_final_state(options.earlier_result)
    return apply_options(model, inherit_options(earlier, model, options), Reader(), earlier.time)


def _without_run(model: Model, options: Options) -> Check:
    """Checks a model whose run cannot be planned, with the options applied."""
    changed = _with_options(model, options)
    check_values(changed, {})
    return {**_describe_model(changed), "unit_problems": worded_all(unit_problems(changed, [{}]))}


def _describe_model(model: Model) -> Check:
    """Gives the findings that need no plan of a run."""
    return {
        "model": model.name,
        "states": list(model.states),
        "processes": list(model.processes),
        "outcomes": list(model.outcomes),
        "forcing": {},
        "unit_problems": [],
        "warnings": [],
    }


def _with_run(findings: Check, plan: Plan) -> Check:
    """Gives the findings on a model together with those on its run."""
    simulation = plan.simulation
    # A run that goes on from an earlier result does not use the model's initial values.
    scenarios = () if simulation.initial else simulation.scenarios
    return {
        **findings,
        "time_unit": simulation.model.time_unit,
        "steps": simulation.schedule.steps,
        "saves": simulation.schedule.saves,
        "replicates": len(plan.replicates),
        "output_bytes": schema_of(plan).bytes,
        "initial_rates": _initial_rates(simulation),
        "forcing": {name: forcing.facts for name, forcing in plan.forcing.items()},
        "unit_problems": worded_all(unit_problems(simulation.model, scenarios)),
    }


def _initial_rates(simulation: Simulation) -> dict[str, float]:
    """Gives each process's rate at the start, and refuses one with which a run could not begin."""
    model = simulation.model
    values = _initial_values(simulation)
    rates = {}
    for name, process in model.processes.items():
        rate = evaluate(process.rate.tree, values)
        only_forwards = process.random and not allows_negative_rates(simulation)
        is_valid = np.isfinite(rate) and not (only_forwards and rate < 0)
        # A pulse at the start may yet change the state.
        if not is_valid and not model.pulses:
            rule = "finite and not negative" if only_forwards else "finite"
            remedy = f" {remedy_for_negative_rate(simulation)}" if np.isfinite(rate) else ""
            raise InputError(
                f"{process.rate.place}: the rate of process {name!r} is {rate:g} at the start, but must be {rule}."
                f"{remedy}"
            )
        rates[name] = rate if np.isfinite(rate) else 0.0
    return rates


def _initial_values(simulation: Simulation) -> Mapping[str, float]:
    """Gives the value of every name at the start of the first scenario. An earlier result's states are averaged."""
    model = simulation.model
    start = np.array([float(simulation.schedule.origin)])
    known = simulation.constants(0)
    known |= dict(zip(model.states, initial_state(model, known), strict=True))
    if simulation.initial:
        rows = simulation.initial.averaged().rows_of(0, np.zeros(1, np.uint64))
        known |= {name: float(values[0]) for (kind, name), values in rows.items() if kind == "state"}
    known["t"] = float(start[0])
    known["day_of_year"] = float(simulation.schedule.day_of_year(start)[0])
    known |= {name: float(series.at(start)[0]) for name, series in simulation.series.items()}
    return values_at(model, known)
