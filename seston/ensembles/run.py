"""`seston.run`: a run in memory, or into a file with checkpoints."""

import logging
from collections.abc import Iterable, Mapping
from contextlib import closing, suppress
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from seston.ensembles.advice import cut_warnings
from seston.ensembles.checkpoint import Checkpoint, Checkpointer, read_checkpoint
from seston.ensembles.cluster import Cluster, cluster_of
from seston.ensembles.collector import Collector
from seston.ensembles.engine import carry_out
from seston.ensembles.options import FilePath, ForcingFiles, Length, Options
from seston.ensembles.plan import Plan, differences, make_plan
from seston.ensembles.schema import schema_of, write_coordinates
from seston.ensembles.tasks import divide
from seston.io.destination import Destination, megabytes
from seston.io.results import as_dataset, open_result
from seston.io.store import FileStore, MemoryStore
from seston.model.catalog import ModelSource
from seston.model.errors import InputError, ResumableError, SestonError, warn

if TYPE_CHECKING:
    import xarray

logger = logging.getLogger("seston")
_SHRINK = "Keep fewer trajectories (--keep 100), save less often (--save-every), or run fewer --replicates."


def run(
    model: ModelSource,
    *,
    output: FilePath | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    method: str = "poisson",
    duration: Length | None = None,
    step: Length | None = None,
    save_every: Length | None = None,
    start: str | date | None = None,
    end: str | date | None = None,
    parameters: Mapping[str, float | str] | None = None,
    vary: Mapping[str, Iterable[float]] | None = None,
    draw: Mapping[str, str] | None = None,
    forcing: ForcingFiles | None = None,
    forcing_units: Mapping[str, str] | None = None,
    forcing_where: Mapping[str, str] | None = None,
    time_column: str | None = None,
    date_order: str | None = None,
    keep: int | None = None,
    first_replicate: int | None = None,
    normal_above: float = 1000,
    workers: int | None = None,
    scheduler: FilePath | None = None,
    client: Any = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> "xarray.Dataset":
    """Runs an ensemble. The result is in memory, or with `output` is read lazily from that NetCDF file.

    The keywords are the flags of `seston run`, with `parameters` for `--set`. A flag that takes NAME=VALUE
    is a dictionary here, as in `vary={"load_factor": [0.5, 1, 2]}` or `forcing={"sunlight": "met.csv:SW"}`.
    `client` is a Dask client; an active one is used without being named. `progress` shows a bar.
    """
    keywords = dict(locals())
    return as_dataset(execute(keywords.pop("model"), Options(**keywords)))


def execute(model: ModelSource, options: Options) -> MemoryStore | Path:
    with cluster_of(options) as cluster:
        if options.output is None:
            result: MemoryStore | Path = run_in_memory(make_plan(model, options), options, cluster)
        else:
            with Destination(options.output) as destination:
                _run_to_file(model, options, cluster, destination)
            result = destination.path
    with open_result(result) as opened:
        for message in cut_warnings(opened):
            warn(message)
    return result


def run_in_memory(plan: Plan, options: Options, cluster: Cluster | None) -> MemoryStore:
    schema = schema_of(plan)
    if schema.bytes > 10**8 and schema.bytes > (free := _free_memory()):
        raise InputError(
            f"The result would take {megabytes(schema.bytes)} of memory, but {megabytes(free)} is free. "
            f"Write it to a file (output=...). Or else: {_SHRINK}"
        )
    division, store = divide(plan), MemoryStore(schema)
    write_coordinates(store, plan)
    carry_out(division, schema, Collector(plan, store), options, cluster)
    return store


def _free_memory() -> int:
    import psutil

    # A job's or a container's limit may be far below the machine's.
    limits = [psutil.virtual_memory().available]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


def _run_to_file(model: ModelSource, options: Options, cluster: Cluster | None, destination: Destination) -> None:
    checkpoint, earlier = _earlier_work(options, destination)
    plan = make_plan(model, replace(options, seed=earlier["seed"]) if earlier and options.seed is None else options)
    if earlier:
        changed = differences(plan.settings, earlier)
        if changed and (checkpoint or not options.overwrite):
            raise InputError(
                f"{destination.name}: cannot be resumed, since the {'checkpoint' if checkpoint else 'finished run'} "
                f"differs in {changed}. Repeat its command, or start again with --overwrite and no --resume."
            )
        if not (checkpoint or changed):
            logger.info(f"{destination.name} is finished already.")
            return
    if options.seed is None and len(plan.replicates) > 1:
        logger.info(f"Seed {plan.simulation.seed}")
    schema = schema_of(plan)
    if not checkpoint:
        destination.require_space(schema.bytes, _SHRINK)
    division = divide(plan, checkpoint.window if checkpoint else None)
    if not checkpoint:
        destination.discard()
        FileStore.create(destination.draft, schema)

    with closing(FileStore(destination.draft)) as store:
        if not checkpoint:
            write_coordinates(store, plan)
        collector = Collector(plan, store, checkpoint.state if checkpoint else None)
        checkpointer = Checkpointer(destination, store, plan.settings, division.window)
        try:
            carry_out(division, schema, collector, options, cluster, lambda: checkpointer.save_if_due(collector.state))
        except (KeyboardInterrupt, SystemExit, ResumableError):
            with suppress(SestonError):
                checkpointer.save(collector.state())
            raise
        except SestonError:
            destination.discard()  # The same fault would stop it again.
            raise
    destination.publish()


def _earlier_work(options: Options, destination: Destination) -> tuple[Checkpoint | None, dict[str, Any] | None]:
    """The checkpoint to go on from, and the settings of that or of a finished run."""
    if not options.resume:
        destination.refuse_to_replace(options.overwrite)
        if destination.checkpoint.exists() and not options.overwrite:
            raise InputError(
                f"{destination.name}: an unfinished run is in {destination.folder.name}. "
                "Add --resume to go on with it, or --overwrite to start again."
            )
    elif checkpoint := read_checkpoint(destination):
        return checkpoint, checkpoint.settings
    elif destination.path.exists():
        with suppress(*[InputError] * options.overwrite), open_result(destination.path) as result:
            return None, result.record("settings")
    return None, None
