"""Fills the result of a forecast: its saves, its groups of related replicates, and what the next one goes on from."""

import math

import numpy as np
from numpy.typing import NDArray

from seston.analysis.filtering.arrangement import Arrangement, for_one_forecast
from seston.analysis.filtering.ensemble import start_filter
from seston.analysis.filtering.history import History
from seston.analysis.filtering.kalman import Kalman
from seston.analysis.filtering.problem import SampledSeries
from seston.analysis.filtering.sampling_times import SamplingTime
from seston.analysis.filtering.updates import Update
from seston.analysis.forecast.assimilation import Assimilation, last_save_until
from seston.analysis.forecast.later_samples import later_log_likelihoods, warn_of_later_samples
from seston.analysis.forecast.lineage import Lineage
from seston.analysis.forecast.record import forecast_attributes
from seston.analysis.forecast.restart import FilterMemory, Restart, Taken, restart_record
from seston.analysis.forecast.shared_error import SharedError
from seston.analysis.forecast.small_filters import last_sampling, weights_of_filters
from seston.analysis.forecast.writer import ForecastWriter, picked
from seston.arrays import Floats
from seston.ensembles.execution import open_result_store, store_step_error
from seston.ensembles.kinship import posterior_labels
from seston.ensembles.planning.options import Options
from seston.ensembles.planning.pilots import Pilots
from seston.ensembles.planning.plan import Plan
from seston.ensembles.planning.schema import schema_of
from seston.ensembles.planning.step_error import judge_step
from seston.ensembles.scheduling.cluster import Scheduler
from seston.ensembles.scheduling.driver import finish_store
from seston.ensembles.scheduling.progress import progress_bar
from seston.ensembles.scheduling.result_writer import ResultWriter
from seston.ensembles.statistics.cautions import values_with_intervals
from seston.ensembles.statistics.finish import store_groups
from seston.ensembles.statistics.groups import IndependentGroups
from seston.io.results.output import Output
from seston.io.results.reading import FILTERED_STATE
from seston.io.results.store import Addition, Schema, Variable
from seston.io.tables.weather import weather_labels, weather_members
from seston.model.reading.checks import GROUP
from seston.stochastic.incidents import Incidents
from seston.stochastic.particles import Particles
from seston.stochastic.simulation import Simulation

# Members of the weather are told apart by their values at this many instants of the days ahead.
WEATHER_INSTANTS = 1000


def fill_forecast(
    output: Output,
    series: SampledSeries,
    restart: Restart | None,
    taken: Taken,
    kind: type[Update],
    scheduler: Scheduler,
    options: Options,
) -> Incidents:
    """Takes the particles through the samples and the days ahead, and warns of doubts. It gives their incidents."""
    plan = series.plan
    simulation = series.simulation
    pause = last_save_until(simulation.schedule, series.sampling_times[-1].time)
    arrangement = for_one_forecast(simulation, plan.replicates, restart.posterior_rows if restart else None)
    lineage = _first_lineage(simulation, arrangement, restart)
    schema = _schema_of_forecast(plan, len(lineage.rows()), arrangement.particles)
    store = open_result_store(output, plan, schema)
    result_writer = ResultWriter(plan, store)
    ensemble = start_filter(simulation, arrangement, kind, scheduler)
    particles = ensemble.particles
    history = History(ensemble, series.samples, restart.taken.until if restart else -math.inf, len(plan.replicates))
    before = restart.memory if restart else FilterMemory()
    shared_error = None
    if kind is Kalman and len(arrangement.groups) == 1:
        assert ensemble.update
        shared_error = ensemble.update = SharedError(ensemble.update, particles, before.shared_error)

    with progress_bar(f"{simulation.model.name} (forecast)", options.progress) as show:
        assimilation = Assimilation(ensemble, ForecastWriter(result_writer, particles, scheduler.local), show)
        state = assimilation.through_samples(
            _to_take(series, restart), simulation.schedule.time_of(pause), lineage, history.collect
        )
        memory = FilterMemory(
            later_log_likelihoods(simulation, history, before.later_samples),
            last_sampling(history, arrangement.groups.sizes, before.small_filters),
            shared_error.excess.tolist() if shared_error else [],
        )
        rows = _inferred(particles)[:, arrangement.groups.firsts]
        history.warn_of_forecast()
        warn_of_later_samples(simulation, rows, memory.later_samples)
        places = picked(len(plan.replicates), arrangement.groups.each(weights_of_filters(rows, memory.small_filters)))
        labels = {kind: values[places] for kind, values in _labels(particles, arrangement, lineage).items()}
        members = weather_members(plan.forcing)
        assimilation.begin_days_ahead(places)
        at_last_sample = particles.copy()
        assimilation.through_days_ahead(members if len(members) > 1 else ())
        finish_store(schema, result_writer, scheduler.local)

    results = (values for _, values in values_with_intervals(output.result()))
    inflation = shared_error.inflation(results) if shared_error else 1.0
    store_groups(output, store, schema, IndependentGroups(len(places), labels | _labels_of_weather(series), inflation))
    store.write(FILTERED_STATE, (slice(None), slice(None)), state)
    handed_on = restart_record(simulation, pause, taken, lineage.rows(), memory)
    output.append(Addition({}, forecast_attributes(series, history, weather_labels(plan.forcing), handed_on)))
    if options.step_check:
        pilots = Pilots(simulation, scheduler.local, origin=at_last_sample, weather=members)
        store_step_error(output, pilots, judge_step(pilots, arrangement.particles))
    return particles.incidents


def _to_take(series: SampledSeries, restart: Restart | None) -> list[SamplingTime]:
    """Gives the sampling times that are still to be taken. A state that is handed on has taken those of its instant."""
    origin = series.simulation.schedule.origin
    return [each for each in series.sampling_times if restart is None or each.time > origin]


def _schema_of_forecast(plan: Plan, lineage_rows: int, particles: int) -> Schema:
    """Gives the schema of a run, with room for the state that the next forecast goes on from."""
    schema = schema_of(plan)
    sizes = {f"{GROUP}/filtered_row": plan.simulation.layout.carried + lineage_rows, f"{GROUP}/particle": particles}
    state = Variable(tuple(sizes), {"long_name": "what the next forecast goes on from; see `forecast`"})
    return Schema({**schema.sizes, **sizes}, {**schema.variables, FILTERED_STATE: state}, schema.attributes)


def _first_lineage(simulation: Simulation, arrangement: Arrangement, restart: Restart | None) -> Lineage:
    labels = simulation.initial.labels_of(arrangement.indices) if simulation.initial else {}
    lineage = Lineage.resumed(arrangement.particles, labels, restart.lineage if restart else {})
    if arrangement.order is not None:
        lineage.follow(arrangement.order)
    return lineage


def _inferred(particles: Particles) -> Floats:
    """Gives the particles' inferred parameters, as [parameter, particle]."""
    parameters = particles.parameters
    names = particles.solver.simulation.model.inferred
    return np.reshape([parameters[name] for name in names], (len(names), len(particles)))


def _labels(particles: Particles, arrangement: Arrangement, lineage: Lineage) -> dict[str, NDArray[np.int64]]:
    """Gives the groups of the particles once they have taken the samples. Filters of different rows are unrelated."""
    model = particles.solver.simulation.model
    labels = dict(lineage.labels)
    if model.inferred:
        labels["posterior"] = posterior_labels(model, _inferred(particles))
    families = lineage.families(particles) if len(arrangement.groups) == 1 else None
    if families is not None:
        labels["ancestor"] = families
    return labels


def _labels_of_weather(series: SampledSeries) -> dict[str, NDArray[np.int64]]:
    """Labels the replicates by their member of the weather. Members that are all alike leave nothing to chance."""
    members = weather_members(series.plan.forcing)
    if len(members) == 1:
        return {}
    instants = np.linspace(
        float(series.sampling_times[-1].time), float(series.simulation.schedule.end), WEATHER_INSTANTS
    )
    values = np.array([np.concatenate([forcing.at(instants) for forcing in member.values()]) for member in members])
    if np.allclose(values, values[0], rtol=1e-9, atol=0):
        return {}
    return {"weather": np.arange(len(series.plan.replicates)) % len(members)}
