"""The random numbers that belong to an instant, and not to a step. Their counter is the bits of the time."""

import numpy as np

from seston.stochastic.jit.elementary import exp, normal_quantile
from seston.stochastic.jit.lanes import Pointer, at, double, load, store
from seston.stochastic.jit.sizes import BINOMIAL, EXPONENTIAL, GAMMA, NORMAL, POISSON, WIDTH
from seston.stochastic.sampling.binomial import store_binomials, store_counts
from seston.stochastic.sampling.gamma import gamma_factor
from seston.stochastic.sampling.generators import philox, uniform_of
from seston.stochastic.sampling.philox_constants import LOW


def draw_variates(
    kind: int,
    values: Pointer,
    trials: Pointer,
    times: Pointer,
    saves: int,
    replicates: Pointer,
    lanes: int,
    key: int,
    work: Pointer,
) -> int:
    """Replaces each of `values`, which is [save, lane], by a draw that has it as its argument. It must be valid."""
    for save in range(saves):
        # The two halves of the time take the places of the step and its part.
        step = times[save] & LOW
        part = times[save] >> 32
        for i in range(0, lanes, WIDTH):
            place = at(values, 0, save * lanes + i)
            indices = load(replicates, 0, i)
            given = load(place, 0, 0)
            if kind == EXPONENTIAL:
                store(place, 0, 0, exp(given))
            elif kind == GAMMA:
                store(place, 0, 0, gamma_factor(given, indices, key, step, part))
            else:
                high, low, _, _ = philox(key, indices, step, part, 0)
                uniform = uniform_of(high << 32 | low)
                if kind == POISSON:
                    store_counts(place, uniform, given, double(0.0), double(np.inf), work)
                elif kind == BINOMIAL:
                    store_binomials(place, uniform, load(trials, 0, save * lanes + i), given, work)
                elif kind == NORMAL:
                    store(place, 0, 0, normal_quantile(uniform))
                else:
                    store(place, 0, 0, uniform)
    return 0
