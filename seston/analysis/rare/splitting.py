"""Multilevel splitting as a weighted ensemble: replicates that come nearer an outcome are split, and others thinned.

Between stretches of time, the replicates are ranked by a score. Each then gets copies in proportion to its weight over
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

# Replicates for each factor of e, and at the start. No run holds CAPACITY, which spaces the runs' indices.
DENSITY, FIRST_COUNT, CAPACITY = 128, 1024, 2**14
# Paths less likely than this share of the answer are no longer favoured.
DEPTH = 0.01
LEAST_PROBABILITY = 1e-30
# A stretch is halved or doubled to keep the mean square of the expected copies between these (fitted for speed).
CALM, ROUGH = 1.3, 1.8


@dataclass(frozen=True)
class SplittingRun:
    """What one independent run found."""

    # The weight that had met the outcome by each of these times.
    times: Floats
    met: Floats
    first_score: float
    least_score: float
    incidents: Incidents


def split(run: int, outcome: str, score: Tree, guess: float, solver: Solver, stop: NDArray[np.int64]) -> SplittingRun:
    """`guess` is a rough probability, or zero."""
    simulation, schedule = solver.simulation, solver.simulation.schedule
    random = np.random.default_rng(stream_key(simulation.seed, "splitting", str(run)))
    particles = Particles.start(solver, run * CAPACITY + np.arange(FIRST_COUNT), stop=stop)
    weights = np.full(FIRST_COUNT, 1 / FIRST_COUNT)
    window, ends, met, first_score, least_score = range(0), [], [0.0], 0.0, np.inf

    while len(weights):
        particles.advance(schedule.time_of(window.stop))
        scores, hit = np.nan_to_num(particles.read(score), nan=1e300), particles.first_times(outcome) < np.inf
        first_score, least_score = first_score if window else np.median(scores), min(least_score, scores.min())
        ends.append(window.stop)
        met.append(met[-1] + weights[hit].sum())
        if window.stop == schedule.steps or hit.all():
            break
        order = np.flatnonzero(~hit)[np.argsort(scores[~hit], kind="stable")]
        copies = _expected_copies(weights[order], scores[order], max(guess, met[-1], LEAST_PROBABILITY) * DEPTH)
        if not simulation.method.leaps and 0 < first_score < np.inf:
            # A population that has grown far from the outcome costs many events, and seldom comes back.
            copies /= np.maximum(scores[order] / (4 * first_score), 1)
        window = _next_window(window, (copies**2).sum() / max(copies.sum(), 1), schedule.steps)
        # Systematic sampling: in the order of the score, one uniform rounds all the copies up or down.
        counts = np.diff(np.floor(np.append(0, copies.cumsum()) + random.random())).astype(int)
        weights = weights[order].repeat(counts) / copies.repeat(counts)
        particles.resample(order.repeat(counts))
    return SplittingRun(
        schedule.times(np.array(ends)), np.array(met[1:]), float(first_score), float(least_score), particles.incidents
    )


def _next_window(last: range, roughness: float, steps: int) -> range:
    """It starts at a multiple of its length, a power of two, so that runs share their windows' tables."""
    doubles = roughness < CALM and last.stop % max(2 * len(last), 1) == 0 and 2 * len(last) <= min(steps / 40, 512)
    length = 2 * len(last) if doubles else len(last) // 2 if roughness > ROUGH else len(last)
    return range(last.stop, min(last.stop + max(length, 1), steps))


def _expected_copies(weights: Floats, scores: Floats, floor: float) -> Floats:
    """For rising scores. Replicates with equal scores are treated alike, and share their stretch of probability."""
    starts = np.flatnonzero(np.append(True, scores[1:] != scores[:-1]))
    totals, sizes = np.add.reduceat(weights, starts), np.diff(np.append(starts, len(scores)))
    # Nothing is known of the probability beyond the nearest, so it is taken to end a little further on.
    nearer = np.append(0, totals.cumsum()[:-1]) + max(floor, totals[0] / np.e**2)
    return DENSITY * (np.log1p(totals / nearer) / totals).repeat(sizes) * weights
