"""`seston.forecast`: filters an ensemble through the samples, and runs it on."""

import json
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from seston.analysis.filtering.filter import Filter, update_named
from seston.analysis.filtering.samples import SAME_TIME, Data
from seston.analysis.filtering.setup import Setup, Study
from seston.analysis.forecast.course import last_save_until, through_days_ahead, through_samples
from seston.analysis.forecast.recorder import Recorder
from seston.analysis.forecast.restart import counts_of, read_restart, restart_record
from seston.ensembles.execution import SHRINK, require_memory
from seston.ensembles.planning.options import NOT_FOR_FORECASTS, Length, Options
from seston.ensembles.planning.plan import Plan
from seston.ensembles.planning.schema import schema_of, write_coordinates
from seston.ensembles.scheduling.cluster import scheduler_of
from seston.ensembles.scheduling.driver import finish_store
from seston.ensembles.scheduling.progress import progress_bar
from seston.ensembles.scheduling.result_writer import ResultWriter
from seston.ensembles.scheduling.threads import Threads
from seston.ensembles.statistics.cautions import stored_warnings
from seston.ensembles.statistics.summary import json_number
from seston.errors import InputError, collect_warnings, warn
from seston.io.paths import DataFiles
from seston.io.results.destination import Destination
from seston.io.results.reading import FILTERED_STATE, as_dataset, result_in, result_of
from seston.io.results.store import Addition, FileStore, MemoryStore, Schema, Variable
from seston.io.tables.weather import Weather
from seston.model.reading.catalog import ModelSource, load
from seston.model.reading.checks import GROUP
from seston.stochastic.incident_messages import incident_messages

if TYPE_CHECKING:
    import xarray


def forecast(
    model: ModelSource,
    *,
    data: DataFiles,
    horizon: Length,
    update: str = "particle",
    data_units: Mapping[str, str] | None = None,
    data_where: Mapping[str, str] | None = None,
    weather: DataFiles | None = None,
    weather_units: Mapping[str, str] | None = None,
    weather_where: Mapping[str, str] | None = None,
    **options: Any,
) -> "xarray.Dataset":
    """Filters an ensemble through samples, and runs it on past the last one.

    Parameters
    ----------
    model
        A library name, a model file, a dictionary in its shape, or a loaded model. It must have `[observations]`.
    data
        The samples. Columns are matched to the model's observations by name, as those of `forcing` are.
    horizon
        How far to run on past the last sample, as in "14 days".
    update
        "particle" resamples the replicates. "kalman" moves them, which suits precise or frequent samples.
    data_units, data_where
        By observation: the units in the file, and a filter that chooses its rows.
    weather
        The forcing of the days ahead: files, which may hold an ensemble, or "past-years".
    weather_units, weather_where
        By forcing: the units in those files, and a filter that chooses their rows.
    **options
        The keywords of `run`. With an earlier forecast as `initial`, only newer samples are taken.

    Returns
    -------
    xarray.Dataset
        A result like that of `run`, with the attributes `log_likelihood` and `least_ess`.
    """
    chosen, samples = Options.of(options, NOT_FOR_FORECASTS), Data(data, data_units, data_where)
    return as_dataset(
        produce_forecast(model, chosen, samples, horizon, update, Data(weather, weather_units, weather_where))
    )


def produce_forecast(
    model: ModelSource, options: Options, data: Data, horizon: Length, update: str, ahead: Data
) -> MemoryStore | Path:
    kind = update_named(update)
    if options.keep == 0:
        raise InputError("--keep: a forecast keeps at least one trajectory.")
    with collect_warnings() as warnings, scheduler_of(options) as scheduler:
        restart = None if options.earlier_result is None else read_restart(options.earlier_result)
        setup = Setup(load(model), options, data, restart.ending if restart else None)
        new = restart.new_samples(setup) if restart else setup.within_run()
        samples = [*restart.samples, *setup.possible(new)] if restart else new
        weather = Weather(
            ahead.files, ahead.units, ahead.where, options.time_column, options.date_order, samples[-1].time
        )
        study = setup.study(samples, horizon, weather.read, counts_ahead=True)
        plan = replace(study.plan, settings=study.plan.settings | {"update": kind.name, "weather": weather.checksums})
        simulation, schedule = plan.simulation, plan.simulation.schedule
        # The state that is handed on has taken the samples of its own instant already.
        visits = [visit for visit in study.visits if not (restart and visit.time == schedule.origin)]
        since = restart.last_time * (1 + SAME_TIME) if restart else -math.inf
        pause = last_save_until(schedule, study.visits[-1].time)
        with _stored(plan, options, [*plan.files, *weather.files]) as (store, schema):
            filtered, collector = Filter(plan, kind, threads := Threads(options.workers)), ResultWriter(plan, store)
            with progress_bar(f"{simulation.model.name} (forecast)", options.progress) as bar:

                def show(time: Fraction) -> None:
                    bar(float((time - schedule.origin) / schedule.duration))

                state = through_samples(
                    filtered, visits, schedule.time_of(pause), recorder := Recorder(collector, threads), show
                )
                through_days_ahead(filtered, weather.members, scheduler, recorder, show)
                finish_store(schema, collector, threads)
            store.write(FILTERED_STATE, (slice(None), slice(None)), state[: simulation.layout.carried])
            filtered.warn(since)
            first_time = restart.first_time if restart else float(schedule.origin)
            counts = Counter(restart.counts if restart else {})
            counts.update(counts_of(new if restart else setup.samples, first_time, samples[-1].time))
            rows = list(simulation.layout.rows)[: simulation.layout.carried]
            handed_on = restart_record(
                schedule.time_of(pause), schedule.earlier_steps + pause, rows, samples, first_time, counts
            )
            store.append(_findings(study, filtered, since, {"weather": weather.labels, "restart": handed_on}))
            result = result_in(store.file, "the forecast") if isinstance(store, FileStore) else result_of(store)
            store.append(
                warned := stored_warnings(warnings, incident_messages(filtered.particles.incidents, simulation), result)
            )
        for message in json.loads(warned.attributes["warnings"]):
            warn(message)
    return store if isinstance(store, MemoryStore) else Destination(options.output or "").path


@contextmanager
def _stored(plan: Plan, options: Options, inputs: list[Path]) -> Iterator[tuple[MemoryStore | FileStore, Schema]]:
    schema, rows = schema_of(plan), f"{GROUP}/filtered_row"
    described = Variable((rows, "realization"), {"long_name": "what the next forecast goes on from; see `forecast`"})
    sizes = {**schema.sizes, rows: plan.simulation.layout.carried}
    schema = Schema(sizes, {**schema.variables, FILTERED_STATE: described}, schema.attributes)
    if options.output is None:
        require_memory(schema)
        write_coordinates(memory := MemoryStore(schema), plan)
        yield memory, schema
        return
    with Destination(options.output) as destination:
        destination.refuse_inputs(inputs)
        destination.refuse_to_replace(options.overwrite)
        destination.require_space(schema.bytes, SHRINK)
        destination.discard()
        FileStore.create(destination.draft, schema)
        with closing(FileStore(destination.draft)) as store:
            write_coordinates(store, plan)
            yield store, schema
            store.sync()
        destination.publish()


def _findings(study: Study, filtered: Filter, since: float, more: Mapping[str, Any]) -> Addition:
    """They are of the visits after `since`."""
    model, history = study.plan.simulation.model, [each for each in filtered.history if each[0].time > since]
    log_densities = [filtered.log_density(updated) for _, updated in history]
    effective = [float(updated.effective.sum()) for _, updated in history]
    moves = np.array([updated.added for _, updated in history if updated.added is not None]).reshape(
        -1, len(model.states)
    )
    record = {
        "last_sample": float(study.visits[-1].time),
        "new_samples": sum(len(visit.samples) for visit, _ in history),
        "samples": {
            name: [
                [sample.time, sample.value, json_number(sample.limit)]
                for sample in study.samples
                if sample.observation == name
            ]
            for name in model.observations
        },
        "times": [float(visit.time) for visit, _ in history],
        "log_densities": list(map(json_number, log_densities)),
        "effective": effective,
        "adjustments": {
            name: {
                "added": float(moved[moved > 0].sum()),
                "removed": float(-moved[moved < 0].sum()) + 0.0,
                "units": state.units,
            }
            for (name, state), moved in zip(model.states.items(), moves.T, strict=True)
            if moved.any()
        },
    }
    attributes = {
        "log_likelihood": math.fsum(log_densities),
        "least_ess": min(effective, default=float(len(filtered.particles))),
    }
    return Addition({}, attributes | {"forecast": json.dumps({**record, **more}, ensure_ascii=False)})
