"""`seston.discover`: finds a model's equations in data, by Ulanowicz's a posteriori method."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import tomli_w

from seston.analysis.discover.candidates import Candidate, best_candidate
from seston.analysis.discover.findings import Candidates, DiscoveredSeries, Discovery
from seston.analysis.discover.model_tables import model_tables
from seston.analysis.discover.pruning import Pruning, slopes_of
from seston.analysis.discover.terms import as_list, term_values, terms_by_state
from seston.analysis.discover.time_series import TimeSeries, read_time_series
from seston.analysis.filtering.predictor import Predictor
from seston.analysis.fitted_series import fitted_series
from seston.arrays import Floats
from seston.ensembles.planning.options import Options
from seston.ensembles.planning.plan import make_plan
from seston.ensembles.scheduling.cluster import scheduler_of
from seston.ensembles.scheduling.progress import progress_bar
from seston.errors import InputError, collect_warnings
from seston.io.paths import DataFile, FilePath
from seston.io.results.output import open_output
from seston.io.tables.reader import files_of
from seston.io.tables.sources import file_or_data
from seston.messages import option, worded_all
from seston.model.entries import Source
from seston.model.reading.build import build
from seston.model.reading.document import Document
from seston.model.reading.plain import as_plain
from seston.model.study import commented
from seston.stochastic.methods.euler import Euler

# The number of times at which a curve is given for a plot.
CURVE_POINTS = 401
_OPTIONS = ("time_column", "date_order", "step", "workers", "scheduler", "client", "overwrite", "progress")


def discover(
    data: DataFile,
    output: FilePath | None = None,
    *,
    columns: str | Iterable[str] = (),
    terms: str | Iterable[str] | Mapping[str, str | Iterable[str]] | None = None,
    method: str = "exact",
    alpha: float = 0.25,
    tolerance: float = 5e-5,
    where: str = "",
    **options: Any,
) -> Discovery:
    """Finds differential equations for the columns of a table.

    Parameters
    ----------
    data
        A time series, as a file or as data of pandas or xarray.
    output
        A model file to write.
    columns
        The columns that are states. By default, all that hold measurements are.
    terms
        The expressions to try, for all states or by state. By default, they are the quadratic ones.
    method
        "exact" is least squares. "greedy" adds one term at a time, and stops at `tolerance`.
    alpha
        The significance level of the F tests that drop terms.
    tolerance
        Where "greedy" stops.
    where
        A filter that chooses rows, as in "depth == 1".
    **options
        These keywords of `run`: time_column, date_order, step, workers, scheduler, client, overwrite and progress.

    Returns
    -------
    dict
        The findings: the `equations`, and how well they follow the data.
    """
    chosen = Options.of(options, [field.name for field in fields(Options) if field.name not in _OPTIONS])
    # For each way to regress: where it stops, if it is greedy.
    regressions = {"exact": None, "greedy": tolerance}
    if method not in list(regressions) or not (0 < alpha < 1 and tolerance > 0):
        raise InputError(
            f"{option('method')} is exact or greedy, {option('alpha')} is between 0 and 1, "
            f"and {option('tolerance')} is above 0."
        )
    file = file_or_data(data, option("data"))
    source = Source(
        file=file, column="", where=where, time_column=chosen.time_column or "", date_order=chosen.date_order or ""
    )
    inputs = files_of(source)
    with collect_warnings() as collected, open_output(output, overwrite=chosen.overwrite, inputs=inputs) as model_file:
        series = read_time_series(source, as_list(columns))
        prunings = {}
        for state, state_terms in terms_by_state(list(series.values), as_plain(terms)).items():
            slopes = slopes_of(series.times, series.values[state])
            values = term_values(series, state, state_terms)
            prunings[state] = Pruning(state_terms, values, slopes, alpha, regressions[method])
        best, counts, fits = _choose_model(source, series, prunings, chosen)
        equations = {state: _kept_terms(prunings[state].terms, best[state]) for state in prunings}
        if model_file.path is not None:
            comment = commented(f"Found by Seston in {source.file.name}. Every coefficient is fitted.")
            text = comment + tomli_w.dumps(model_tables(series, equations, chosen.step))
            model_file.publish_bytes(text.encode())
    return {
        "data": source.file.name,
        "method": method,
        "equations": equations,
        "tests": {state: list(pruning.tests()) for state, pruning in prunings.items()},
        "candidates": counts,
        "time_unit": series.time_unit,
        "start": series.start.isoformat() if series.start else None,
        "series": fits,
        "warnings": worded_all(collected),
    }


def _choose_model(
    source: Source, series: TimeSeries, prunings: Mapping[str, Pruning], options: Options
) -> tuple[Candidate, Candidates, dict[str, DiscoveredSeries]]:
    """Integrates the candidates. It gives the best, the counts of all, and the best one's curves beside the data.

    Every candidate is the model with all terms, under other values of its parameters, so only that one is compiled.
    """
    all_terms = {state: dict.fromkeys(pruning.terms, 0.0) for state, pruning in prunings.items()}
    full_model = build(Document(model_tables(series, all_terms, options.step), {(): str(source.file)}, ""))
    simulation = make_plan(full_model, Options(method=Euler.name)).simulation
    # Each term's parameter has the name of its process.
    parameters = list(full_model.processes)
    title = f"{source.file.name} (discover)"
    with scheduler_of(options) as scheduler, progress_bar(title, options.progress) as show:
        predictor = Predictor(simulation, parameters, list(prunings), scheduler)

        def integrate(candidates: Sequence[Candidate]) -> dict[str, Floats]:
            return predictor.at(_design(parameters, candidates), dict.fromkeys(prunings, series.times), show)

        best, counts = best_candidate(series, prunings, integrate)
        show(1)
        return best, counts, _fitted_states(series, predictor, _design(parameters, [best]))


def _design(parameters: list[str], candidates: Sequence[Candidate]) -> dict[str, Floats]:
    """Gives each parameter's value in each candidate."""
    coefficients = np.array([np.concatenate(list(candidate.values())) for candidate in candidates])
    return dict(zip(parameters, coefficients.T, strict=True))


def _fitted_states(series: TimeSeries, predictor: Predictor, design: dict[str, Floats]) -> dict[str, DiscoveredSeries]:
    """Sets the curves of a design's only candidate beside the data."""
    curve_times = np.linspace(0, series.times[-1], CURVE_POINTS)
    curves = predictor.at(design, dict.fromkeys(series.values, curve_times))
    fitted = predictor.at(design, dict.fromkeys(series.values, series.times))
    states: dict[str, DiscoveredSeries] = {}
    for state, observed in series.values.items():
        curve = (curve_times, curves[state][0])
        fit = fitted_series(series.units[state], series.times, observed, fitted[state][0], curve)
        states[state] = {**fit, "rmse_of_mean": float(observed.std())}
    return states


def _kept_terms(terms: Sequence[str], coefficients: Floats) -> dict[str, float]:
    return {term: coefficient for term, coefficient in zip(terms, coefficients.tolist(), strict=True) if coefficient}
