"""`seston.hindcast`: how good the forecasts of past samples would have been."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import date
from fractions import Fraction
from typing import Any

from seston.analysis.filtering.arrangement import for_many_forecasts
from seston.analysis.filtering.ensemble import start_filter, update_named
from seston.analysis.filtering.history import History
from seston.analysis.filtering.problem import Purpose, SampledSeries, read_problem
from seston.analysis.filtering.selection import SAME_TIME
from seston.analysis.hindcast.branches import model_scores
from seston.analysis.hindcast.cases import cases_of, parse_leads
from seston.analysis.hindcast.file import write_hindcast
from seston.analysis.hindcast.findings import Hindcast
from seston.analysis.hindcast.null_scores import null_scores, scale_of
from seston.analysis.hindcast.scores import QUANTILES
from seston.analysis.hindcast.verdicts import summarise_scores
from seston.ensembles.planning.options import ENSEMBLE_OPTIONS, STEP_CHECK, Length, Options
from seston.ensembles.planning.rules import DEFAULT_UPDATE
from seston.ensembles.scheduling.cluster import scheduler_of
from seston.ensembles.scheduling.progress import progress_bar
from seston.errors import collect_warnings, postponed_warnings, warn
from seston.io.paths import DataFiles
from seston.io.results.output import open_output
from seston.io.tables.samples import Data
from seston.messages import option, worded_all
from seston.model.reading.catalog import ModelSource, load
from seston.model.reading.fields import parse_moment
from seston.model.reading.plain import as_plain
from seston.model.times import Months
from seston.stochastic.incident_messages import warn_of_incidents

DEFAULT_REPLICATES = 10_000


def hindcast(
    model: ModelSource,
    *,
    data: DataFiles,
    since: str | date | float,
    leads: Length | Iterable[Length],
    update: str = DEFAULT_UPDATE,
    data_units: Mapping[str, str] | None = None,
    data_where: Mapping[str, str] | None = None,
    **options: Any,
) -> Hindcast:
    """Forecasts past samples from older ones, and scores that beside three simple forecasts.

    Parameters
    ----------
    model
        A library name, a model file, a dictionary in its shape, or a loaded model. It must have `[observations]`.
    data
        The samples. Columns are matched to the model's observations by name, as those of `forcing` are.
    since
        The date, or the time, from which samples are forecast. The simple forecasts are fitted to those before it.
    leads
        How much older than its own sample the samples of a forecast must be, as in ["7 days", "14 days"].
    update
        "particle" resamples the replicates. "kalman" moves them, which suits precise or frequent samples.
    data_units, data_where
        By observation: the units in the file, and a filter that chooses its rows.
    **options
        The keywords of `run`. `output` is a NetCDF file to write, with every forecast beside its sample.

    Returns
    -------
    dict
        The findings: the `scores`, and the `differences` from the simple forecasts.
    """
    chosen = Options.of(options, (*ENSEMBLE_OPTIONS, STEP_CHECK, "save_every"))
    chosen = replace(chosen, replicates=chosen.replicates or DEFAULT_REPLICATES)
    samples = Data(data, data_units, data_where, chosen.time_column, chosen.date_order)
    with collect_warnings() as warnings, scheduler_of(chosen) as scheduler:
        problem = read_problem(load(model), chosen, samples, Purpose(update=update))
        kind = update_named(problem.update)
        (series,) = problem.series
        plan = series.plan
        simulation = series.simulation
        time_unit = simulation.model.time_unit
        first = parse_moment(as_plain(since), time_unit, series.samples.start, option("since"))
        lengths = parse_leads(leads, time_unit, series.samples.start)
        spans = [float(length.mean(time_unit) if isinstance(length, Months) else length) for length in lengths]
        cases = cases_of(series, first, lengths)
        _warn_of_hindsight(series, min(case.time for case in cases if case.counts))
        names = list(dict.fromkeys(case.sample.observation for case in cases if case.counts))
        scales = {name: scale_of(series, name, first) for name in names}

        with (
            open_output(chosen.output, overwrite=chosen.overwrite, inputs=problem.files) as output,
            postponed_warnings(),
        ):
            ensemble = start_filter(simulation, for_many_forecasts(simulation, plan.replicates), kind, scheduler)
            history = History(ensemble, series.samples)
            with progress_bar(f"{simulation.model.name} (hindcast)", chosen.progress) as show:
                by_model = model_scores(
                    ensemble, series.sampling_times, cases, scales, scheduler, history.collect, show
                )
            history.warn_of_forecast()
            warn_of_incidents(ensemble.particles.incidents, simulation)
            scores = {"model": by_model, **null_scores(series, first, cases, scales)}
            means, differences = summarise_scores(cases, spans, scores, time_unit)
            findings: Hindcast = {
                "model": simulation.model.name,
                "method": simulation.method.name,
                "update": kind.name,
                "seed": simulation.seed,
                "replicates": len(plan.replicates),
                "since": float(first),
                "scores": means,
                "differences": differences,
                "quantiles": list(QUANTILES),
                "units": {name: simulation.model.observations[name].units for name in names},
                "time_unit": time_unit,
                "start": plan.settings.start,
                "warnings": worded_all(warnings),
            }
            if output.path:
                write_hindcast(output, plan, cases, spans, scores, findings)
    return findings


def _warn_of_hindsight(series: SampledSeries, first: Fraction) -> None:
    """Warns if the model's posterior has learnt from samples at or after the first that is scored."""
    model = series.simulation.model
    if model.inferred and model.inferred_until is not None and model.inferred_until >= first * (1 - SAME_TIME):
        warn(
            f"The model was inferred from samples up to {series.samples.moment(model.inferred_until)}, so it has seen "
            f"some of those that it is scored on, and its scores are too good. Give a later {option('since')}, or "
            f"infer with an earlier {option('end')}."
        )
