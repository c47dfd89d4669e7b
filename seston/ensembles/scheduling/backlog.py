"""Decides how many jobs an adaptive cluster must see waiting, so that it grows."""

import time
from typing import Any

# Dask asks for the workers that would finish the waiting tasks within its target duration. So with tasks for this many
# such durations, a cluster grows by that factor each time.
TARGETS_AHEAD = 2
# The pace of the work is measured over at least this time.
MEASURING_SECONDS = 2.0
# Each waiting job costs Dask's scheduler some time and memory.
MOST_JOBS = 10_000


class Backlog:
    """The number of `jobs` to hand out ahead for the sake of growth. It is zero unless the cluster is adaptive."""

    def __init__(self, client: Any) -> None:
        self.jobs = 0
        self._client = client
        self._start_measuring()

    def note_result(self, jobs: int, waited: float) -> None:
        """Counts a result of so many jobs, for which the main process has waited so many seconds."""
        self._jobs_done += jobs
        self._waited += waited
        seconds = time.monotonic() - self._began
        if seconds < MEASURING_SECONDS:
            return
        if self._waited * TARGETS_AHEAD > seconds * (TARGETS_AHEAD - 1):
            seconds_ahead = TARGETS_AHEAD * _target_seconds(self._client)
            self.jobs = min(round(seconds_ahead * self._jobs_done / seconds), MOST_JOBS)
        else:  # The main process could not keep up with a larger cluster, so results would fill the workers' memory.
            self.jobs = 0
        self._start_measuring()

    def _start_measuring(self) -> None:
        self._began = time.monotonic()
        self._jobs_done = 0
        self._waited = 0.0


def _target_seconds(client: Any) -> float:
    """Gives the target duration of the client's cluster, or zero if it is not known to adapt.

    Dask has no public name for what `cluster.adapt` has set.
    """
    adaptive = getattr(client.cluster, "_adaptive", None)
    return getattr(adaptive, "target_duration", 0.0)
