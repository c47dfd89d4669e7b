"""Carries out a plan: tasks go out in order, and their results stream into a store."""

import time
from collections.abc import Callable
from functools import partial
from itertools import islice

from seston.ensembles.planning.plan import Plan
from seston.ensembles.scheduling.cluster import Scheduler
from seston.ensembles.scheduling.dispatch import Batch
from seston.ensembles.scheduling.portions import Portion, PortionResult
from seston.ensembles.scheduling.progress import progress_bar
from seston.ensembles.scheduling.result_writer import ResultWriter
from seston.ensembles.scheduling.results import join_results, simulate_task
from seston.ensembles.scheduling.tasks import Partition
from seston.ensembles.scheduling.threads import Job, Threads
from seston.ensembles.statistics.finish import finishing_jobs
from seston.ensembles.statistics.quantiles import EXACT
from seston.io.results.store import Schema

# A result of this size is finished in less time than it takes to share the work among threads.
SMALL_BYTES = 2**20


def run_tasks(
    partition: Partition,
    schema: Schema,
    writer: ResultWriter,
    scheduler: Scheduler,
    on_progress: Callable[[], None] = lambda: None,
    *,
    show_progress: bool,
) -> float:
    """Runs the tasks that the writer has not taken yet, and finishes the store.

    It gives the seconds that this took, without compiling. `on_progress` is called whenever the writer has moved on.
    """
    plan = partition.plan
    run_jobs = scheduler.job_runner(plan.simulation)
    began = time.perf_counter()

    def job_of(portions: list[Portion]) -> Job | Batch:
        jobs: list[Job] = [partial(simulate_task, portion, writer.carried_into(portion)) for portion in portions]
        return jobs[0] if len(jobs) == 1 else Batch(jobs, join_results)

    with progress_bar(plan.title, show_progress) as show:

        def take(result: PortionResult) -> None:
            writer.take(result)
            on_progress()
            show(0.99 * _share_done(writer, result.portion.window))

        while writer.band:
            window = partition.window_from(writer.boundary)
            batches = partition.batches(writer.band, window, writer.done, scheduler.task_sizing)
            run_jobs(map(job_of, batches), take)
        finish_store(schema, writer, scheduler.local, on_progress)
        show(1)
    return time.perf_counter() - began


def finish_store(
    schema: Schema, writer: ResultWriter, threads: Threads, on_progress: Callable[[], None] = lambda: None
) -> None:
    """Works out the quantiles and the probabilities, once the writer has taken every task."""

    def count_finished(_: None) -> None:
        writer.finished += 1
        on_progress()

    all_jobs = finishing_jobs(writer.store, schema, _trajectories_for_quantiles(writer.plan))
    jobs = islice(all_jobs, writer.finished, None)
    if schema.bytes > SMALL_BYTES:
        threads.run(jobs, count_finished)
    else:
        for job in jobs:
            count_finished(job())


def _share_done(writer: ResultWriter, window: range) -> float:
    """Gives the share of the run that the writer has taken. `window` is that of its latest task."""
    plan = writer.plan
    # Both are summed over the scenarios of the present band.
    earlier_steps = writer.boundary * len(writer.band)
    window_steps = len(window) * writer.done / len(plan.replicates)
    scenarios_done = writer.band.start + (earlier_steps + window_steps) / (plan.simulation.schedule.steps + 1)
    return scenarios_done / len(plan.simulation.scenarios)


def _trajectories_for_quantiles(plan: Plan) -> int | None:
    """Gives how many of the stored trajectories the quantiles come from, or None if the tasks have gathered them."""
    if plan.sketched:
        return None
    return plan.kept if plan.quantiles else min(plan.kept, EXACT)
