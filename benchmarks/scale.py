"""Memory against the size of a run, and what the scheduler and the writer cost."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median

import psutil
from distributed import Client
from pages import ROOT, markdown, publish
from timing import in_turns

import seston

HERE = Path(__file__).resolve().parent
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
# A child's peak includes that of whatever started it, so a small process stands between.
_MEASURE = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "seston", *sys.argv[1:]], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def peak_megabytes(*arguments: object) -> float:
    """Runs the command line with these arguments, and gives its peak memory."""
    return int(subprocess.check_output([sys.executable, "-c", _MEASURE, *map(str, arguments)])) / 1e6


def memory(output: Path) -> Iterator[tuple[str, ...]]:
    """Gives the rows of the table of peak memory."""
    seston.run("lake", replicates=1)
    for flags in (
        "--replicates 10000",
        "--replicates 100000",
        "--replicates 100000 --keep 100",
        "--replicates 10000000 --keep 100 --duration 5days",
        "--replicates 128 --duration 200years",
        "--replicates 128 --vary volume=1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20 --vary depth=1,2,3,4,5",
    ):
        began = time.perf_counter()
        peak = peak_megabytes("run", "lake", *flags.split(), "--seed", 1, "-o", output, "--overwrite")
        taken = time.perf_counter() - began
        shown = flags.replace("3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19", "...")
        summary = peak_megabytes("summary", output)
        yield (
            f"`{shown}`",
            f"{output.stat().st_size / 1e6:,.0f} MB",
            f"{peak:.0f} MB",
            f"{summary:.0f} MB",
            f"{taken:.0f} s",
        )


def storage(output: Path) -> Iterator[tuple[str, ...]]:
    """Gives the rows of the table of file sizes."""
    for flags in ("", "--save chlorophyll", "--single-precision", "--compress", "--single-precision --compress"):
        command = ("run", "lake", "--replicates", 10_000, *flags.split(), "--seed", 1, "-o", output, "--overwrite")
        (times,) = in_turns(partial(peak_megabytes, *command))
        yield f"`{flags}`" if flags else "None", f"{output.stat().st_size / 1e6:,.0f} MB", f"{median(times):.1f} s"


@contextmanager
def cluster(scheduler_file: Path, *workers: str) -> Iterator[list[psutil.Popen]]:
    """Starts a scheduler on loopback, and one process of workers with these arguments of Python's."""
    scheduler_file.unlink(missing_ok=True)
    scheduler = ["-m", "dask", "scheduler", "--port", "0", "--scheduler-file", str(scheduler_file), *LOOPBACK]
    daemons = [
        psutil.Popen([sys.executable, *arguments], cwd=HERE, stderr=subprocess.DEVNULL)
        for arguments in (scheduler, workers)
    ]
    try:
        yield daemons
    finally:
        for daemon in daemons:
            daemon.kill()


def feeding(output: Path) -> Iterator[tuple[str, ...]]:
    """Gives the rows of the table of processor time by process, with one real worker."""
    file = output.with_suffix(".json")
    worker = ("-m", "dask", "worker", "--no-nanny", "--nthreads", "1", "--scheduler-file", str(file), *LOOPBACK)
    with cluster(file, *worker) as daemons, Client(scheduler_file=str(file)):
        scheduler_process, worker_process = daemons
        watched = [worker_process, scheduler_process, psutil.Process()]

        def used(work: Callable[[], object]) -> list[float]:
            before = [sum(process.cpu_times()[:2]) for process in watched]
            work()
            return [sum(process.cpu_times()[:2]) - start for process, start in zip(watched, before, strict=True)]

        seston.run("lake", replicates=1)
        for keep in (100, None):
            times = used(
                partial(seston.run, "lake", replicates=100_000, keep=keep, seed=1, output=output, overwrite=True)
            )
            cores = times[0] / max(times[1:])
            yield str(keep or "all"), *(f"{seconds:.2f} s" for seconds in times), f"{cores:.0f}"
        idle_times = used(lambda: time.sleep(30))
        yield "Idle for 30 s", *(f"{seconds:.2f} s" for seconds in idle_times), ""


def simulation(output: Path) -> Iterator[tuple[str, ...]]:
    """Gives the rows of the table of a large cluster whose workers are stand-ins."""
    file = output.with_suffix(".json")
    for threads, replicates in ((512, 10**7), (512, 2 * 10**7)):
        with cluster(file, "-c", f"import asyncio, stand_ins; asyncio.run(stand_ins.serve({str(file)!r}, {threads}))"):
            script = f"import stand_ins; stand_ins.drive({str(file)!r}, {replicates}, {str(output)!r})"
            work, wall, main, scheduler, peak = json.loads(
                subprocess.check_output([sys.executable, "-c", script], cwd=HERE)
            )
        times = (f"{seconds:,.1f} s" for seconds in (scheduler, main))
        cores = f"{work / max(main, scheduler):,.0f}"
        yield (
            f"{threads:,}",
            f"{replicates:,}",
            f"{work:,.0f} s",
            *times,
            cores,
            f"{wall:.0f} s",
            f"{peak / 1e6:,.0f} MB",
        )


TIMES = ["Workers", "Scheduler", "Main process", "Cores that it can feed"]
HEADERS = {
    simulation: ["Threads", "Lake-years", *TIMES, "Elapsed", "Main process's memory"],
    memory: ["`seston run lake`", "File", "Peak memory", "That of `summary`", "Time"],
    storage: ["Flags", "File", "Time"],
    feeding: ["Kept", *TIMES],
}


def main(*chosen: str) -> None:
    with tempfile.TemporaryDirectory(dir=ROOT) as folder:
        for table, header in HEADERS.items():
            if table.__name__ in chosen or not chosen:
                publish("guides/cluster.md", table.__name__, markdown(header, table(Path(folder, "lake.nc"))))


if __name__ == "__main__":
    main(*sys.argv[1:])
