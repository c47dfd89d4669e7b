"""Systematic resampling, within each of several groups of neighbouring particles."""

import math

from seston.stochastic.jit.elementary import exp
from seston.stochastic.jit.lanes import Pointer, load, store
from seston.stochastic.jit.sizes import WIDTH


def resample_groups(
    weights: Pointer, edges: Pointer, groups: int, uniforms: Pointer, parents: Pointer, found: Pointer
) -> int:
    """`weights` holds logarithms, and room for one more vector. `parents` holds zeros, and room for one more.

    `found` gets each group's log mean weight, and then each one's effective size. One without weight stays as it is.
    """
    for group in range(groups):
        top = -math.inf
        for i in range(edges[group], edges[group + 1]):
            top = max(top, weights[i])
        for i in range(edges[group], edges[group + 1]):
            weights[i] = weights[i] - top if top > -math.inf else 0.0
        found[group] = top
    for i in range(0, edges[groups], WIDTH):
        store(weights, 0, i, exp(load(weights, 0, i)))
    for group in range(groups):
        first, size = edges[group], edges[group + 1] - edges[group]
        total = squares = 0.0
        for i in range(first, first + size):
            total += weights[i]
            squares += weights[i] * weights[i]
        found[groups + group] = total * total / squares if found[group] > -math.inf else 0.0
        found[group] += math.log(total / size)
        # Each particle marks the place where its copies begin. One without copies is overwritten by the next.
        reached, scale = 0.0, size / total
        for i in range(first, first + size):
            if weights[i] > 0:
                parents[first + min(int(reached * scale + uniforms[group]), size)] = i
            reached += weights[i]
        parents[first + size] = 0
    for i in range(1, edges[groups]):
        parents[i] = max(parents[i], parents[i - 1])
    return 0
