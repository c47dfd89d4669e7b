"""Does a run, from its plan to its published result."""

import json
import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from seston.ensembles.kinship import groups_of
from seston.ensembles.planning.options import Options
from seston.ensembles.planning.pilot_errors import LEAST_SPREAD
from seston.ensembles.planning.pilots import Pilots
from seston.ensembles.planning.plan import Plan, make_plan
from seston.ensembles.planning.schema import schema_of, write_coordinates
from seston.ensembles.planning.step_error import Judgement, described, judge_step
from seston.ensembles.scheduling.cluster import Scheduler, scheduler_of
from seston.ensembles.scheduling.driver import run_tasks
from seston.ensembles.scheduling.machine import free_memory
from seston.ensembles.scheduling.result_writer import ResultWriter
from seston.ensembles.scheduling.tasks import split_plan
from seston.ensembles.statistics.cautions import warn_of_result
from seston.ensembles.statistics.finish import store_groups
from seston.ensembles.statistics.quantiles import EXACT
from seston.errors import InputError, collect_warnings, postponed_warnings, silenced, warn
from seston.io.results.checkpoints import Checkpoint
from seston.io.results.destination import megabytes
from seston.io.results.output import MemoryOutput, Output, Resumable, earlier_settings, open_output
from seston.io.results.reading import Result, open_result
from seston.io.results.store import Addition, Index, MemoryStore, Schema, Store
from seston.io.results.stored_warnings import warning_attributes
from seston.io.results.upgrades import warn_of_partial_quantiles
from seston.messages import option
from seston.model.reading.catalog import ModelSource
from seston.stochastic.incident_messages import incident_messages
from seston.stochastic.incidents import Incidents

logger = logging.getLogger("seston")
# A run that is not plainly a slice holds no more than this for the sake of `merge`.
PERCENTILE_BYTES = 2**25
# A result that is no larger than this is put in memory without asking how much is free.
SMALL_RESULT_BYTES = 10**8
SHRINK = (
    f"Keep fewer trajectories ({option('keep', 100)}, or {option('save')}), "
    f"save less often ({option('save_every')}), or run fewer {option('replicates')}."
)

# An analysis that follows a run, given its plan, its result, the seconds that it took and its scheduler.
# The result also stores any warning that it gives.
FollowUp = Callable[[Plan, Result, float, Scheduler], Addition]


def produce_result(model: ModelSource, options: Options, follow_up: FollowUp | None = None) -> MemoryStore | Path:
    """Plans a run and does it, or what is left of it. Gives the result in memory, or the path of its file."""
    with collect_warnings() as collected, scheduler_of(options) as scheduler:
        plan = make_plan(model, with_earlier_seed(options))
        resumable = Resumable("run", plan.settings, options.resume)
        with open_output(options.output, overwrite=options.overwrite, inputs=plan.files, resumable=resumable) as output:
            if output.path is not None and output.is_finished:
                _repeat_warnings(output.path)
                return output.path
            if output.path is not None and options.seed is None and len(plan.replicates) > 1:
                logger.info(f"Seed {plan.simulation.seed}")
            if output.checkpoint is not None:
                plan = _resumed_plan(plan, output.checkpoint)
                _warn_of_corrected_noise(plan, output.checkpoint)
            incidents, seconds = _fill(output, plan, options, scheduler, collected)
            with postponed_warnings():
                store_warnings(output, plan, incidents, collected)
                if options.step_check:
                    pilots = Pilots(plan.simulation, scheduler.local)
                    store_step_error(output, pilots, plan.judgement or judge_step(pilots, len(plan.replicates)))
                if follow_up is not None:
                    addition = follow_up(plan, output.result(), seconds, scheduler)
                    attributes = {**addition.attributes, **warning_attributes(collected)}
                    output.append(Addition(addition.variables, attributes))
                return output.publish()


def with_earlier_seed(options: Options) -> Options:
    """Gives work that is resumed without a seed the one that it began with."""
    if options.resume and options.seed is None and options.output is not None:
        earlier = earlier_settings(options.output)
        return replace(options, seed=earlier.seed if earlier else None)
    return options


def run_in_memory(plan: Plan, options: Options, scheduler: Scheduler) -> tuple[MemoryStore, float]:
    """Does a run beside the user's own, with no warnings. Gives its result, and the seconds it took once compiled."""
    output = MemoryOutput()
    with silenced():
        _, seconds = _fill(output, plan, options, scheduler, [])
    return output.publish(), seconds


def store_step_error(output: Output, pilots: Pilots, judgement: Judgement) -> None:
    """Stores the error of the step. The finished result shows which spreads the pilots have missed."""
    error = described(pilots, judgement, _spreads(output.result(), pilots) if judgement.pairs else {})
    if error is not None:
        output.append(Addition({}, {"step_error": json.dumps(error, ensure_ascii=False)}))


def _spreads(result: Result, pilots: Pilots) -> dict[str, float]:
    """Gives each quantity's largest sd at the pilots' times and scenarios, unless it is tiny beside the mean."""
    grid = [len(values) for values in result.settings.vary.values()]
    saves = slice(pilots.saves.start, pilots.saves.stop)
    spreads = {}
    for name, entry in pilots.simulation.model.saved.items():
        indices: list[Index] = [
            (*map(int, np.unravel_index(scenario, grid)), *entry.index, saves) for scenario in pilots.scenarios
        ]
        means, sds = (
            np.nan_to_num([result.read(f"{entry.family}_{statistic}", index) for index in indices], posinf=0, neginf=0)
            for statistic in ("mean", "sd")
        )
        if sds.max() > LEAST_SPREAD * np.abs(means).max():
            spreads[name] = float(sds.max())
    return spreads


def open_result_store(output: Output, plan: Plan, schema: Schema, *, compress: bool = False) -> Store:
    """Gives the store of a plan's result, with its coordinates written. It refuses one for which there is no room."""
    if output.path is None:
        _require_memory(schema)
    store = output.open_store(schema, SHRINK, compress=compress)
    if output.checkpoint is None:
        write_coordinates(store, plan)
    return store


def store_warnings(output: Output, plan: Plan, incidents: Incidents, collected: list[str]) -> None:
    """Warns of what the finished result shows, and stores all warnings in it. `collected` is the open collection.

    The caller postpones the warnings until it has published the result.
    """
    messages = incident_messages(incidents, plan.simulation)
    warn_of_result(output.result(), messages)
    output.append(Addition({}, warning_attributes(collected, messages)))


def _require_memory(schema: Schema) -> None:
    if schema.bytes <= SMALL_RESULT_BYTES:
        return
    free = free_memory()
    if schema.bytes > free:
        raise InputError(
            f"The result would take {megabytes(schema.bytes)} of memory, but {megabytes(free)} is free. "
            f"Write it to a file ({option('output', 'result.nc')}). Or else: {SHRINK}"
        )


def _fill(
    output: Output, plan: Plan, options: Options, scheduler: Scheduler, collected: list[str]
) -> tuple[Incidents, float]:
    """Runs the replicates into the output. Gives their incidents, and the seconds that they took once compiled."""
    checkpoint = output.checkpoint
    schema = schema_of(plan) if output.path is None else _schema_of_file(plan, options)
    partition = split_plan(plan, checkpoint.window if checkpoint else None)
    # Most runs give no further warning, and their file then needs no change of its metadata.
    schema = schema.with_attributes(warning_attributes(collected))
    store = open_result_store(output, plan, schema, compress=options.compress)
    writer = ResultWriter(plan, store, checkpoint.state if checkpoint else None)
    save_if_due = output.start_checkpoints(writer.state, partition.window)
    seconds = run_tasks(partition, schema, writer, scheduler, save_if_due, show_progress=options.progress)
    store_groups(output, store, schema, groups_of(plan.simulation, plan.replicates))
    return writer.incidents, seconds


def _schema_of_file(plan: Plan, options: Options) -> Schema:
    """Gives a schema with the percentiles that a merge needs, unless they are large and the run is no slice."""
    for_merging = schema_of(plan, for_merging=True)
    if options.first_replicate is not None:
        return for_merging
    plain = schema_of(plan)
    return plain if for_merging.bytes - plain.bytes > PERCENTILE_BYTES else for_merging


def _resumed_plan(plan: Plan, checkpoint: Checkpoint) -> Plan:
    """Gives up the quantiles of all replicates, if they need values that the checkpoint has not gathered."""
    needs_gathered_values = plan.sketched or plan.kept > EXACT
    if checkpoint.state["quantiles"] or not needs_gathered_values:
        return plan
    warn_of_partial_quantiles(min(plan.kept, EXACT))
    return replace(plan, quantiles=False)


def _warn_of_corrected_noise(plan: Plan, checkpoint: Checkpoint) -> None:
    """Warns if the finished replicates had a white noise that was wrong: on deaths, or under a method of events."""
    simulation = plan.simulation
    is_corrected = simulation.layout.depleting or not simulation.method.leaps
    if not checkpoint.state["bursts"] and simulation.noisy_rates and simulation.method.stepped and is_corrected:
        warn(
            "An earlier Seston began this run, and its white noise has been corrected since. So the result mixes "
            "replicates of both kinds. Run it again from the start."
        )


def _repeat_warnings(path: Path) -> None:
    """Gives the warnings of a run that is finished already, as if it had just been done."""
    with open_result(path) as result:
        for template in result.warnings:
            warn(template)
