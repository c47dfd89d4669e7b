"""`seston.hindcast`: how good the forecasts of past samples would have been."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime
from fractions import Fraction
from itertools import product
from typing import Any

import numpy as np
from scipy import special

from seston.analysis.filtering.filter import Filter, update_named
from seston.analysis.filtering.samples import SAME_TIME, Data, Sample
from seston.analysis.filtering.setup import Setup, Study
from seston.analysis.hindcast.branches import Case, model_scores
from seston.analysis.hindcast.file import write_hindcast
from seston.analysis.hindcast.findings import Difference, Hindcast, Score
from seston.analysis.hindcast.nulls import FEWEST_SAMPLES, NULLS, Record
from seston.analysis.hindcast.scores import (
    MEASURES,
    QUANTILES,
    Scale,
    block_length,
    calibration,
    interval_of_mean,
    scored,
)
from seston.arrays import Floats
from seston.ensembles.planning.options import ENSEMBLE_OPTIONS, Length, Options
from seston.ensembles.scheduling.cluster import scheduler_of
from seston.ensembles.scheduling.progress import progress_bar
from seston.ensembles.scheduling.threads import Threads
from seston.ensembles.statistics.summary import json_number
from seston.errors import InputError, collect_warnings, warn
from seston.io.paths import DataFiles
from seston.io.results.destination import refuse_early
from seston.model.definition import Model
from seston.model.reading.catalog import ModelSource, load
from seston.model.reading.fields import parse_moment
from seston.model.reading.plain import as_plain
from seston.model.times import DAY, SECONDS, Months, format_time, parse_length
from seston.stochastic.densities import DENSITIES
from seston.stochastic.incident_messages import warn_of_incidents
from seston.stochastic.sampling.streams import stream_key

DEFAULT_REPLICATES = 10_000
MOST_LEADS = 100
# A null forecast is scored as this many evenly spread draws.
_NORMAL_SCORES = special.ndtri((np.arange(1000) + 0.5) / 1000)


def hindcast(
    model: ModelSource,
    *,
    data: DataFiles,
    since: str | date | float,
    leads: Length | Iterable[Length],
    update: str = "particle",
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
        What `seston hindcast --json` prints: the `scores`, and the `differences` from the simple forecasts.
    """
    chosen, kind = Options.of(options, (*ENSEMBLE_OPTIONS, "save_every")), update_named(update)
    with collect_warnings() as warnings, scheduler_of(chosen) as scheduler:
        sized = replace(chosen, replicates=chosen.replicates or DEFAULT_REPLICATES)
        setup = Setup(base := load(model), sized, Data(data, data_units, data_where))
        first, lengths = (
            parse_moment(as_plain(since), base.time_unit, setup.start, "--since"),
            _lengths(leads, base.time_unit, setup.start),
        )
        study = setup.study(setup.within_run())
        plan, simulation = study.plan, study.plan.simulation
        if chosen.output is not None:
            refuse_early(chosen.output, chosen.overwrite, *plan.files)
        cases = _cases(study, first, lengths)
        _warn_of_hindsight(simulation.model, cases[0].time)
        names = list(dict.fromkeys(case.sample.observation for case in cases))
        scales = {name: _scale(study, name, first) for name in names}
        filtered = Filter(plan, kind, Threads(chosen.workers))
        with progress_bar(f"{simulation.model.name} (hindcast)", chosen.progress) as show:
            scores = {"model": model_scores(filtered, study.visits, cases, scales, scheduler, show)}
        filtered.warn()
        warn_of_incidents(filtered.particles.incidents, simulation)
        scores |= _null_scores(study, first, cases, scales)
    spans = [float(each.mean(base.time_unit) if isinstance(each, Months) else each) for each in lengths]
    rows = list(_rows(cases, spans, scores, simulation.seed))
    findings: Hindcast = {
        "model": simulation.model.name,
        "method": simulation.method.name,
        "update": kind.name,
        "seed": simulation.seed,
        "replicates": len(plan.replicates),
        "since": float(first),
        "scores": [row for own, _ in rows for row in own],
        "differences": [row for _, own in rows for row in own],
        "quantiles": list(QUANTILES),
        "units": {name: simulation.model.observations[name].units for name in names},
        "time_unit": base.time_unit,
        "start": plan.settings["start"],
        "warnings": list(dict.fromkeys(warnings)),
    }
    if chosen.output is not None:
        write_hindcast(chosen.output, chosen.overwrite, plan, cases, spans, scores, findings)
    return findings


def _lengths(leads: Length | Iterable[Length], time_unit: str, start: datetime | None) -> list[Fraction | Months]:
    items = (
        leads.split(",") if isinstance(leads, str) else given if isinstance(given := as_plain(leads), list) else [given]
    )
    lengths = list(dict.fromkeys(parse_length(item, time_unit, start, "--leads") for item in items))
    if not 0 < len(lengths) <= MOST_LEADS:
        raise InputError(f"--leads: give 1 to {MOST_LEADS} lengths of time, as in 7days,14days.")
    return lengths


def _cases(study: Study, since: Fraction, leads: Sequence[Fraction | Months]) -> list[Case]:
    schedule, model = study.plan.simulation.schedule, study.plan.simulation.model
    if study.visits[-1].time < since:
        last = format_time(float(study.visits[-1].time), model.time_unit, model.start)
        raise InputError(f"--since: the last sample is at {last}, so there is none to forecast. Give an earlier time.")
    # A file's times have been rounded, and a sample that is one lead old must still count as that.
    slack = schedule.end * Fraction(SAME_TIME)
    return [
        Case(n, time, sample, (schedule.later(time, -lead.count) if isinstance(lead, Months) else time - lead) + slack)
        for n, lead in enumerate(leads)
        for time, samples in study.visits
        for sample in samples
        if time >= since
    ]


def _warn_of_hindsight(model: Model, first: Fraction) -> None:
    if model.inferred and model.inferred_until is not None and model.inferred_until >= first * (1 - SAME_TIME):
        last = format_time(float(model.inferred_until), model.time_unit, model.start)
        warn(
            f"The model was inferred from samples up to {last}, so it has seen some of those that it is scored on, "
            "and its scores are too good. Give a later --since, or infer with an earlier --end."
        )


def _own_samples(study: Study, name: str) -> list[tuple[Fraction, Sample]]:
    return [(time, sample) for time, samples in study.visits for sample in samples if sample.observation == name]


def _scale(study: Study, name: str, since: Fraction) -> Scale:
    """Only the samples before `since` have a say in it."""
    density = DENSITIES[study.plan.simulation.model.observations[name].kind]
    if density.counts or density.positive:
        return Scale(log=True, shift=float(density.counts))
    least = min((sample.value for time, sample in _own_samples(study, name) if time < since), default=0)
    return Scale(log=least > 0, least=least / 10)


def _null_scores(
    study: Study, since: Fraction, cases: Sequence[Case], scales: Mapping[str, Scale]
) -> dict[str, Floats]:
    """[case, measure] for each. It is NaN for an observation with too few samples to fit them to."""
    schedule = study.plan.simulation.schedule
    found = {null: np.full((len(cases), len(MEASURES) + len(QUANTILES)), np.nan) for null in NULLS}
    for name, scale in scales.items():
        times, samples = zip(*_own_samples(study, name), strict=True)
        if (known := bisect_left(times, since)) < FEWEST_SAMPLES:
            warn(
                f"Only {known} samples of {name!r} come before --since, so there are no null forecasts to compare "
                f"with. They need {FEWEST_SAMPLES}, and years of samples to be fair. Give a later --since."
            )
            continue
        elapsed, values = np.array(times, float), scale.forward(np.array([sample.value for sample in samples]))
        seconds = elapsed * SECONDS[schedule.time_unit]
        # An undated run has years of 365 days, as 2001 is.
        moments = np.datetime64(schedule.start or datetime(2001, 1, 1), "s") + np.rint(
            seconds if schedule.start else seconds % SECONDS["year"]
        ).astype("timedelta64[s]")
        months = moments.astype("datetime64[M]").astype(np.int64) % 12
        record = Record(seconds / DAY, schedule.day_of_year(elapsed), months, values, known)
        numbers = [number for number, case in enumerate(cases) if case.sample.observation == name]
        targets = np.array([bisect_left(times, cases[number].time) for number in numbers])
        used = np.array([bisect_right(times, cases[number].issued) for number in numbers])
        for null, fitted in NULLS.items():
            for number, mean, sd in zip(numbers, *fitted(record)(targets, used), strict=True):
                found[null][number] = scored(scale.back(mean + sd * _NORMAL_SCORES), cases[number].sample, scale)
    return found


def _rows(
    cases: Sequence[Case], leads: Sequence[float], scores: Mapping[str, Floats], seed: int
) -> Iterator[tuple[list[Score], list[Difference]]]:
    """For each observation and lead."""
    random = np.random.default_rng(stream_key(seed, "bootstrap"))
    for name, (number, lead) in product(dict.fromkeys(case.sample.observation for case in cases), enumerate(leads)):
        chosen = [n for n, case in enumerate(cases) if (case.sample.observation, case.lead) == (name, number)]
        measures = {
            forecast: dict(zip(MEASURES, table[chosen].T, strict=False))
            for forecast, table in scores.items()
            if forecast == "model" or not np.isnan(table[chosen]).all()
        }
        block, differences = block_length(np.array([cases[n].sample.time for n in chosen]), lead), list[Difference]()
        for null, score in product(list(measures)[1:], ("crps", "log_crps")):
            if np.isfinite(gaps := measures["model"][score] - measures[null][score]).all():
                lower, upper = interval_of_mean(gaps, block, random) or (None, None)
                differences.append(
                    Difference(
                        observation=name,
                        lead=lead,
                        forecast=null,
                        score=score,
                        difference=float(gaps.mean()),
                        lower=lower,
                        upper=upper,
                        block=block,
                    )
                )
        own: list[Score] = [
            {
                "observation": name,
                "lead": lead,
                "forecast": forecast,
                "samples": len(chosen),
                "crps": json_number(found["crps"].mean()),
                "log_crps": json_number(found["log_crps"].mean()),
                "coverage": json_number(found["covered"].mean()),
                "calibration": calibration(*np.nan_to_num([found["share_below"], found["share_up_to"]])),
            }
            for forecast, found in measures.items()
        ]
        yield own, differences
