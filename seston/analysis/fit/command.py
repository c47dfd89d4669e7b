"""`seston.fit`: calibrates a model's parameters against samples."""

from collections.abc import Mapping
from typing import Any

from seston.analysis.filtering.likelihood import Likelihood
from seston.analysis.filtering.problem import Purpose, read_problem
from seston.analysis.fit.agreement import agreement_at
from seston.analysis.fit.bounds import Box
from seston.analysis.fit.columns import Columns, columns_of
from seston.analysis.fit.doubts import identifiability_of, warn_of_columns
from seston.analysis.fit.findings import Fit
from seston.analysis.fit.fitted_file import fitted_entries, fitted_text
from seston.analysis.fit.least_squares import least_squares
from seston.analysis.fit.maximum_likelihood import maximum_likelihood, rise_for_intervals
from seston.analysis.fit.misfit import Misfit
from seston.analysis.fit.search import GlobalSearch
from seston.analysis.fit.solution import Solution
from seston.analysis.ranges import Ranges, parse_ranges
from seston.analysis.step_findings import check_step, pilots_of_calibration, warn_of_calibration
from seston.ensembles.planning.options import ENSEMBLE_OPTIONS, Options
from seston.ensembles.planning.overrides import method_of
from seston.ensembles.planning.reminders import precedents_of
from seston.ensembles.planning.rules import DefaultText
from seston.ensembles.scheduling.cluster import scheduler_of
from seston.ensembles.scheduling.progress import progress_bar
from seston.ensembles.statistics.summary import json_number
from seston.ensembles.sweep import warn_of_rounding
from seston.errors import InputError, collect_warnings, postponed_warnings
from seston.io.paths import DataFiles
from seston.io.results.output import open_output
from seston.io.tables.samples import Data, Weights
from seston.messages import command, option, worded_all
from seston.model.definition import Model
from seston.model.reading.catalog import ModelSource, load
from seston.model.reading.plain import as_plain
from seston.stochastic.methods.euler import Euler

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
    """Calibrates the deterministic model against samples, by maximum likelihood after a global search.

    Parameters
    ----------
    model
        A library name, the path of a model file, a dictionary in the shape of one, or a loaded model.
    data
        Samples, as a file or as data of pandas or xarray. Columns are matched by name to the model's
        `[observations]`. A column that matches a plain state or let instead is fitted by least squares.
    fit
        The parameters to fit, as (low, high) by name.
    weights
        By quantity: a number, or a column of the same data, that multiplies the squared residuals or the log densities.
    log
        Whether least squares fits the logarithms. An observation has the scale of its own distribution.
    data_units, data_where
        By quantity: the units in the data, and a filter that chooses its rows.
    **options
        The keywords of `run`. `output` is a model file to write.

    Returns
    -------
    dict
        The findings: the `parameters`, their `intervals`, and any doubts about them.
    """
    chosen = Options.of({"method": DefaultText(Euler.name), "seed": 0} | options, (*ENSEMBLE_OPTIONS, "replicates"))
    if method_of(chosen).random:
        raise InputError(
            f"{option('method')}: {command('fit')} runs the deterministic model, so use euler or ode, "
            f"not {chosen.method}."
        )
    bounds = parse_ranges(fit, "fit")
    if not bounds:
        raise InputError(f"Name the parameters to fit, with {option('fit', ('LOW', 'HIGH'), name='NAME')}.")
    box = Box(bounds)
    samples = Data(data, data_units, data_where, chosen.time_column, chosen.date_order, weights)

    with collect_warnings() as warnings, scheduler_of(chosen) as scheduler:
        base = load(model)
        problem = read_problem(base, chosen, samples, Purpose(search=True, fitted=tuple(bounds)))
        simulation = problem.plan.simulation
        with open_output(chosen.output, overwrite=chosen.overwrite, inputs=problem.files) as output:
            count = len(problem.samples)
            if count <= len(bounds):
                raise InputError(f"Too few observations: {count} for {len(bounds)} parameters. Fit fewer, or add data.")
            weighted = list(as_plain(weights) or ())
            columns = columns_of(problem, log, weighted)
            warn_of_columns(columns, log, bool(weighted))
            _remind_of_log(base, columns, log)
            warn_of_rounding(simulation, bounds)
            likelihood = Likelihood(problem, scheduler)
            with progress_bar(f"{simulation.model.name} (fit)", chosen.progress) as show:
                population = max(2 * simulation.method.block, LEAST_POPULATION)
                search = GlobalSearch(box.nearest(simulation.constants(0)), population, simulation.seed, show)
                solution = _solve(likelihood, columns, box, search)
                show(1)
            with postponed_warnings():
                identifiability = identifiability_of(box.names, solution)
                agreement = agreement_at(box.design(solution.point[None]), likelihood, columns)
                intervals = dict(zip(bounds, box.values(solution.intervals).T.tolist(), strict=True))
                pilots = pilots_of_calibration(
                    problem.series[0].simulation, box.design(solution.point[None]), scheduler
                )
                step, errors = check_step(problem.plan, chosen, pilots, population)
                warn_of_calibration(problem.plan, pilots, errors, intervals)
                if output.path:
                    entries = fitted_entries(simulation.model, box, solution)
                    text = fitted_text(base, problem, chosen, log, entries, identifiability, output.path)
                    output.publish_bytes(text.encode())

    return {
        "model": simulation.model.name,
        "method": simulation.method.name,
        "parameters": dict(zip(bounds, box.values(solution.point).tolist(), strict=True)),
        "intervals": intervals,
        **identifiability,
        "observations": count,
        "sum_of_squares": agreement.sum_of_squares,
        "log_likelihood": json_number(agreement.log_likelihood) if columns.stated else None,
        "time_unit": simulation.model.time_unit,
        "start": problem.plan.settings.start,
        "log": log,
        "series": agreement.series,
        **step,
        "warnings": worded_all(warnings),
    }


def _remind_of_log(model: Model, columns: Columns, log: bool) -> None:
    """Names the `log` of the model's last fit, if it would bear on this one."""
    for precedent in precedents_of(model, None):
        if precedent.options.get("log") and columns.implied and not log:
            precedent.remind([option("log", True)])


def _solve(likelihood: Likelihood, columns: Columns, box: Box, search: GlobalSearch) -> Solution:
    """Maximises the likelihood. If all observations are implied, that is least squares, which has a better solver."""
    misfit = Misfit(likelihood, box, columns)
    if not columns.stated:
        return least_squares(misfit.residuals, search)
    problem = likelihood.problem
    # A sample below a limit says little about the scatter.
    detected = sum(sample.detected or sample.observation in columns.implied for sample in problem.samples)
    of_scatter = columns.scatter_parameters(problem.plan.simulation.model).intersection(box.names)
    rise = rise_for_intervals(detected, len(box.names) - len(of_scatter), bool(of_scatter or columns.implied))
    return maximum_likelihood(misfit.deviance, search, rise)
