"""Sets Seston against closed forms and the Discrete Stochastic Model Test Suite, and writes the validation page.

Usage: python benchmarks/validation.py [FOLDER OF THE SUITE'S CASES]
"""

import re
import sys
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pages import ROOT, markdown, publish
from scipy import linalg, stats

import seston

BIRTH_DEATH = ROOT / "benchmarks/models/birth-death.toml"
# The chance that one check fails on correct code.
ERROR_RATE = 1e-4
LIMIT = stats.norm.isf(ERROR_RATE / 2)


class Check(NamedTuple):
    what: str
    expected: str
    found: str
    passed: bool


def _mean(what: str, sample: NDArray[Any], expected: float) -> Check:
    found, error = sample.mean(), sample.std(ddof=1) / np.sqrt(len(sample))
    return Check(what, f"{expected:.5g}", f"{found:.5g} ± {error:.2g}", abs(found - expected) < LIMIT * error)


def _final(method: str, replicates: int, parameters: dict[str, float], **options: Any) -> NDArray[Any]:
    result = seston.run(BIRTH_DEATH, method=method, replicates=replicates, seed=1, parameters=parameters, **options)
    return result.x.values[:, -1]


def birth_and_death() -> Iterator[Check]:
    founders, birth, death, days = 3, 0.5, 0.4, 10
    counts = _final("exact", 400_000, {"founders": founders, "birth": birth, "death": death})
    growth = np.exp((birth - death) * days)
    variance = founders * (birth + death) / (birth - death) * growth * (growth - 1)
    yield _mean("Linear birth and death: mean", counts, founders * growth)
    yield _mean("Its variance", (counts - founders * growth) ** 2, variance)
    yield _mean("Its chance of extinction", counts == 0, (death * (growth - 1) / (birth * growth - death)) ** founders)


def immigration_and_death() -> Iterator[Check]:
    counts = _final("exact", 400_000, {"founders": 0, "birth": 0, "death": 0.2, "arrivals": 2})
    law = stats.poisson(2 / 0.2 * (1 - np.exp(-0.2 * 10)))
    shares = np.append(law.pmf(range(22)), law.sf(21))
    p = stats.chisquare(np.bincount(np.minimum(counts, 22).astype(int)), shares * len(counts)).pvalue
    yield _mean("Immigration and death: mean", counts, law.mean())
    yield Check("Its whole distribution (χ², 23 classes)", "Poisson", f"p = {p:.2f}", p > ERROR_RATE)


def coverage() -> Iterator[Check]:
    """One individual that only dies: all is known of its lifetime."""
    deaths, runs, model = np.array([0.1, 0.12]), 400, seston.load(BIRTH_DEATH)
    chances, covered = 1 - np.exp(-10 * deaths), []
    settings = {"method": "exact", "step": 10, "parameters": {"founders": 1, "birth": 0}, "vary": {"death": deaths}}
    for seed in range(runs):
        findings = seston.summary(seston.run(model, replicates=200, seed=seed, keep=0, workers=1, **settings))
        first, second = (scenario["outcomes"]["x_extinction"] for scenario in findings["scenarios"])
        covered.append(
            [
                first["lower"] <= chances[0] <= first["upper"],
                first["median_time_lower"] <= np.log(2) / deaths[0] <= (first["median_time_upper"] or np.inf),
                second["difference_lower"] <= chances[1] - chances[0] <= second["difference_upper"],
            ]
        )
    for name, hits in zip(("a probability", "a median time", "a paired change"), np.sum(covered, axis=0), strict=True):
        enough = stats.binom.cdf(hits, runs, 0.95) > ERROR_RATE
        yield Check(f"Coverage of the interval on {name}", "95 % or more", f"{hits / runs:.1%} of {runs} runs", enough)


def _order(what: str, sizes: NDArray[Any], errors: NDArray[Any], expected: float) -> Check:
    """Chance moves these slopes by far less than the 0.1 that is left for terms of higher order."""
    slope = np.polyfit(np.log(sizes), np.log(np.abs(errors)), 1)[0]
    return Check(what, f"{expected:g} ± 0.1", f"{slope:.3f}", abs(slope - expected) < 0.1)


def convergence_with_the_step() -> Iterator[Check]:
    logistic = {"founders": 20, "birth": 1, "death": 0.1, "crowding": 0.002}
    counts = np.arange(900)
    births, deaths = counts * (counts < counts[-1]), (0.1 + 0.002 * counts) * counts
    master = np.diag(births[:-1], 1) + np.diag(deaths[1:], -1) - np.diag(births + deaths)
    exact = _final("exact", 400_000, logistic, duration=2)
    yield _mean("Logistic growth: mean, against the master equation", exact, linalg.expm(2.0 * master)[20] @ counts)
    steps = 2.0 ** -np.arange(3, 6)
    means = np.array([_final("poisson", 400_000, logistic, duration=2, step=h, save_every=2).mean() for h in steps])
    yield _order("`poisson` against `exact`: order in the step", steps, means - exact.mean(), 1)
    ends = [_final("euler", 1, logistic, duration=2, step=h)[0] for h in steps]
    yield _order("`euler` against `ode`: order in the step", steps, ends - _final("ode", 1, logistic, duration=2), 1)
    ends = [_final("euler", 1, logistic, duration=2, step=h, order=2)[0] for h in steps]
    yield _order("The same with `--order 2`", steps, ends - _final("ode", 1, logistic, duration=2), 2)
    # So many founders that chance is far below the error of the shortest step.
    linear, steps = {"founders": 1e8, "birth": 1, "death": 0.1}, 2.0 ** -np.arange(4, 6.5)
    means = np.array(
        [_final("poisson", 10_000, linear, duration=2, step=h, save_every=2, order=2).mean() for h in steps * 2]
    )
    yield _order("`poisson --order 2` against the master equation's mean", steps, means - 1e8 * np.exp(1.8), 2)


def errors_of_the_orders() -> Iterator[tuple[str, ...]]:
    """Linear birth and death over 10 days, against the master equation's closed forms."""
    birth, death, growth = 0.5, 0.4, np.exp(1)
    dies_out = death * (growth - 1) / (birth * growth - death)
    for founders, step, order in product((3, 1000), (0.5, 0.25, 0.125), (1, 2)):
        counts = _final(
            "poisson",
            10**6,
            {"founders": founders, "birth": birth, "death": death},
            step=step,
            save_every=10,
            order=order,
        )
        variance = founders * (birth + death) / (birth - death) * growth * (growth - 1)
        errors = [f"{counts.mean() / (founders * growth) - 1:+.2%}", f"{counts.var() / variance - 1:+.1%}"]
        yield str(founders), f"{step:g}", str(order), *errors, f"{np.mean(counts == 0) - dies_out**founders:+.3f}"


def convergence_with_the_volume() -> Iterator[Check]:
    volumes = np.array([1e4, 1e7, 1e10, 1e13])
    settings = {"duration": "120 days", "vary": {"volume": volumes}, "seed": 1}
    paths = seston.run("lake", replicates=1024, **settings).chlorophyll.values
    steady = seston.run("lake", method="euler", **settings).chlorophyll.values
    distance = np.sqrt(((paths - steady) ** 2).mean(axis=(1, 2)))
    yield _order("The lake's distance from `euler`: order in the volume", volumes, distance, -0.5)
    yield _order("The lake's spread: order in the volume", volumes, paths.std(axis=1).max(axis=1), -0.5)
    yield _mean("The lake's mean chlorophyll on day 90 in 10⁷ L, against `euler`", paths[1, :, 90], steady[1, 0, 90])


CLOSED_FORMS = (
    birth_and_death,
    immigration_and_death,
    coverage,
    convergence_with_the_step,
    convergence_with_the_volume,
)
# So skewed that a correct simulator fails Y at late times, as the suite says.
SKEWED = {"00003": 10}


class Case(NamedTuple):
    name: str
    # The largest |Z| and |Y|, with each seed that was run.
    extremes: list[tuple[float, float]]
    passed: bool


def _scores(folder: Path, seed: int, runs: int = 10_000) -> NDArray[Any]:
    """[Z or Y, variable, time]"""
    settings = dict(re.findall(r"^(\w+): *(.*)$", (folder / f"{folder.name}-settings.txt").read_text(), re.MULTILINE))
    expected, duration = pd.read_csv(folder / f"{folder.name}-results.csv"), float(settings["duration"])
    options = {"duration": duration, "save_every": duration / int(settings["steps"]), "replicates": runs, "keep": 0}
    result = seston.run(folder / f"{folder.name}-sbml-l3v1.xml", method="exact", seed=seed, **options)
    scores = []
    for name in map(str.strip, settings["variables"].split(",")):
        mu, sigma = expected[f"{name}-mean"].values, expected[f"{name}-sd"].values
        mean, sd = result[f"{name}_mean"].values, result[f"{name}_sd"].values
        with np.errstate(all="ignore"):
            z, y = np.sqrt(runs) * (mean - mu) / sigma, np.sqrt(runs / 2) * (sd**2 / sigma**2 - 1)
        # Where nothing is random, the value must be met exactly.
        scores.append(np.where(sigma > 0, [z, y], np.where([mean == mu, sd == 0], 0, np.inf)))
    return np.abs(np.stack(scores, axis=1))


def suite_case(folder: Path) -> Case:
    """A point fails if it misses the suite's range with seed 1, and again with seed 2."""
    missed, extremes = np.array(True), []
    for seed in (1, 2):
        scores = _scores(folder, seed)
        scores[1, :, SKEWED.get(folder.name, scores.shape[2]) + 1 :] = 0
        extremes.append(tuple(scores.max(axis=(1, 2))))
        missed = missed & ~(scores < np.array([3, 5])[:, None, None])
        if not missed.any():
            break
    return Case(folder.name, extremes, not missed.any())


def main() -> None:
    checks = [(*check[:3], "met" if check.passed else "MISSED") for make in CLOSED_FORMS for check in make()]
    publish("validation.md", "closed-forms", markdown(["Check", "Expected", "Found", "Result"], checks))
    header = ["Founders", "Step", "Order", "Error of the mean", "Of the variance", "Of the chance of extinction"]
    publish("validation.md", "orders", markdown(header, errors_of_the_orders()))
    for suite in sys.argv[1:]:
        rows = []
        for case in map(suite_case, sorted(Path(suite).glob("0*"))):
            first, second = ([f"{z:.2f}, {y:.2f}" for z, y in case.extremes] + [""])[:2]
            rows.append((case.name, first, second, "met" if case.passed else "MISSED"))
        publish("validation.md", "suite", markdown(["Case", "Largest Z, Y", "With the second seed", "Result"], rows))


if __name__ == "__main__":
    main()
