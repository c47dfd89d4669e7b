"""Times rivals turn by turn, and checks first that they agree."""

import os
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

import seston

MODELS = Path(__file__).resolve().parent / "models"
LAKE, PREDATOR_PREY = MODELS / "lake-benchmark.toml", MODELS / "predator-prey.toml"
ROUNDS = 5
ERROR_RATE = 1e-4

Job = Callable[[], object]


def on_one_core(model: Any, replicates: int, **options: Any) -> Any:
    return seston.run(model, replicates=replicates, **{"seed": 1, "workers": 1} | options)


def seconds(job: Job) -> float:
    began = time.perf_counter()
    job()
    return time.perf_counter() - began


def in_turns(*jobs: Job, rounds: int = ROUNDS, tidy: Job = lambda: None) -> NDArray[np.float64]:
    """[job, round], after a round that warms up. Turns give each job the same share of the machine's moods."""
    times = []
    for _ in range(rounds + 1):
        times.append([seconds(job) for job in jobs])
        tidy()
    return np.array(times[1:]).T


def command(*words: object, **environment: str) -> str:
    done = subprocess.run(
        list(map(str, words)), env=os.environ | environment, capture_output=True, text=True, check=True
    )
    return done.stdout


def require_agreement(name: str, ours: NDArray[Any], theirs: NDArray[Any]) -> None:
    """Of [state, replicate, time]: every state has the same distribution at five times."""
    times = np.linspace(0, ours.shape[2] - 1, 6).astype(int)[1:]
    chances = [stats.ks_2samp(a[:, t], b[:, t]).pvalue for a, b in zip(ours, theirs, strict=True) for t in times]
    if min(chances) < ERROR_RATE / len(chances):
        raise SystemExit(f"{name} does not agree with Seston (p = {min(chances):.1e}), so it cannot be timed.")


def paths_of(result: Any, *states: str) -> NDArray[Any]:
    return np.array([result[state].values for state in states])


def duration(seconds: float) -> str:
    scale, unit = next(((s, u) for s, u in ((1, "s"), (1e-3, "ms"), (1e-6, "µs")) if seconds >= s), (1e-9, "ns"))
    return f"{seconds / scale:.3g} {unit}"
