"""The chart of error against time."""

from functools import partial
from typing import Any

import numpy as np
import peers
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray
from pages import DOCS
from plain_lake import numba_loop
from timing import LAKE, PREDATOR_PREY, in_turns, on_one_core, paths_of

TRUTH, SAMPLE, PEER_SAMPLE, TIMED = 40_000, 10_000, 400, 512
# Below this, the samples cannot tell an error from none.
FLOOR = 0.01
COLOURS = {1: "#0072B2", 2: "#D55E00"}


def seconds_each(job: Any, count: int, rounds: int = 3) -> float:
    return float(np.median(in_turns(partial(job, count), rounds=rounds))) / count


def lake(axes: Axes) -> None:
    """So large that chance plays no part in the error."""
    run, names = partial(on_one_core, LAKE, parameters={"volume": 1e6}), ("phyto", "zoo", "nutrient")
    right = paths_of(run(1, method="ode"), *names)[:, 0]

    def error(paths: NDArray[Any]) -> float:
        return float((np.abs(paths.mean(axis=1) - right).max(axis=1) / right.max(axis=1)).max())

    for order, steps in {1: (8, 4, 2, 1, 0.5, 0.25), 2: (24, 12, 8, 4, 2)}.items():
        jobs = [partial(run, order=order, step=step) for step in steps]
        points = [(seconds_each(job, TIMED), error(paths_of(job(TIMED), *names))) for job in jobs]
        axes.plot(*zip(*points, strict=True), "o-", color=COLOURS[order], label=f"poisson, order {order}")
    plain = partial(numba_loop, 1e6, seed=1)
    axes.plot(seconds_each(plain, 128), error(plain(128).paths), "s", color="#555555", label="plain Numba loop")
    axes.set(title="A lake of a million litres", ylabel="Largest error of a mean, as a share of its peak")


def predator_and_prey(axes: Axes) -> None:
    exact = partial(on_one_core, PREDATOR_PREY, method="exact", step=1)
    truth = paths_of(exact(TRUTH), *peers.START)[..., 1:]

    def error(paths: NDArray[Any]) -> float:
        """What the samples' own chance adds is taken off."""
        paths = paths[..., 1:]
        gaps = np.array([paths.mean(axis=1) - truth.mean(axis=1), paths.std(axis=1) - truth.std(axis=1)])
        chance = 0.75 * (1 / paths.shape[1] + 1 / TRUTH)
        return float(np.sqrt(max(np.mean((gaps / truth.std(axis=1)) ** 2) - chance, FLOOR**2)))

    for order, steps in {1: (0.1, 0.05, 0.02, 0.01, 0.005), 2: (0.5, 0.25, 0.1, 0.05, 0.02)}.items():
        jobs = [partial(on_one_core, PREDATOR_PREY, order=order, step=step) for step in steps]
        points = [(seconds_each(job, SAMPLE), error(paths_of(job(SAMPLE), *peers.START))) for job in jobs]
        axes.plot(*zip(*points, strict=True), "o-", color=COLOURS[order], label=f"poisson, order {order}")
    axes.plot(seconds_each(exact, TIMED), FLOOR, "*", color="#009E73", markersize=12, label="exact")
    rivals = {
        "rebop": peers.with_rebop(),
        "libRoadRunner": peers.with_roadrunner(),
        "GillesPy2": peers.with_gillespy("SSACSolver"),
    }
    for (name, job), marker in zip(rivals.items(), "sD^", strict=True):
        axes.plot(seconds_each(job, 64), FLOOR, marker, color="#555555", label=f"{name}, exact")
    jobs = [peers.with_gillespy("TauLeapingCSolver", tau_tol=tolerance) for tolerance in (0.1, 0.05, 0.03)]
    points = [(seconds_each(job, 32), error(job(PEER_SAMPLE))) for job in jobs]
    axes.plot(*zip(*points, strict=True), "v-", color="#555555", label="GillesPy2, tau-leaping")
    axes.set(
        title="Predator and prey, about 1,000 individuals", ylabel="Error of the means and sds, as a share of the sd"
    )


def main() -> None:
    figure = Figure((11, 4.6), layout="constrained")
    for axes, draw in zip(figure.subplots(1, 2), (lake, predator_and_prey), strict=True):
        draw(axes)
        axes.set(xscale="log", yscale="log", xlabel="Seconds for a replicate, on one core")
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, fontsize="small")
        print([(line.get_label(), line.get_xydata().round(6).tolist()) for line in axes.lines], flush=True)
    figure.savefig(DOCS / "images/accuracy.png", dpi=100)


if __name__ == "__main__":
    main()
