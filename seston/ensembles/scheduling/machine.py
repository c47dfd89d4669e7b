"""How many cores and how much memory this process may use. In a job or a container, that is less than the machine's."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# How SLURM, PBS, Grid Engine and LSF tell a job how many cores it was given.
QUEUE_CORES = ("SLURM_CPUS_PER_TASK", "NCPUS", "NSLOTS", "LSB_DJOB_NUMPROC")
# The list of this process's control groups, and the folder of all control groups.
OWN_GROUPS = Path("/proc/self/cgroup")
GROUPS = Path("/sys/fs/cgroup")
MEMORY_LIMIT_FILES = ("memory.max", "memory.high", "memory.limit_in_bytes")


def usable_cores() -> int:
    """Gives the least number of cores that the machine, the queue or a control group allows."""
    from dask.system import CPU_COUNT

    if in_dask_task():  # The worker's other threads have tasks of their own.
        return 1
    limits = [CPU_COUNT]
    for name in QUEUE_CORES:
        if cores := _number_in_environment(name):
            limits.append(cores)
    for folder in _control_groups("cpu"):
        numbers = _numbers_in(folder / "cpu.max")
        if not numbers:
            numbers = _numbers_in(folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us")
        if len(numbers) == 2:
            quota, period = numbers
            limits.append(math.ceil(quota / period))
    return min(limits)


def free_memory() -> int:
    """Gives the bytes that this process may still take, within the limits of the queue and the control groups."""
    import psutil
    from distributed.system import memory_limit

    limits = [memory_limit()]
    for folder in _control_groups("memory"):
        for name in MEMORY_LIMIT_FILES:
            limits += _numbers_in(folder / name)
    if megabytes := _number_in_environment("SLURM_MEM_PER_NODE"):
        limits.append(megabytes * 2**20)
    below_limit = min(limits) - psutil.Process().memory_info().rss
    return max(0, min(psutil.virtual_memory().available, below_limit))


def in_dask_task() -> bool:
    """Tells whether this code runs on a worker of Dask's. It does not import `distributed` to find out."""
    with suppress(KeyError, AttributeError, ValueError):
        return bool(sys.modules["distributed"].get_worker())
    return False


def _number_in_environment(name: str) -> int:
    """Reads a whole number from an environment variable. It gives zero if there is none."""
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else 0


def _control_groups(controller: str) -> Iterator[Path]:
    """Gives the folders of this process's control group, and of those above it, whose limits bind it too."""
    with suppress(OSError, ValueError):
        for line in OWN_GROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(name.lstrip("/"))
                for folder in (group, *group.parents):
                    yield GROUPS / controllers / folder


def _numbers_in(*files: Path) -> list[int]:
    """Reads the numbers in some files. A limit that is not set is written as "max" or -1, and is left out."""
    with suppress(OSError):
        words = [word for file in files for word in file.read_text().split()]
        return [int(word) for word in words if word.isdecimal()]
    return []
