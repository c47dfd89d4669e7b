"""Seston beside its peers, and beside some baselines."""

import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import peers
from pages import DOCS, machine, markdown, publish
from plain_lake import numba_loop, numpy_arrays
from plain_ode import dormand_prince
from timing import LAKE, PREDATOR_PREY, ROUNDS, command, duration, in_turns, on_one_core, paths_of, require_agreement

import seston

VOLUMES = {"1": 1, "10³": 1e3, "10⁹": 1e9}
REPLICATES = 2048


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
    truth = paths_of(ours(4000), *peers.START)
    for name, theirs in {
        "rebop": peers.with_rebop(),
        "GillesPy2 SSACSolver": peers.with_gillespy("SSACSolver"),
        "libRoadRunner Gillespie": peers.with_roadrunner(),
    }.items():
        require_agreement(name, truth, theirs(1000))
        yield race("Predator-prey, `exact`", name, ours, theirs, 128, rounds=15 if name == "rebop" else 5)


def ode_race() -> Race:
    ours = partial(on_one_core, LAKE, method="ode", draw={"depth": "uniform(1, 2)"})
    result = ours(REPLICATES)
    depths, paths = result.depth.values, paths_of(result, "phyto", "zoo", "nutrient")
    np.testing.assert_allclose(dormand_prince(depths), paths, rtol=1e-3)
    return race(
        "Lake with drawn depths, `ode`", "plain Dormand-Prince loop", ours, lambda n: dormand_prince(depths[:n]), 512
    )


def baselines(folder: Path) -> Iterator[tuple[str, str]]:
    lake = partial(seston.run, "lake", replicates=5000, seed=1)
    one, two = in_turns(partial(lake, workers=1), partial(lake, workers=2))
    yield "`lake` on two cores, beside one", f"{np.median(one / two):.3g}× as fast"
    output = folder / "lake.nc"
    memory, file = in_turns(lake, partial(lake, output=output), tidy=output.unlink)
    yield "5,000 lake-years to NetCDF, beside in memory", f"{np.median(file / memory):.3g}× the time"
    small = (Path(sys.executable).with_name("seston"), "run", "lake", "--replicates", 100, "-o", folder / "small.nc")
    imports = partial(command, sys.executable, "-c", "import numba, xarray, netCDF4, dask")
    whole, floor = in_turns(partial(command, *small, "--overwrite"), imports)
    what = "`seston run lake --replicates 100`, beside importing numba, xarray, netCDF4 and dask"
    yield what, f"{np.median(whole / floor):.3g}× the time"


def main() -> None:
    races = [*lake_races(), ode_race(), *exact_races()]
    rows = [
        (*r[:2], duration(r.ours), duration(r.theirs), f"{r.ratio:.3g}×" + " **(slower)**" * int(r.ratio < 1))
        for r in races
    ]
    publish("speed.md", "machine", machine("rebop", "gillespy2", "libroadrunner"))
    publish("speed.md", "peers", markdown(["Workload", "Peer", "Seston, a replicate", "Peer", "Times faster"], rows))
    with tempfile.TemporaryDirectory(dir=DOCS.parent) as folder:  # Not the system's, which may be in memory.
        publish("speed.md", "baselines", markdown(["Workload", "Found"], baselines(Path(folder))))


if __name__ == "__main__":
    main()
