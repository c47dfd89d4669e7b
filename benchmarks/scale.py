"""Memory against the size of a run, and what the scheduler and the writer cost."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

from pages import ROOT, markdown, publish
from timing import duration, seconds

import seston
from seston.ensembles.scheduling.collector import Collector
from seston.ensembles.scheduling.tasks import TaskResult

# A child's peak includes that of whatever started it, so a small process stands between.
_MEASURE = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "seston", *sys.argv[1:]], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def peak_megabytes(*arguments: object) -> float:
    return int(subprocess.check_output([sys.executable, "-c", _MEASURE, *map(str, arguments)])) / 1e6


def memory(output: Path) -> Iterator[tuple[str, ...]]:
    seston.run("lake", replicates=1)
    for flags in (
        "--replicates 10000",
        "--replicates 100000",
        "--replicates 1000000 --keep 100",
        "--replicates 128 --duration 200years",
        "--replicates 128 --vary volume=1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20 --vary depth=1,2,3,4,5",
    ):
        began = time.perf_counter()
        peak = peak_megabytes("run", "lake", *flags.split(), "--seed", 1, "-o", output, "--overwrite")
        taken, shown = time.perf_counter() - began, flags.replace("3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19", "...")
        summary = peak_megabytes("summary", output)
        yield (
            f"`{shown}`",
            f"{output.stat().st_size / 1e6:,.0f} MB",
            f"{peak:.0f} MB",
            f"{summary:.0f} MB",
            f"{taken:.0f} s",
        )


def feeding(output: Path) -> Iterator[tuple[str, ...]]:
    """Processor time by process, with a scheduler and one worker on loopback."""
    import psutil
    from distributed import Client

    common = ["--scheduler-file", str(output.with_suffix(".json")), "--host", "127.0.0.1", "--no-dashboard"]
    common += ["--dashboard-address", "127.0.0.1:0"]
    kinds = (["scheduler", "--port", "0"], ["worker", "--no-nanny", "--nthreads", "1"])
    daemons = [
        psutil.Popen([sys.executable, "-m", "dask", *kind, *common], stderr=subprocess.DEVNULL) for kind in kinds
    ]
    watched, writes, take = [psutil.Process(), *daemons], [], Collector.take

    def timed_take(collector: Collector, result: TaskResult) -> None:
        writes.append(seconds(lambda: take(collector, result)))

    try:
        with Client(scheduler_file=common[1]) as client, patch.object(Collector, "take", timed_take):
            seston.run("lake", replicates=1)
            for keep in (100, None):
                writes.clear()
                before = [sum(process.cpu_times()[:2]) for process in watched]
                seston.run("lake", replicates=100_000, keep=keep, seed=1, output=output, overwrite=True, client=client)
                main, scheduler, worker = (
                    (sum(process.cpu_times()[:2]) - start) / len(writes)
                    for process, start in zip(watched, before, strict=True)
                )
                costs = map(duration, (worker, scheduler, main, sum(writes) / len(writes)))
                yield str(keep or "all"), str(len(writes)), *costs, f"{worker / max(main, scheduler):.0f}"
    finally:
        for daemon in daemons:
            daemon.kill()


def main() -> None:
    with tempfile.TemporaryDirectory(dir=ROOT) as folder:
        output = Path(folder, "lake.nc")
        header = ["`seston run lake`", "File", "Peak memory", "That of `summary`", "Time"]
        publish("guides/cluster.md", "memory", markdown(header, memory(output)))
        header = [
            "Kept",
            "Batches",
            "Worker",
            "Scheduler",
            "Main process",
            "Of which writing",
            "Cores that it can feed",
        ]
        publish("guides/cluster.md", "feeding", markdown(header, feeding(output)))


if __name__ == "__main__":
    main()
