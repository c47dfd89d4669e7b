"""Systematic resampling, within each of several groups of neighbouring particles."""

import math

from seston.stochastic.jit.elementary import exp
from seston.stochastic.jit.lanes import Pointer, at, load, store
from seston.stochastic.jit.sizes import WIDTH


def resample_groups(
    weights: Pointer, edges: Pointer, groups: int, uniforms: Pointer, parents: Pointer, summaries: Pointer
) -> int:
    """Chooses the parents in each group. A group without weight stays as it is.

    `weights` holds logarithms, and room for one more vector. `parents` holds zeros, and room for one more number.
    `summaries` gets each group's log mean weight, and then each group's effective size.
    """
    log_means = summaries
    effective_sizes = at(summaries, 0, groups)
    for group in range(groups):
        largest = -math.inf
        for i in range(edges[group], edges[group + 1]):
            largest = max(largest, weights[i])
        for i in range(edges[group], edges[group + 1]):
            weights[i] = weights[i] - largest if largest > -math.inf else 0.0
        log_means[group] = largest
    for i in range(0, edges[groups], WIDTH):
        store(weights, 0, i, exp(load(weights, 0, i)))
    for group in range(groups):
        first = edges[group]
        size = edges[group + 1] - first
        total = squares = 0.0
        for i in range(first, first + size):
            total += weights[i]
            squares += weights[i] * weights[i]
        effective_sizes[group] = total * total / squares if log_means[group] > -math.inf else 0.0
        log_means[group] += math.log(total / size)
        # Each particle marks the place where its copies begin. One without copies is overwritten by the next.
        cumulative = 0.0
        scale = size / total
        for i in range(first, first + size):
            if weights[i] > 0:
                parents[first + min(int(cumulative * scale + uniforms[group]), size)] = i
            cumulative += weights[i]
        parents[first + size] = 0
    for i in range(1, edges[groups]):
        parents[i] = max(parents[i], parents[i - 1])
    return 0
