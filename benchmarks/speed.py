"""Seston beside its peers, and beside its own targets."""

import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import peers
from matplotlib.figure import Figure
from numpy.typing import NDArray
from pages import DOCS, has_avx512, machine, markdown, publish
from plain_lake import numba_loop, numpy_arrays
from timing import (
    LAKE,
    PREDATOR_PREY,
    ROUNDS,
    command,
    duration,
    in_turns,
    on_one_core,
    paths_of,
    require_agreement,
    seconds,
)

import seston

VOLUMES = {"1": 1, "10³": 1e3, "10⁹": 1e9}
REPLICATES = 2048
# Leaping is matched in accuracy: errors of the mean and the sd, as a share of the sd, have this root mean square.
LEAP_ERROR = 0.05


class Race(NamedTuple):
    workload: str
    peer: str
    # Seconds for a replicate, and the median ratio.
    ours: float
    theirs: float
    ratio: float


def race(
    workload: str,
    peer: str,
    ours: Callable[[int], object],
    theirs: Callable[[int], object],
    count: int,
    rounds: int = ROUNDS,
) -> Race:
    mine, other = in_turns(partial(ours, REPLICATES), partial(theirs, count), rounds=rounds) / [[REPLICATES], [count]]
    print(found := Race(workload, peer, np.median(mine), np.median(other), np.median(other / mine)), flush=True)
    return found


def lake_races() -> Iterator[Race]:
    for method, peer, rival, count in (
        ("poisson", "plain Numba loop", numba_loop, 256),
        ("poisson", "NumPy over replicates", numpy_arrays, 2048),
        ("normal", "plain loop, normal above 1000", partial(numba_loop, normal_above=1000), 256),
    ):
        for label, volume in VOLUMES.items():
            ours = partial(on_one_core, LAKE, method=method, parameters={"volume": volume})
            theirs = partial(rival, volume, seed=1)
            require_agreement(peer, paths_of(ours(REPLICATES), "phyto", "zoo", "nutrient"), theirs(1024).paths)
            yield race(f"Lake of {label} L, `{method}`", peer, ours, theirs, count)


def exact_races() -> Iterator[Race]:
    ours = partial(on_one_core, PREDATOR_PREY, method="exact", step=1)
    truth = paths_of(ours(40_000), *peers.START)
    for name, theirs in {
        "rebop": peers.with_rebop(),
        "GillesPy2 SSACSolver": peers.with_gillespy("SSACSolver"),
        "libRoadRunner Gillespie": peers.with_roadrunner(),
    }.items():
        require_agreement(name, truth, theirs(1000))
        yield race("Predator-prey, `exact`", name, ours, theirs, 128, rounds=15 if name == "rebop" else 5)

    def accurate(paths: NDArray[Any]) -> bool:
        errors = np.array([paths.mean(axis=1) - truth.mean(axis=1), paths.std(axis=1) - truth.std(axis=1)])
        return bool(np.sqrt(np.mean((errors[..., 1:] / truth.std(axis=1)[..., 1:]) ** 2)) < LEAP_ERROR)

    steps = (0.1, 0.05, 0.02, 0.01, 0.005, 0.002)
    step = next(h for h in steps if accurate(paths_of(on_one_core(PREDATOR_PREY, 2000, step=h), *peers.START)))
    leapers = (
        (tol, peers.with_gillespy("TauLeapingCSolver", tau_tol=tol)) for tol in (0.1, 0.05, 0.03, 0.02, 0.01, 0.005)
    )
    tolerance, theirs = next(pair for pair in leapers if accurate(pair[1](2000)))
    ours = partial(on_one_core, PREDATOR_PREY, step=step)
    yield race(
        f"Predator-prey, `poisson`, step {step}", f"GillesPy2 tau-leaping, tolerance {tolerance}", ours, theirs, 64
    )


def targets(races: list[Race], folder: Path) -> Iterator[tuple[str, str, str, str, str]]:
    def row(what: str, found: float, required: float, aim: float | None, unit: str, most: bool = False) -> Any:
        met = [goal is not None and (found <= goal if most else found >= goal) for goal in (required, aim)]
        verdict = "**missed**" if not met[0] else "met" if aim is None else "aim met" if met[1] else "met; aim missed"
        bound = "at most " * most
        return what, f"{found:.3g}{unit}", f"{bound}{required:g}{unit}", f"{aim:g}{unit}" if aim else "", verdict

    leaping, exact = (5, 15) if has_avx512() else (3, 8)
    for found in races:
        if goals := {"plain Numba loop": (leaping, 10), "rebop": (exact, 40)}.get(found.peer):
            yield row(f"{found.workload}, beside {found.peer}", found.ratio, *goals, "×")
    lake = partial(seston.run, "lake", replicates=10_000, seed=1)
    one, two = in_turns(partial(lake, workers=1), partial(lake, workers=2), rounds=15)
    yield row("`lake` on two cores, beside one", np.median(one / two), 1.8, None, "×")
    output = folder / "lake.nc"
    memory, file = in_turns(lake, partial(lake, output=output), rounds=15, tidy=output.unlink)
    yield row("10,000 lake-years to NetCDF, beside in memory", np.median(file / memory), 1.25, None, "× the time", True)
    small = (Path(sys.executable).with_name("seston"), "run", "lake", "--replicates", 100, "-o", folder / "small.nc")
    imports = partial(command, sys.executable, "-c", "import numba, xarray, netCDF4, dask")
    whole, floor = in_turns(partial(command, *small, "--overwrite"), imports, rounds=15)
    what = "`seston run lake --replicates 100`, beside importing numba, xarray, netCDF4 and dask"
    yield row(what, np.median(whole / floor), 1.5, None, "× the time", True)
    cold = [seconds(partial(command, *small, "--overwrite", SESTON_CACHE_DIR=str(folder / f"{n}"))) for n in range(3)]
    yield row("The same with an empty cache", np.median(cold), 20, 10, " s", True)


def chart(races: list[Race]) -> None:
    figure = Figure((9, 0.3 * len(races) + 1), layout="constrained")
    axes = figure.subplots()
    labels = [f"{found.workload.replace('`', '')}: {found.peer}" for found in races]
    bars = axes.barh(labels, [found.ratio - 1 for found in races], left=1, color="#0072B2")
    axes.bar_label(bars, [f"{found.ratio:.3g}×" for found in races], padding=3)
    axes.set(xscale="log", xlabel="Times faster, on one core")
    axes.set_xlim(min(1, *(found.ratio / 2 for found in races)), 2 * max(found.ratio for found in races))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(DOCS / "images/speed.png", dpi=100)


def main() -> None:
    races = [*lake_races(), *exact_races()]
    rows = [
        (*r[:2], duration(r.ours), duration(r.theirs), f"{r.ratio:.3g}×" + " **(slower)**" * int(r.ratio < 1))
        for r in races
    ]
    publish("speed.md", "machine", machine("rebop", "gillespy2", "libroadrunner"))
    publish("speed.md", "peers", markdown(["Workload", "Peer", "Seston, a replicate", "Peer", "Times faster"], rows))
    chart(races)
    with tempfile.TemporaryDirectory(dir=DOCS.parent) as folder:  # Not the system's, which may be in memory.
        header = ["Workload", "Found", "Required", "Aim", "Result"]
        publish("speed.md", "targets", markdown(header, targets(races, Path(folder))))


if __name__ == "__main__":
    main()
