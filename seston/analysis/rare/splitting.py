"""Multilevel splitting as a weighted ensemble: replicates that come nearer an outcome are split, and others thinned.

Between windows of time, the replicates are ranked by a score. Each then gets copies in proportion to its weight over
the weight of all that are as near, so every factor of e in probability holds equally many, and no levels need choosing.
A copy's weight is its parent's over the expected number of copies, so the estimate is unbiased whatever the score.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.model.expressions.trees import Tree
from seston.stochastic.incidents import Incidents
from seston.stochastic.particles import Particles
from seston.stochastic.sampling.streams import stream_key
from seston.stochastic.solvers.base import Solver

# The number of replicates for each factor of e in probability.
DENSITY = 128
# The number of replicates at the start.
FIRST_COUNT = 1024
# No run ever holds this many replicates, so it spaces the runs' indices.
CAPACITY = 2**14
# Paths less likely than this share of the answer are no longer favoured.
DEPTH = 0.01
LEAST_PROBABILITY = 1e-30
# The unevenness is the sum of the squares of the expected copies, over their sum.
# A window is halved or doubled to keep it between these values, which were fitted for speed.
LEAST_UNEVENNESS = 1.3
MOST_UNEVENNESS = 1.8


@dataclass(frozen=True)
class SplittingRun:
    """The result of one independent run."""

    times: Floats
    # The weight of the replicates that had met the outcome by each of those times.
    probabilities: Floats
    # What the descendants of each first replicate added to the last of those, if some first replicates are related.
    by_origin: Floats
    # The median score at the start, and the least that any replicate reached.
    first_score: float
    least_score: float
    incidents: Incidents


def first_indices(run: int) -> NDArray[np.int64]:
    """Gives the indices of the replicates with which a run begins."""
    return run * CAPACITY + np.arange(FIRST_COUNT)


def split(run: int, outcome: str, score: Tree, guess: float, solver: Solver, stop: NDArray[np.int64]) -> SplittingRun:
    """Does the independent run with this number, as a job. `guess` is a rough probability, or zero."""
    simulation = solver.simulation
    schedule = simulation.schedule
    random = np.random.default_rng(stream_key(simulation.seed, "splitting", str(run)))
    particles = Particles.start(solver, first_indices(run), stop=stop)
    weights = np.full(FIRST_COUNT, 1 / FIRST_COUNT)
    origins = np.arange(FIRST_COUNT)
    by_origin = np.zeros(FIRST_COUNT)
    # The first window is empty, so that the replicates are first ranked at the start.
    window = range(0)
    boundaries = []
    probabilities = []
    probability = 0.0
    first_score = 0.0
    least_score = np.inf

    while len(weights):
        particles.advance(schedule.time_of(window.stop))
        scores = np.nan_to_num(particles.read(score), nan=1e300)
        has_met = particles.first_times(outcome) < np.inf
        if not window:
            first_score = float(np.median(scores))
        least_score = min(least_score, scores.min())
        probability += weights[has_met].sum()
        by_origin += np.bincount(origins[has_met], weights[has_met], FIRST_COUNT)
        boundaries.append(window.stop)
        probabilities.append(probability)
        if window.stop == schedule.steps or has_met.all():
            break

        ranked = np.flatnonzero(~has_met)[np.argsort(scores[~has_met], kind="stable")]
        least_favoured = max(guess, probability, LEAST_PROBABILITY) * DEPTH
        expected_copies = _expected_copies(weights[ranked], scores[ranked], least_favoured)
        if not simulation.method.leaps and 0 < first_score < np.inf:
            # A population that has grown far from the outcome costs many events, and seldom comes back.
            expected_copies /= np.maximum(scores[ranked] / (4 * first_score), 1)
        unevenness = (expected_copies**2).sum() / max(expected_copies.sum(), 1)
        window = _next_window(window, unevenness, schedule.steps)
        copies = _rounded_systematically(expected_copies, random.random())
        weights = weights[ranked].repeat(copies) / expected_copies.repeat(copies)
        origins = origins[ranked].repeat(copies)
        particles.resample(ranked.repeat(copies))

    times = schedule.times(np.array(boundaries))
    if not (simulation.initial or simulation.model.inferred):
        by_origin = np.zeros(0)
    return SplittingRun(times, np.array(probabilities), by_origin, first_score, float(least_score), particles.incidents)


def _rounded_systematically(expected_copies: Floats, uniform: float) -> NDArray[np.int64]:
    """Rounds all the copies up or down with one uniform number, so that each is right on average."""
    edges = np.append(0, expected_copies.cumsum()) + uniform
    return np.diff(np.floor(edges)).astype(int)


def _next_window(last: range, unevenness: float, steps: int) -> range:
    """Gives the window of steps after the last one.

    It starts at a multiple of its length, which is a power of two, so that runs share their windows' tables.
    """
    doubled = 2 * len(last)
    may_double = last.stop % max(doubled, 1) == 0 and doubled <= min(steps / 40, 512)
    if unevenness < LEAST_UNEVENNESS and may_double:
        length = doubled
    elif unevenness > MOST_UNEVENNESS:
        length = len(last) // 2
    else:
        length = len(last)
    return range(last.stop, min(last.stop + max(length, 1), steps))


def _expected_copies(weights: Floats, scores: Floats, least_favoured: float) -> Floats:
    """Gives the expected number of copies of each replicate. They must come in the order of rising scores.

    Replicates with equal scores form a tie. They are treated alike, and share their stretch of probability.
    """
    tie_starts = np.flatnonzero(np.append(True, scores[1:] != scores[:-1]))
    tie_weights = np.add.reduceat(weights, tie_starts)
    tie_sizes = np.diff(np.append(tie_starts, len(scores)))
    # Nothing is known of the probability beyond the nearest, so it is taken to end a little further on.
    beyond_nearest = max(least_favoured, tie_weights[0] / np.e**2)
    nearer_weights = np.append(0, tie_weights.cumsum()[:-1]) + beyond_nearest
    return DENSITY * (np.log1p(tie_weights / nearer_weights) / tie_weights).repeat(tie_sizes) * weights
