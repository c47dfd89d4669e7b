"""Draws the random numbers of one step from those of the shorter steps, or pieces, that make it up.

A sum of Poisson counts is a Poisson count, and the same holds for normal and for gamma numbers. So a run that draws in
pieces has the distribution that it always has, but follows the run with the shorter step closely. Their difference
then shows the error of the step, and little chance.

These routines stand in for the plain ones, so the kernel stays the same. They find what else they need in the table
that follows the replicates' indices.
"""

import numpy as np

from seston.stochastic.jit.lanes import Pointer, at, invoke, load, pointer, store
from seston.stochastic.jit.pipeline import inlined
from seston.stochastic.jit.sizes import BLOCK, COUNTS_ROUTINE, FACTORS_ROUTINE, NORMALS_ROUTINE, PIECES, SCRATCH, WIDTH


@inlined
def _copy(target: Pointer, source: Pointer, factor: float, rows: int, lanes: int) -> None:
    for row in range(rows):
        for i in range(0, lanes, WIDTH):
            store(target, row, i, load(source, row, i) * factor)


@inlined
def _add(target: Pointer, source: Pointer, factor: float, rows: int, lanes: int) -> None:
    for row in range(rows):
        for i in range(0, lanes, WIDTH):
            store(target, row, i, load(target, row, i) + load(source, row, i) * factor)


def draw_counts(
    table: Pointer,
    queue: Pointer,
    scratch: Pointer,
    replicates: Pointer,
    keys: Pointer,
    processes: int,
    lanes: int,
    step: int,
    part: int,
    normal_above: float,
) -> int:
    """Replaces each row of means by the sum of the counts of its pieces."""
    pieces = int(np.int64(replicates[BLOCK + PIECES]))
    means = pointer(replicates[BLOCK + SCRATCH], np.float64)
    counts = at(means, processes, 0)
    _copy(means, table, 1 / pieces, processes, lanes)
    _copy(table, means, 0.0, processes, lanes)
    for piece in range(step * pieces, (step + 1) * pieces):
        _copy(counts, means, 1.0, processes, lanes)
        arguments = (counts, queue, scratch, replicates, keys, processes, lanes, piece, part, normal_above / pieces)
        invoke(replicates[BLOCK + COUNTS_ROUTINE], arguments)
        _add(table, counts, 1.0, processes, lanes)
    return 0


def draw_normals(normals: Pointer, replicates: Pointer, lanes: int, key: int, step: int, part: int) -> int:
    """Fills a row with standard normal numbers, from the pieces that end at this step's start."""
    pieces = int(np.int64(replicates[BLOCK + PIECES]))
    routine = replicates[BLOCK + NORMALS_ROUTINE]
    last = step * pieces
    invoke(routine, (normals, replicates, lanes, key, last, part))
    if step == 0:  # Nothing comes before the first instant.
        return 0
    drawn = pointer(replicates[BLOCK + SCRATCH], np.float64)
    for piece in range(last - pieces + 1, last):
        invoke(routine, (drawn, replicates, lanes, key, piece, part))
        _add(normals, drawn, 1.0, 1, lanes)
    _copy(normals, normals, 1 / np.sqrt(pieces), 1, lanes)
    return 0


def draw_factors(variances: Pointer, replicates: Pointer, lanes: int, key: int, step: int, part: int) -> int:
    """Replaces a row of variances by the mean of the gamma factors of the pieces."""
    pieces = int(np.int64(replicates[BLOCK + PIECES]))
    of_a_piece = pointer(replicates[BLOCK + SCRATCH], np.float64)
    drawn = at(of_a_piece, 1, 0)
    _copy(of_a_piece, variances, float(pieces), 1, lanes)
    for i in range(0, lanes, WIDTH):
        store(variances, 0, i, 0.0)
    for piece in range(step * pieces, (step + 1) * pieces):
        _copy(drawn, of_a_piece, 1.0, 1, lanes)
        invoke(replicates[BLOCK + FACTORS_ROUTINE], (drawn, replicates, lanes, key, piece, part))
        _add(variances, drawn, 1 / pieces, 1, lanes)
    return 0
