"""`seston.fit`: calibrates a model's parameters against observations."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from seston.analysis.forecast import with_distributions
from seston.analysis.least_squares import Solution, solve
from seston.analysis.ranges import Ranges, parse_ranges
from seston.analysis.sampler import Sampler
from seston.analysis.targets import Target, Weights, targets_of
from seston.analysis.variants import variant
from seston.ensembles.options import Options
from seston.ensembles.plan import Plan, make_plan
from seston.ensembles.progress import progress_bar
from seston.ensembles.summary import number
from seston.ensembles.sweep import NOT_FOR_SWEEPS, Scheduler, check_design, scheduler_of, warn_of_rounding
from seston.io.destination import refuse_early, write_file
from seston.io.observations import read_observations
from seston.io.sources import DataFiles
from seston.model.catalog import ModelSource, load
from seston.model.errors import InputError, noting, warn
from seston.model.series import Floats
from seston.model.study import study_text

# A range of positive numbers that spans more than this factor is searched by its logarithm.
WIDE = 100
# Sets of parameters in a generation of the search. The kernel takes many at once, and the ode solver one at a time.
POPULATION = {"euler": 256, "ode": 24}


class _Box:
    """Maps the unit cube onto the bounds. Parameters are on the last axis."""

    def __init__(self, bounds: Mapping[str, tuple[float, float]]) -> None:
        self.names, (self.low, self.high) = list(bounds), np.array(list(bounds.values())).T
        self.wide = (self.low > 0) & (self.high > WIDE * self.low)
        self.decades = np.log(np.divide(self.high, self.low, out=np.ones(len(bounds)), where=self.wide))

    def values(self, points: Floats) -> Floats:
        evenly = self.low + (self.high - self.low) * points
        return np.clip(np.where(self.wide, self.low * np.exp(self.decades * points), evenly), self.low, self.high)

    def slopes(self, point: Floats) -> Floats:
        return np.where(self.wide, self.values(point) * self.decades, self.high - self.low)

    def nearest(self, values: Mapping[str, float]) -> Floats:
        grid = np.linspace(0, 1, 1001)
        return grid[np.abs(self.values(grid[:, None]) - [values[name] for name in self.names]).argmin(axis=0)]

    def design(self, points: Floats) -> dict[str, Floats]:
        return dict(zip(self.names, self.values(points).T, strict=True))


def fit(
    model: ModelSource,
    *,
    data: DataFiles,
    fit: Ranges,
    weights: Weights | None = None,
    log: bool = False,
    data_units: Mapping[str, str] | None = None,
    data_where: Mapping[str, str] | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Bounded least squares of the deterministic model, after a global search. Gives what `--json` prints.

    `fit` gives each parameter's (low, high), and `data` names observations as `forcing` does series. A weight is a
    number, or a column of the same file. `output` is a model file to write. Other keywords are those of `run`.
    """
    chosen = Options.of({"method": "euler", "seed": 0} | options, (*NOT_FOR_SWEEPS, "replicates"))
    if chosen.method not in ("euler", "ode"):
        raise InputError(f"--method: a fit is of the deterministic model, so it is euler or ode, not {chosen.method}.")
    if not (bounds := parse_ranges(fit, "--fit")):
        raise InputError("Name the parameters to fit, with --fit NAME=LOW:HIGH.")
    base, box = load(model), _Box(bounds)
    plan = make_plan(base, chosen)
    check_design(plan, bounds, "--fit")
    steady, run_model = variant(plan, "", chosen.method, (), 1), plan.simulation.model

    with noting() as warnings, scheduler_of(chosen) as scheduler:
        observed = read_observations(run_model, data, data_units, data_where, chosen.time_column, chosen.date_order)
        if chosen.output is not None:
            refuse_early(chosen.output, chosen.overwrite, *plan.files, *(o.source.file for o in observed.values()))
        targets = targets_of(run_model, observed, weights or {}, log)
        if (count := sum(len(target.times) for target in targets.values())) <= len(bounds):
            raise InputError(f"Too few observations: {count} for {len(bounds)} parameters. Fit fewer, or add data.")
        sampler = Sampler(steady, {name: target.times for name, target in targets.items()}, scheduler)

        def residuals(points: Floats) -> Floats:
            modelled = sampler.at(box.design(points.T))
            return np.hstack([target.residuals(modelled[name]) for name, target in targets.items()])

        with progress_bar(f"{run_model.name} (fit)", chosen.progress) as show:
            start = box.nearest(plan.simulation.constants(0))
            solution = solve(residuals, start, POPULATION[chosen.method], plan.simulation.seed, show)
        warn_of_rounding(plan, bounds)
        doubts = _doubts(box.names, solution)
        series = _series(steady, targets, sampler, box.design(solution.point[None]), scheduler)

    best = dict(zip(bounds, box.values(solution.point).tolist(), strict=True))
    if chosen.output is not None:
        covariance = solution.forecast_covariance * np.outer(box.slopes(solution.point), box.slopes(solution.point))
        fitted = with_distributions(run_model, best, covariance, bounds, doubts["held"])
        comment = f"Fitted by Seston to {count} observations of {', '.join(targets)}."
        text = study_text(base.document, fitted, Path(chosen.output).expanduser().parent, comment)
        write_file(chosen.output, text.encode(), chosen.overwrite)
    half = special.stdtrit(count - len(bounds), 0.975) * solution.errors
    limits = box.values(np.clip([solution.point - half, solution.point + half], 0, 1))
    return {
        "model": run_model.name,
        "method": chosen.method,
        "parameters": best,
        "intervals": dict(zip(bounds, limits.T.tolist(), strict=True)),
        **doubts,
        "observations": count,
        "sum_of_squares": solution.squares,
        "time_unit": run_model.time_unit,
        "start": plan.settings["start"],
        "log": log,
        "series": series,
        "warnings": plan.warnings + warnings,
    }


def _doubts(names: list[str], solution: Solution) -> dict[str, Any]:
    on_bound = [name for name, at in zip(names, solution.point, strict=True) if min(at, 1 - at) < 1e-4]
    idle, tangled = [names[n] for n in solution.idle], [[names[n] for n in group] for group in solution.tangled]
    if on_bound:
        warn(f"On a bound, which then decides the value: {', '.join(on_bound)}. Widen it, or doubt the model.")
    if idle:
        warn(f"The data say next to nothing about {', '.join(idle)}.")
    held = [names[n] for n in solution.held]
    for group in tangled:
        warn(
            f"The data cannot separate {' and '.join(group)}. Fix one, or observe something else. "
            f"The fitted model gives no spread to {' and '.join(name for name in group if name in held)}."
        )
    return {"on_bound": on_bound, "unconstrained": idle, "inseparable": tangled, "held": held}


def _series(
    plan: Plan, targets: Mapping[str, Target], sampler: Sampler, best: dict[str, Floats], scheduler: Scheduler
) -> dict[str, Any]:
    schedule, model, fitted = plan.simulation.schedule, plan.simulation.model, sampler.at(best)
    times = schedule.saved_times(range(schedule.saves))
    times = times[times <= max(target.times[-1] for target in targets.values())]
    times = times[:: -(-len(times) // 1000)]
    curves = Sampler(plan, dict.fromkeys(targets, times), scheduler).at(best)
    return {
        name: {
            "units": {**model.lets, **model.saved}[name].units,
            "rmse": float(np.sqrt(np.mean((fitted[name][0] - target.values) ** 2))),
            "times": target.times.tolist(),
            "observed": target.values.tolist(),
            "fitted": fitted[name][0].tolist(),
            "curve_times": times.tolist(),
            "curve": list(map(number, curves[name][0])),
        }
        for name, target in targets.items()
    }
