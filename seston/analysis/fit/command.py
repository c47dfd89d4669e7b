"""`seston.fit`: calibrates a model's parameters against observations."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from seston.analysis.fit.bounds import Box
from seston.analysis.fit.findings import Doubts, Fit
from seston.analysis.fit.least_squares import Solution, solve
from seston.analysis.fit.targets import Target, Weights, targets_of
from seston.analysis.fit.uncertainty import with_distributions
from seston.analysis.fitted_series import FittedSeries, fitted_series
from seston.analysis.ranges import Ranges, parse_ranges
from seston.analysis.sampler import Sampler
from seston.analysis.variants import with_only
from seston.arrays import Floats
from seston.ensembles.planning.options import ENSEMBLE_OPTIONS, Options
from seston.ensembles.planning.overrides import method_of
from seston.ensembles.planning.plan import make_plan
from seston.ensembles.scheduling.cluster import scheduler_of
from seston.ensembles.scheduling.progress import progress_bar
from seston.ensembles.sweep import check_design, warn_of_rounding
from seston.errors import InputError, collect_warnings, warn
from seston.io.paths import DataFiles
from seston.io.results.destination import refuse_early, write_file
from seston.io.tables.observations import read_observations
from seston.io.tables.reader import files_of
from seston.model.reading.catalog import ModelSource, load
from seston.model.reading.plain import as_plain
from seston.model.study import study_text
from seston.stochastic.methods.euler import Euler
from seston.stochastic.simulation import Simulation

# A generation of the search has two blocks of parameter sets, and at least this many.
LEAST_POPULATION = 24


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
) -> Fit:
    """Calibrates the deterministic model against samples, by bounded least squares after a global search.

    Parameters
    ----------
    model
        A library name, the path of a model file, a dictionary in the shape of one, or a loaded model.
    data
        Samples, as a file or as data of pandas or xarray. Columns are matched to the model's quantities by name.
    fit
        The parameters to fit, as (low, high) by name.
    weights
        By quantity: a number, or a column of the same data, that multiplies the squared residuals.
    log
        Whether to fit the logarithms.
    data_units, data_where
        By quantity: the units in the data, and a filter that chooses its rows.
    **options
        The keywords of `run`. `output` is a model file to write.

    Returns
    -------
    dict
        What `seston fit --json` prints: the `parameters`, their `intervals`, and any doubts about them.
    """
    chosen = Options.of({"method": Euler.name, "seed": 0} | options, (*ENSEMBLE_OPTIONS, "replicates"))
    if (method := method_of(chosen)).random:
        raise InputError(f"--method: `fit` runs the deterministic model, so use euler or ode, not {chosen.method}.")
    if not (bounds := parse_ranges(fit, "fit")):
        raise InputError("Name the parameters to fit, with --fit NAME=LOW:HIGH.")
    base, box = load(model), Box(bounds)
    plan = make_plan(base, chosen)
    check_design(plan.simulation.model, bounds, "fit")
    steady, run_model = with_only(plan.simulation, method, moving=bounds), plan.simulation.model

    with collect_warnings() as warnings, scheduler_of(chosen) as scheduler:
        observed = read_observations(run_model, data, data_units, data_where, chosen.time_column, chosen.date_order)
        if chosen.output is not None:
            refuse_early(
                chosen.output,
                chosen.overwrite,
                *plan.files,
                *(p for o in observed.values() for p in files_of(o.source)),
            )
        targets = targets_of(steady, observed, as_plain(weights) or {}, log)
        if (count := sum(len(target.times) for target in targets.values())) <= len(bounds):
            raise InputError(f"Too few observations: {count} for {len(bounds)} parameters. Fit fewer, or add data.")
        sampler, times = (
            Sampler(steady, bounds, targets, scheduler),
            {name: each.times for name, each in targets.items()},
        )

        def residuals(points: Floats) -> Floats:
            modelled = sampler.at(box.design(points.T), times)
            return np.hstack([target.residuals(modelled[name]) for name, target in targets.items()])

        with progress_bar(f"{run_model.name} (fit)", chosen.progress) as show:
            start = box.nearest(plan.simulation.constants(0))
            solution = solve(residuals, start, max(2 * method.block, LEAST_POPULATION), plan.simulation.seed, show)
        warn_of_rounding(plan.simulation, bounds)
        doubts = _doubts(box.names, solution)
        series = _series(steady, targets, sampler, box.design(solution.point[None]))
        sampler.warn_of_incidents()

    best = dict(zip(bounds, box.values(solution.point).tolist(), strict=True))
    if chosen.output is not None:
        covariance = solution.forecast_covariance * np.outer(box.slopes(solution.point), box.slopes(solution.point))
        fitted = with_distributions(run_model, best, covariance, bounds, doubts["held"])
        comment = f"Fitted by Seston to {count} observations of {', '.join(targets)}."
        comment += " Run it with the same --initial as the fit." if plan.simulation.initial else ""
        text = study_text(base.document, fitted, Path(chosen.output).expanduser(), comment)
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


def _doubts(names: list[str], solution: Solution) -> Doubts:
    on_bound = [name for name, at in zip(names, solution.point, strict=True) if min(at, 1 - at) < 1e-4]
    idle, tangled = [names[n] for n in solution.idle], [[names[n] for n in group] for group in solution.tangled]
    if on_bound:
        warn(
            f"The fit ended on a bound of {', '.join(on_bound)}, so that bound decides the value. "
            "Widen the bounds, or check the model."
        )
    if idle:
        warn(f"The data say almost nothing about {', '.join(idle)}.")
    held = [names[n] for n in solution.held]
    for group in tangled:
        warn(
            f"The data cannot separate {' and '.join(group)}. Fix one at a known value, or measure "
            "another quantity. "
            f"The fitted model has no distribution for {' and '.join(name for name in group if name in held)}."
        )
    return {"on_bound": on_bound, "unconstrained": idle, "inseparable": tangled, "held": held}


def _series(
    simulation: Simulation, targets: Mapping[str, Target], sampler: Sampler, best: dict[str, Floats]
) -> dict[str, FittedSeries]:
    schedule, model = simulation.schedule, simulation.model
    fitted = sampler.at(best, {name: target.times for name, target in targets.items()})
    times = schedule.saved_times(range(schedule.saves))
    times = times[times <= max(target.times[-1] for target in targets.values())]
    times = times[:: -(-len(times) // 1000)]
    curves = sampler.at(best, dict.fromkeys(targets, times))
    units = {name: entry.units for name, entry in {**model.lets, **model.saved}.items()}
    return {
        name: fitted_series(units[name], target.times, target.values, fitted[name][0], (times, curves[name][0]))
        for name, target in targets.items()
    }
