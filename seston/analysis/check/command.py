"""`seston.check`: all that a run would check before its first step, without running."""

from typing import Any

import numpy as np

from seston.analysis.check.findings import Check
from seston.ensembles.planning.options import Options
from seston.ensembles.planning.plan import Plan, make_plan
from seston.ensembles.planning.schema import schema_of
from seston.errors import InputError
from seston.model.expressions.trees import evaluate
from seston.model.reading.catalog import ModelSource, load
from seston.model.values import initial_state, unit_problems, values_at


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
        What `seston check --json` prints: what was read, the `unit_problems` and the `warnings`.
    """
    loaded = load(model)
    findings: Check = {
        "model": loaded.name,
        "states": list(loaded.states),
        "processes": list(loaded.processes),
        "outcomes": list(loaded.outcomes),
        "forcing": {},
        "unit_problems": unit_problems(loaded, [{}]),
        "warnings": ["The model sets no step or no duration: a run needs --step and --duration."],
    }
    untimed = not (loaded.duration or options.get("duration") or options.get("end"))
    if untimed or not (loaded.step or options.get("step")):
        return findings
    plan = make_plan(loaded, Options.of(options))
    schedule = plan.simulation.schedule
    return {
        **findings,
        "time_unit": loaded.time_unit,
        "steps": schedule.steps,
        "saves": schedule.saves,
        "replicates": len(plan.replicates),
        "output_bytes": schema_of(plan).bytes,
        "initial_rates": _initial_rates(plan),
        "forcing": {name: forced.facts for name, forced in plan.forcing.items()},
        "unit_problems": unit_problems(
            plan.simulation.model, () if plan.simulation.initial else plan.simulation.scenarios
        ),
        "warnings": plan.warnings,
    }


def _initial_rates(plan: Plan) -> dict[str, float]:
    simulation, model, start = (
        plan.simulation,
        plan.simulation.model,
        np.array([float(plan.simulation.schedule.origin)]),
    )
    known = simulation.constants(0)
    known |= dict(zip(model.states, initial_state(model, known), strict=True))
    if simulation.initial:
        rows = simulation.initial.averaged().rows_of(0, np.zeros(1, np.uint64))
        known |= {name: float(values[0]) for (kind, name), values in rows.items() if kind == "state"}
    known |= {"t": float(start[0]), "day_of_year": float(simulation.schedule.day_of_year(start)[0])}
    known |= {name: float(series.at(start)[0]) for name, series in simulation.series.items()}
    values, rates = values_at(model, known), {}
    for name, process in model.processes.items():
        rate = evaluate(process.rate.tree, values)
        # A pulse at the start may yet change the state.
        if (not np.isfinite(rate) or (rate < 0 and process.random)) and not model.pulses:
            raise InputError(
                f"{process.rate.place}: the rate of process {name!r} is {rate:g} at the start, "
                f"but must be finite{' and not negative' * process.random}."
            )
        rates[name] = rate if np.isfinite(rate) else 0.0
    return rates
