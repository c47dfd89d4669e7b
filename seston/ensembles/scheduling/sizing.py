"""Cuts the replicates of an analysis into jobs, for threads or for a cluster."""

import math
from itertools import pairwise

from seston.ensembles.scheduling.cluster import Scheduler

# Work that is quicker than this is not worth handing to other threads.
LEAST_SHARED_SECONDS = 2e-3
# A job has fixed costs at each sampling time, so it may take this many times as long as a task of a run.
TASKS_IN_A_JOB = 4
# More replicates than this no longer fit the processor's cache.
MOST_IN_A_JOB = 2**14


def split_into_jobs(count: int, seconds_each: float, scheduler: Scheduler, unit: int = 1) -> list[slice]:
    """Cuts `count` replicates into jobs of equal size, so that every thread gets the same number of jobs.

    One replicate takes about `seconds_each`. A job takes whole units of neighbouring replicates, such as the blocks of
    a method or the particles of one filter.
    """
    seconds = count * seconds_each
    by_time = math.ceil(seconds / (TASKS_IN_A_JOB * scheduler.task_seconds))
    by_memory = math.ceil(count / MOST_IN_A_JOB)
    jobs = max(by_time, by_memory, 1)
    if seconds > LEAST_SHARED_SECONDS:
        jobs = scheduler.threads * math.ceil(jobs / scheduler.threads)
    units = math.ceil(count / unit)
    jobs = min(jobs, units)
    edges = [min(unit * (units * job // jobs), count) for job in range(jobs + 1)]
    return [slice(first, last) for first, last in pairwise(edges)]
