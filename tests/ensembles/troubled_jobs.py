"""Jobs that harm or name the worker which takes them. Workers import this module."""

import os
import time
from contextlib import suppress

from distributed import get_worker


def job_that(action, marks, solver, stop):
    """Does the action once for each mark whose file is not there yet, and gives the number of marks."""
    for mark in marks:
        with suppress(FileExistsError):
            mark.touch(exist_ok=False)
            action()
    return len(marks)


def die_once(mark, job, solver, stop):
    """Kills the first worker that takes the job. The next one does it."""
    job_that(lambda: os._exit(1), [mark], solver, stop)
    return job(solver, stop)


def name_worker_after(seconds, solver, stop):
    """Waits, and gives the address of the worker."""
    time.sleep(seconds)
    return get_worker().address
