"""How many cores and how much memory this process may use. In a job or a container, that is less than the machine's."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# How SLURM, PBS, Grid Engine and LSF tell a job how many cores it was given.
QUEUE_CORES = ("SLURM_CPUS_PER_TASK", "NCPUS", "NSLOTS", "LSB_DJOB_NUMPROC")
OWN_GROUPS, GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def usable_cores() -> int:
    from dask.system import CPU_COUNT

    if in_dask_task():  # The worker's other threads have tasks of their own.
        return 1
    granted = [int(text) for name in QUEUE_CORES if (text := os.environ.get(name, "")).isdecimal() and int(text)]
    for folder in _groups("cpu"):
        quota = _numbers(folder / "cpu.max") or _numbers(folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us")
        granted += [math.ceil(quota[0] / quota[1])] if len(quota) == 2 else []
    return min([CPU_COUNT, *granted])


def free_memory() -> int:
    import psutil
    from distributed.system import memory_limit

    limits, names = [memory_limit()], ("memory.max", "memory.high", "memory.limit_in_bytes")
    limits += [limit for folder in _groups("memory") for name in names for limit in _numbers(folder / name)]
    if (text := os.environ.get("SLURM_MEM_PER_NODE", "")).isdecimal() and int(text):
        limits.append(int(text) * 2**20)
    return max(0, min(psutil.virtual_memory().available, min(limits) - psutil.Process().memory_info().rss))


def in_dask_task() -> bool:
    with suppress(KeyError, AttributeError, ValueError):
        return bool(sys.modules["distributed"].get_worker())
    return False


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group, and of those above it, whose limits bind it too."""
    with suppress(OSError, ValueError):
        for line in OWN_GROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(name.lstrip("/"))
                yield from (GROUPS / controllers / each for each in (own, *own.parents))


def _numbers(*files: Path) -> list[int]:
    """A limit that is not set is written as "max" or -1, and is left out."""
    with suppress(OSError):
        return [int(word) for file in files for word in file.read_text().split() if word.isdecimal()]
    return []
