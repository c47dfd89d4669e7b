"""Does a run in memory, or into a file with checkpoints."""

import json
import logging
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from seston.ensembles.checkpoints import Checkpoint, Checkpointer, read_checkpoint
from seston.ensembles.planning.options import Options
from seston.ensembles.planning.plan import Plan, differences, make_plan
from seston.ensembles.planning.schema import schema_of, write_coordinates
from seston.ensembles.planning.step_error import estimated_error
from seston.ensembles.scheduling.cluster import Cluster, cluster_of
from seston.ensembles.scheduling.driver import fill_store
from seston.ensembles.scheduling.machine import free_memory
from seston.ensembles.scheduling.result_writer import ResultWriter
from seston.ensembles.scheduling.tasks import split_plan
from seston.ensembles.statistics.cautions import stored_warnings
from seston.ensembles.statistics.quantiles import EXACT
from seston.ensembles.statistics.summary import json_number
from seston.errors import InputError, ResumableError, SestonError, collect_warnings, warn
from seston.io.results.destination import Destination, megabytes
from seston.io.results.packing import write_compressed
from seston.io.results.reading import Result, open_result, result_in
from seston.io.results.store import Addition, FileStore, MemoryStore, Schema
from seston.model.reading.catalog import ModelSource
from seston.stochastic.incident_messages import incident_messages

logger = logging.getLogger("seston")
# A run that is not plainly a slice holds no more than this for the sake of `merge`.
PERCENTILE_BYTES = 2**25
SHRINK = "Keep fewer trajectories (--keep 100, or --save), save less often (--save-every), or run fewer --replicates."


# An analysis that follows a run, given its plan, its result, the seconds that it took and its cluster.
FollowUp = Callable[[Plan, Result, float, Cluster | None], Addition]


def produce_result(model: ModelSource, options: Options, follow_up: FollowUp | None = None) -> MemoryStore | Path:
    with collect_warnings() as given, cluster_of(options) as cluster:
        if options.output is None:
            plan = make_plan(model, options)
            store, seconds = run_in_memory(plan, options, cluster)
            if follow_up:
                with open_result(store) as opened:
                    store.append(follow_up(plan, opened, seconds, cluster))
            result: MemoryStore | Path = store
        else:
            with Destination(options.output) as destination:
                _run_to_file(model, options, cluster, destination, follow_up)
            result = destination.path
    with open_result(result) as opened:
        for message in opened.record("warnings"):
            if message not in given:
                warn(message)
    return result


def with_step_error(plan: Plan, result: Result, seconds: float, cluster: Cluster | None) -> Addition:
    """A follow-up that estimates the error of the step."""
    if (error := estimated_error(plan.simulation, seconds)) is None:
        return Addition({}, {})
    found = {"share": json_number(error.share), "quantity": error.quantity}
    return Addition({}, {"step_error": json.dumps(found, ensure_ascii=False)})


def run_in_memory(plan: Plan, options: Options, cluster: Cluster | None) -> tuple[MemoryStore, float]:
    """The result, and the seconds that it took once compiled."""
    schema = schema_of(plan)
    require_memory(schema)
    with collect_warnings() as warnings:
        partition, store = split_plan(plan), MemoryStore(schema)
    write_coordinates(store, plan)
    seconds = fill_store(partition, schema, collector := ResultWriter(plan, store), options, cluster)
    with open_result(store) as result:
        store.append(
            stored_warnings(plan.warnings + warnings, incident_messages(collector.incidents, plan.simulation), result)
        )
    return store, seconds


def require_memory(schema: Schema) -> None:
    if schema.bytes > 10**8 and schema.bytes > (free := free_memory()):
        raise InputError(
            f"The result would take {megabytes(schema.bytes)} of memory, but {megabytes(free)} is free. "
            f"Write it to a file (output=...). Or else: {SHRINK}"
        )


def _run_to_file(
    model: ModelSource, options: Options, cluster: Cluster | None, destination: Destination, follow_up: FollowUp | None
) -> None:
    checkpoint, earlier = _earlier_work(options, destination)
    plan = make_plan(model, replace(options, seed=earlier["seed"]) if earlier and options.seed is None else options)
    destination.refuse_inputs(plan.files)
    if earlier:
        changed = differences(plan.settings, earlier)
        if changed and (checkpoint or not options.overwrite):
            raise InputError(
                f"{destination.name}: cannot be resumed, since the {'checkpoint' if checkpoint else 'finished run'} "
                f"differs in {changed}. Repeat its command, or start again with --overwrite and no --resume."
            )
        if not (checkpoint or changed):
            logger.info(f"{destination.name} is finished already.")
            destination.discard()
            return
    if options.seed is None and len(plan.replicates) > 1:
        logger.info(f"Seed {plan.simulation.seed}")
    if checkpoint and not checkpoint.state.get("quantiles") and (plan.sketched or plan.kept > EXACT):
        with collect_warnings() as warnings:
            warn(
                f"An earlier Seston began this run, so its quantiles are those of only {min(plan.kept, EXACT)} "
                "replicates. Run it again from the start for those of all."
            )
        plan = replace(plan, quantiles=False, warnings=plan.warnings + warnings)
    schema = schema_of(plan, for_merging=True)
    if options.first_replicate is None and schema.bytes - (plain := schema_of(plan)).bytes > PERCENTILE_BYTES:
        schema = plain
    if checkpoint:
        logger.info(f"Resuming {destination.name}.")
    else:
        destination.require_space(schema.bytes * (2 if options.compress else 1), SHRINK)
    with collect_warnings() as warnings:
        partition = split_plan(plan, checkpoint.window if checkpoint else None)
    if not checkpoint:
        destination.discard()
        FileStore.create(destination.draft, schema)

    with closing(FileStore(destination.draft)) as store:
        if not checkpoint:
            write_coordinates(store, plan)
        collector = ResultWriter(plan, store, checkpoint.state if checkpoint else None)
        threads = (lambda: cluster.threads) if cluster else (lambda: 1)
        saver = Checkpointer(destination, store, plan.settings, partition.window, threads)
        with _checkpointed(saver, collector, destination) as due:
            seconds = fill_store(partition, schema, collector, options, cluster, due)
            result = result_in(store.file, destination.name)
            warned = stored_warnings(
                plan.warnings + warnings, incident_messages(collector.incidents, plan.simulation), result
            )
            result.attributes = {**result.attributes, **warned.attributes}
            additions = [warned] * (warned.attributes["warnings"] != schema.attributes["warnings"] or bool(checkpoint))
            additions += [follow_up(plan, result, seconds, cluster)] if follow_up else []
        for addition in additions:
            destination.drop_checkpoint()
            store.append(addition)
        saver.save(collector.state())  # Compressing takes long, and another program may hold the earlier result.
    destination.publish(_compressed(destination, schema) if options.compress else None)


def _compressed(destination: Destination, schema: Schema) -> Path | None:
    try:
        write_compressed(destination.draft, destination.compressed, json.loads(schema.attributes["contents"])["saved"])
    except ResumableError as fault:  # The run's work is worth more than the space.
        warn(f"{destination.name} is complete, but it is not compressed. {fault.template.partition('). ')[0]}).")
        return None
    return destination.compressed


@contextmanager
def _checkpointed(
    saver: Checkpointer, collector: ResultWriter, destination: Destination
) -> Iterator[Callable[[], None]]:
    """Gives the function to call on progress. After a failed write, the last checkpoint stands as it is."""
    try:
        with closing(saver):
            yield lambda: saver.save_if_due(collector.state)
        saver.wait()
    except (KeyboardInterrupt, SystemExit):
        with suppress(SestonError):
            saver.save(collector.state())
        raise
    except SestonError as fault:
        if not isinstance(fault, ResumableError):
            destination.discard()  # The same fault would stop it again.
        raise


def _earlier_work(options: Options, destination: Destination) -> tuple[Checkpoint | None, dict[str, Any] | None]:
    """The checkpoint to go on from, and the settings of that or of a finished run."""
    if not options.resume:
        destination.refuse_to_replace(options.overwrite)
        if destination.unfinished and not options.overwrite:
            raise InputError(
                f"{destination.name}: an unfinished run is in {destination.folder.name}. "
                "Add --resume to go on with it, or --overwrite to start again."
            )
    elif checkpoint := read_checkpoint(destination):
        return checkpoint, checkpoint.settings
    elif destination.path.exists():
        try:
            with open_result(destination.path) as result:
                return None, result.record("settings")
        except InputError:
            if not options.overwrite:
                raise
    return None, None
