"""Carries out a plan: tasks go out in order, and their results stream into a store."""

import time
from collections.abc import Callable
from functools import partial
from itertools import islice

from seston.ensembles.planning.options import Options
from seston.ensembles.scheduling.cluster import Cluster
from seston.ensembles.scheduling.dispatch import Batch
from seston.ensembles.scheduling.progress import progress_bar
from seston.ensembles.scheduling.result_writer import ResultWriter
from seston.ensembles.scheduling.results import TaskResult, join_results, simulate_task
from seston.ensembles.scheduling.tasks import Partition, Task
from seston.ensembles.scheduling.threads import Job, Threads
from seston.ensembles.statistics.finish import finishing_jobs
from seston.ensembles.statistics.quantiles import EXACT
from seston.io.results.store import Schema

# A result of this size is finished in less time than it takes to start threads.
SMALL_BYTES = 2**20


def fill_store(
    partition: Partition,
    schema: Schema,
    collector: ResultWriter,
    options: Options,
    cluster: Cluster | None,
    on_progress: Callable[[], None] = lambda: None,
) -> float:
    """It goes on from wherever the collector is. Gives the seconds that it took, compiling apart."""
    plan, threads = partition.plan, Threads(options.workers)
    scheduler = cluster or threads
    run_jobs = scheduler.job_runner(plan.simulation)
    began = time.perf_counter()

    def job_of(tasks: list[Task]) -> Job | Batch:
        jobs: list[Job] = [partial(simulate_task, task, collector.carried_into(task)) for task in tasks]
        return jobs[0] if len(jobs) == 1 else Batch(jobs, join_results)

    with progress_bar(plan.title, options.progress) as show:

        def take(result: TaskResult) -> None:
            collector.take(result)
            on_progress()
            steps = collector.boundary * len(collector.band) + len(result.task.window) * collector.done / len(
                plan.replicates
            )
            scenarios = collector.band.start + steps / (plan.simulation.schedule.steps + 1)
            show(0.99 * scenarios / len(plan.simulation.scenarios))

        while collector.band:
            window = partition.window_from(collector.boundary)
            run_jobs(map(job_of, partition.batches(collector.band, window, collector.done, scheduler.pace)), take)
        finish_store(schema, collector, threads, on_progress)
        show(1)
    return time.perf_counter() - began


def finish_store(
    schema: Schema, collector: ResultWriter, threads: Threads, on_progress: Callable[[], None] = lambda: None
) -> None:
    """Works out the quantiles and the probabilities, once the collector has taken every task."""

    def count_finished(_: None) -> None:
        collector.finished += 1
        on_progress()

    plan = collector.plan
    sample = None if plan.sketched else plan.kept if plan.quantiles else min(plan.kept, EXACT)
    jobs = islice(finishing_jobs(collector.store, schema, sample), collector.finished, None)
    if schema.bytes > SMALL_BYTES:
        threads.run(jobs, count_finished)
    else:
        for job in jobs:
            count_finished(job())
