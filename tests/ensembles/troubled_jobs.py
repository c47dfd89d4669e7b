"""Jobs that harm the worker which first takes them. Workers import this module."""

import os
from contextlib import suppress


def job_that(action, marks, solver, stop):
    for mark in marks:
        with suppress(FileExistsError):
            mark.touch(exist_ok=False)
            action()
    return len(marks)


def die_once(mark, job, solver, stop):
    job_that(lambda: os._exit(1), [mark], solver, stop)
    return job(solver, stop)
