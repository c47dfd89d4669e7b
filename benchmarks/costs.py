"""Where Seston's own time goes: chance, compiling, and growth with the size of the job."""

import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from pages import markdown, publish
from timing import LAKE, command, duration, in_turns, on_one_core

import seston
from seston.io.tables.reader import Reader
from seston.model.entries import Source
from seston.stochastic.jit.compiler import compile_routine
from seston.stochastic.jit.sizes import BLOCK, WORD_ROWS

REPLICATES, STEPS = 2048, 8760
_UNIFORMS = """
from seston.stochastic.sampling.generators import COARSE, refresh_words
from seston.stochastic.jit.lanes import *
from seston.stochastic.jit.sizes import WIDE, WORD_ROWS
def routine(words, replicates, steps):
    for step in range(steps):
        for process in range(5):
            for i in range(0, BLOCK, WIDE):
                refresh_words(at(words, process * WORD_ROWS, 0), COARSE, replicates, i, process, step, 0)
    return 0
"""
_FIRST_AND_SECOND = """
import sys, time, seston, numba, xarray, scipy.integrate
def timed():
    began = time.perf_counter()
    seston.run(sys.argv[1], method=sys.argv[2], replicates=1, duration=2, parameters=eval(sys.argv[3]))
    return time.perf_counter() - began
print(timed() - timed())
"""


def chance(folder: Path) -> Iterator[tuple[str, str, str]]:
    # An unused parameter makes an ensemble of `euler` for next to nothing.
    (many := folder / "many.toml").write_text(f"extends = '{LAKE}'\nparameters.unused.distribution = 'uniform(0, 1)'")
    uniforms = compile_routine(_UNIFORMS, ("uint32*", "uint64*", "int64"))
    words = np.zeros((5, WORD_ROWS, BLOCK), np.uint32)
    poisson, euler, drawing, alone, ode = in_turns(
        partial(on_one_core, LAKE, REPLICATES),
        partial(on_one_core, many, REPLICATES, method="euler"),
        partial(uniforms, words, np.arange(BLOCK, dtype=np.uint64), STEPS * REPLICATES // BLOCK),
        partial(on_one_core, LAKE, 1, method="euler"),
        partial(on_one_core, LAKE, 1, method="ode"),
    )
    for name, times in {
        "`poisson`, in an ensemble": poisson / REPLICATES,
        "The floor: `euler` in an ensemble, and five uniforms a step": (euler + drawing) / REPLICATES,
        "`euler`, in an ensemble": euler / REPLICATES,
        "`euler`, one run": alone,
        "`ode`, one run": ode,
    }.items():
        yield name, duration(np.median(times)), f"{np.median(times * REPLICATES / poisson):.4g}×"


def compiling(folder: Path) -> Iterator[tuple[str, str]]:
    for what, model, method, parameters in (
        ("`lake`, with the shared samplers", "lake", "poisson", {}),
        ("`lake` again, with another parameter", "lake", "poisson", {"depth": 2}),
        ("`lake-benchmark`, a further model", LAKE, "poisson", {}),
        ("`lake` under `exact`", "lake", "exact", {}),
        ("`lake` under `ode`", "lake", "ode", {}),
        ("`lake-michigan`", "lake-michigan", "poisson", {}),
    ):
        arguments = (sys.executable, "-c", _FIRST_AND_SECOND, model, method, parameters)
        yield what, f"{float(command(*arguments, SESTON_CACHE_DIR=str(folder / 'cache'))):.1f} s"


def large(_: Path) -> Iterator[tuple[str, ...]]:
    for name in ("lake", "lake-michigan"):
        model = seston.load(name)
        step = (
            np.median(in_turns(partial(on_one_core, model, 1024, keep=0), rounds=5))
            / 1024
            / (model.duration / model.step)
        )
        yield (
            f"`{name}`",
            str(len(model.states)),
            str(len(model.processes)),
            duration(step),
            duration(step / len(model.processes)),
        )


def growth(folder: Path) -> Iterator[tuple[str, str]]:
    for count in (10, 100):
        lines = [
            f'p{n} = {{ rate = "{(n + 1) / count**2} * x", change = {{ x = {(-1) ** n} }} }}' for n in range(count)
        ]
        head = 'time_unit = "day"\nstep = 0.001\nduration = 4\nsave_every = 1\npopulations.x = 1e8\n[processes]\n'
        (folder / f"{count}.toml").write_text(head + "\n".join(lines))
    for rows in (20_000, 200_000):
        hours = np.datetime64("2025-01-01T00:00") + np.arange(rows) * np.timedelta64(1, "h")
        (folder / f"{rows}.csv").write_text(
            "date,t (degC)\n" + "".join(f"{t},{n % 97 / 4}\n" for n, t in enumerate(hours))
        )
    readings = [Source(file=folder / f"{rows}.csv", column="t") for rows in (20_000, 200_000)]
    lake = partial(on_one_core, LAKE, REPLICATES)
    for what, jobs in {
        "Replicates (2,048 to 20,480)": (lake, partial(on_one_core, LAKE, 10 * REPLICATES)),
        "Steps (1 year to 10)": (lake, partial(lake, duration="10 years")),
        "Processes (10 to 100)": [partial(on_one_core, folder / f"{n}.toml", REPLICATES) for n in (10, 100)],
        "Rows of a data file (20,000 to 200,000)": [
            lambda s=source: Reader().read(s, "degC", "") for source in readings
        ],
    }.items():
        once, tenfold = in_turns(*jobs, rounds=5)
        yield what, f"{np.median(tenfold / once):.1f}×"


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        for part, header in (
            (chance, ["Run", "A lake-year", "Beside `poisson`"]),
            (compiling, ["First run of", "Extra time"]),
            (large, ["Model", "States", "Processes", "A replicate's step", "For each process"]),
            (growth, ["Ten times the", "Time"]),
        ):
            publish("speed.md", part.__name__, markdown(header, part(Path(name))))


if __name__ == "__main__":
    main()
