"""Carries out a plan: tasks go out in order, and their results stream into a store."""

import time
from collections.abc import Callable
from functools import partial
from itertools import islice

from seston.ensembles.cluster import Cluster
from seston.ensembles.collector import Collector
from seston.ensembles.finish import finishing_jobs
from seston.ensembles.options import Options
from seston.ensembles.progress import progress_bar
from seston.ensembles.tasks import Division, Piece, perform
from seston.ensembles.threads import Simulator, Threads
from seston.io.store import Schema


def carry_out(
    division: Division,
    schema: Schema,
    collector: Collector,
    options: Options,
    cluster: Cluster | None,
    on_progress: Callable[[], None] = lambda: None,
) -> float:
    """It goes on from wherever the collector is. Gives the seconds that it took, compiling apart."""
    threads = Threads(options.workers)
    simulate = (cluster or threads).simulator(division.plan.simulation)
    began = time.perf_counter()
    with progress_bar(division.plan.title, options.progress) as show:

        def advanced(share: float) -> None:
            on_progress()
            show(0.99 * share)

        def count_finished(_: None) -> None:
            collector.finished += 1
            on_progress()

        advance_all(division, collector, cluster or threads, simulate, advanced)
        threads.run(islice(finishing_jobs(collector.store, schema), collector.finished, None), count_finished)
        show(1)
    return time.perf_counter() - began


def advance_all(
    division: Division,
    collector: Collector,
    scheduler: Cluster | Threads,
    simulate: Simulator,
    show: Callable[[float], None],
) -> None:
    """Takes every replicate to the end, showing the share that is done."""
    simulation, count = division.plan.simulation, len(division.plan.replicates)

    def take(piece: Piece) -> None:
        collector.take(piece)
        within = collector.boundary * len(collector.band) + len(piece.task.window) * collector.done / count
        show((collector.band.start + within / (simulation.schedule.steps + 1)) / len(simulation.scenarios))

    while collector.band:
        window = division.window_from(collector.boundary)
        tasks = division.tasks(
            collector.band, window, collector.done, lambda: scheduler.threads, scheduler.task_seconds
        )
        simulate((partial(perform, task, collector.carried_into(task)) for task in tasks), take)
