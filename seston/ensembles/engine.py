"""Carries out a plan: tasks go out in order, and their results stream into a store."""

import time
from collections.abc import Callable
from itertools import islice

from seston.ensembles.cluster import Cluster
from seston.ensembles.collector import Collector
from seston.ensembles.finish import finishing_jobs
from seston.ensembles.options import Options
from seston.ensembles.progress import progress_bar
from seston.ensembles.tasks import Division, Piece
from seston.ensembles.threads import Threads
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
    plan, threads = division.plan, Threads(options.workers)
    simulation, scheduler = plan.simulation, cluster or threads
    count, boundaries = len(plan.replicates), simulation.schedule.steps + 1
    simulate = scheduler.simulator(simulation)
    began = time.perf_counter()

    with progress_bar(plan.title, options.progress) as show:

        def take(piece: Piece) -> None:
            collector.take(piece)
            on_progress()
            within = collector.boundary * len(collector.band) + len(piece.task.window) * collector.done / count
            show(0.99 * (collector.band.start + within / boundaries) / len(simulation.scenarios))

        def count_finished(_: None) -> None:
            collector.finished += 1
            on_progress()

        while collector.band:
            window = division.window_from(collector.boundary)
            tasks = division.tasks(
                collector.band, window, collector.done, lambda: scheduler.threads, scheduler.task_seconds
            )
            simulate(((task, collector.carried_into(task)) for task in tasks), take)
        threads.run(islice(finishing_jobs(collector.store, schema), collector.finished, None), count_finished)
        show(1)
    return time.perf_counter() - began
