"""Repeats every kind of interval that Seston prints on known answers, and writes the table of the validation page.

Usage: python benchmarks/interval_coverage.py [REPEATS]
"""

import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import coverage_of_forecasts
import coverage_of_runs
import coverage_of_samples
import numpy as np
from pages import markdown, publish

import seston

REPEATS = 400
LEAST_COVERAGE = 0.91
# A case gives the two ends of an interval, the true value, and the estimate if there is one.
Case = Callable[[int], tuple[float, ...]]
CASES: tuple[Case, ...] = (*coverage_of_runs.CASES, *coverage_of_forecasts.CASES, *coverage_of_samples.CASES)


def trial(case: Case, seed: int) -> tuple[float, float, float]:
    """Gives whether the interval holds the truth, its width, and how far the estimate lies from the truth."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", seston.SestonWarning)
        lower, upper, truth, *estimate = case(seed)
    centre = estimate[0] if estimate else (lower + upper) / 2
    # An end that is not given lies beyond the run.
    lower = -np.inf if lower is None else lower
    upper = np.inf if upper is None else upper
    return lower <= truth <= upper, upper - lower, abs(centre - truth)


def row_of(case: Case, trials: np.ndarray) -> tuple[str, str, str, str]:
    covers, widths, errors = trials.T
    needed_width = 2 * np.quantile(errors, 0.95)
    verdict = "met" if covers.mean() >= LEAST_COVERAGE else "MISSED"
    return str(case.__doc__).rstrip("."), f"{covers.mean():.1%}", f"{np.median(widths) / needed_width:.1f}", verdict


def main(repeats: int) -> None:
    rows = []
    with ProcessPoolExecutor() as processes:
        for case in CASES:
            rows.append(row_of(case, np.array(list(processes.map(partial(trial, case), range(repeats), chunksize=10)))))
            print(*rows[-1], sep=" | ", flush=True)
    header = ["Interval", f"Held the truth, of {repeats}", "Width", "At least 91 %"]
    publish("validation.md", "intervals", markdown(header, rows))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else REPEATS)
