"""Filippov's flow along surfaces: the mixture of the flows on their sides that stays on them all.

The surfaces that hold are ranked by their shares. Corner c is above the first c of them, and below the rest. Mixing
these corners, one more than there are surfaces, gives each surface its share.

All lanes hold the same replicate. `ode_slide_rows` describes the array `slide`.
"""

import numpy as np

from seston.stochastic.jit import ode_rows as ode
from seston.stochastic.jit import ode_slide_rows as rows
from seston.stochastic.jit.lanes import Pointer, invoke, pointer
from seston.stochastic.jit.narrow import store
from seston.stochastic.jit.pipeline import compiled, inlined
from seston.stochastic.jit.sizes import NARROW

# A surface lets go once its share is this far below zero or above one, so that rounding does not decide.
MARGIN = 1e-9
# A sum that is below this share of its terms is zero, but for rounding.
CANCELLED = 1e-12
# The share of a surface that no mixture can stay on. Trial steps see none further from the range of zero to one.
IMPOSSIBLE = 2.0


@inlined
def floats(slide: Pointer, place: int) -> Pointer:
    return pointer(slide[place], np.float64)


@inlined
def integers(slide: Pointer, place: int) -> Pointer:
    return pointer(slide[place], np.int64)


@inlined
def setting(slide: Pointer, place: int) -> int:
    return integers(slide, rows.SETTINGS)[place]


@inlined
def read(block: Pointer, row: int) -> float:
    return block[row * NARROW]


@inlined
def write(block: Pointer, row: int, value: float) -> None:
    store(block, row, 0, value)


@inlined
def ask(task: int, block: Pointer, slide: Pointer) -> int:
    """Calls the model's routine."""
    return invoke(slide[rows.MODEL], (task, block, slide[rows.ARGUMENTS]))


@compiled
def pin(block: Pointer, slide: Pointer, anywhere: bool) -> None:
    """Has formulas see the replicate on each surface that holds it, and beyond each that it is leaving.

    That is so within the surface's band, or else `anywhere`, as the trial states of a step need.
    """
    for threshold in range(slide[rows.THRESHOLDS]):
        leader = integers(slide, rows.SURFACE)[threshold]
        width = -1.0
        side = 0.0
        if leader != rows.FREE:
            width = np.inf if anywhere else floats(slide, rows.BAND)[threshold]
            if not integers(slide, rows.IS_HOLDING)[leader]:
                side = 1.0 if floats(slide, rows.SHARE)[leader] > 0.5 else -1.0
        write(block, slide[rows.FIRST_PIN] + threshold, width)
        write(block, slide[rows.FIRST_SIDE] + threshold, side * floats(slide, rows.ORIENTATION)[threshold])


@compiled
def pin_side(block: Pointer, slide: Pointer, leader: int, side: float) -> None:
    for threshold in range(slide[rows.THRESHOLDS]):
        if integers(slide, rows.SURFACE)[threshold] == leader:
            write(block, slide[rows.FIRST_SIDE] + threshold, side * floats(slide, rows.ORIENTATION)[threshold])


@compiled
def go_to_corner(block: Pointer, slide: Pointer, corner: int) -> None:
    """Pins the sides of a corner. Call it for one corner after another, from the first."""
    order = integers(slide, rows.ORDER)
    if corner:
        pin_side(block, slide, order[corner - 1], 1.0)
        return
    pin(block, slide, True)
    for rank in range(slide[rows.HOLDING]):
        pin_side(block, slide, order[rank], -1.0)


@compiled
def weight_of(slide: Pointer, corner: int) -> float:
    order = integers(slide, rows.ORDER)
    shares = floats(slide, rows.SHARE)
    upper = shares[order[corner - 1]] if corner else 1.0
    lower = shares[order[corner]] if corner < slide[rows.HOLDING] else 0.0
    return upper - lower


@compiled
def find_corners(block: Pointer, slide: Pointer) -> None:
    """Fills CORNER_SLOPES and CORNER_SPEEDS."""
    states = setting(slide, ode.STATES)
    leaders = slide[rows.IN_RATES]
    for corner in range(slide[rows.HOLDING] + 1):
        go_to_corner(block, slide, corner)
        ask(ode.DERIVE, block, slide)
        ask(rows.LOCATE, block, slide)
        for state in range(states):
            slope = read(block, setting(slide, ode.FIRST_SLOPE) + state)
            floats(slide, rows.CORNER_SLOPES)[corner * states + state] = slope
        for leader in range(leaders):
            floats(slide, rows.CORNER_SPEEDS)[corner * leaders + leader] = read(block, slide[rows.FIRST_SPEED] + leader)


@compiled
def sort_by_share(slide: Pointer) -> bool:
    """Sorts ORDER, and tells whether that has changed it."""
    order = integers(slide, rows.ORDER)
    shares = floats(slide, rows.SHARE)
    changed = False
    for unsorted in range(1, slide[rows.HOLDING]):
        leader = order[unsorted]
        rank = unsorted
        while rank and shares[order[rank - 1]] < shares[leader] - MARGIN:
            order[rank] = order[rank - 1]
            rank -= 1
            changed = True
        order[rank] = leader
    return changed


@compiled
def solve_for_speeds(slide: Pointer) -> None:
    """Finds how much of the jump in the flow at each surface gives the gaps the speeds in UNKNOWNS."""
    count = slide[rows.HOLDING]
    leaders = slide[rows.IN_RATES]
    speeds = floats(slide, rows.CORNER_SPEEDS)
    matrix = floats(slide, rows.MATRIX)
    unknowns = floats(slide, rows.UNKNOWNS)
    for row in range(count):
        leader = integers(slide, rows.ORDER)[row]
        for column in range(count):
            matrix[row * count + column] = speeds[(column + 1) * leaders + leader] - speeds[column * leaders + leader]
    _eliminate(matrix, unknowns, count)


@compiled
def _raise_largest_row(matrix: Pointer, unknowns: Pointer, count: int, pivot: int) -> None:
    """Exchanges the pivot's equation with the one below it that has the largest number in its column."""
    best = pivot
    for row in range(pivot + 1, count):
        if abs(matrix[row * count + pivot]) > abs(matrix[best * count + pivot]):
            best = row
    unknowns[pivot], unknowns[best] = unknowns[best], unknowns[pivot]
    for column in range(pivot, count):
        upper = pivot * count + column
        lower = best * count + column
        matrix[upper], matrix[lower] = matrix[lower], matrix[upper]


@compiled
def _eliminate(matrix: Pointer, unknowns: Pointer, count: int) -> None:
    """Solves linear equations by Gauss's elimination. An unknown that they leave open is IMPOSSIBLE."""
    for pivot in range(count):
        _raise_largest_row(matrix, unknowns, count, pivot)
        diagonal = matrix[pivot * count + pivot]
        for row in range(pivot + 1, count):
            if diagonal == 0 or matrix[row * count + pivot] == 0:
                continue
            factor = matrix[row * count + pivot] / diagonal
            unknowns[row] -= factor * unknowns[pivot]
            for column in range(pivot, count):
                matrix[row * count + column] -= factor * matrix[pivot * count + column]
    for row in range(count - 1, -1, -1):
        rest = unknowns[row]
        for column in range(row + 1, count):
            rest -= matrix[row * count + column] * unknowns[column]
        diagonal = matrix[row * count + row]
        unknowns[row] = rest / diagonal if diagonal != 0 else IMPOSSIBLE


@compiled
def balance(block: Pointer, slide: Pointer) -> None:
    """Finds the shares with which the mixed flow stays on all the surfaces that hold."""
    order = integers(slide, rows.ORDER)
    unknowns = floats(slide, rows.UNKNOWNS)
    # The corners depend on the order of the shares, which mostly stays as it was.
    for attempt in range(slide[rows.HOLDING] + 1):
        if not sort_by_share(slide) and attempt:
            return
        find_corners(block, slide)
        for rank in range(slide[rows.HOLDING]):
            unknowns[rank] = -floats(slide, rows.CORNER_SPEEDS)[order[rank]]
        solve_for_speeds(slide)
        for rank in range(slide[rows.HOLDING]):
            share = unknowns[rank] if unknowns[rank] < IMPOSSIBLE else IMPOSSIBLE
            floats(slide, rows.SHARE)[order[rank]] = max(share, 1 - IMPOSSIBLE)


@compiled
def first_to_let_go(slide: Pointer, margin: float) -> int:
    """Gives the leader of a holding surface whose share is not between zero and one, or else FREE."""
    for rank in range(slide[rows.HOLDING]):
        leader = integers(slide, rows.ORDER)[rank]
        if abs(floats(slide, rows.SHARE)[leader] - 0.5) > 0.5 + margin:
            return leader
    return rows.FREE


@compiled
def mixed_speed(slide: Pointer, leader: int) -> float:
    """Gives the speed of a surface's gap under the present shares. One that only rounding leaves is zero."""
    speed = 0.0
    largest = 0.0
    for corner in range(slide[rows.HOLDING] + 1):
        at_corner = floats(slide, rows.CORNER_SPEEDS)[corner * slide[rows.IN_RATES] + leader]
        speed += weight_of(slide, corner) * at_corner
        largest = max(largest, abs(at_corner))
    return 0.0 if abs(speed) < CANCELLED * largest else speed


@compiled
def plus_jumps(slide: Pointer, state: int, start: float) -> float:
    """Adds to a number the jump in a state's slope at each holding surface, times that surface's UNKNOWNS."""
    states = setting(slide, ode.STATES)
    slopes = floats(slide, rows.CORNER_SLOPES)
    total = start
    largest = abs(start)
    for rank in range(slide[rows.HOLDING]):
        jump = slopes[(rank + 1) * states + state] - slopes[rank * states + state]
        term = jump * floats(slide, rows.UNKNOWNS)[rank]
        total += term
        largest = max(largest, abs(term))
    return 0.0 if abs(total) < CANCELLED * largest else total


@compiled
def write_mixed_slopes(block: Pointer, slide: Pointer) -> None:
    """Puts into the block the slopes that `balance` has found."""
    for rank in range(slide[rows.HOLDING]):
        floats(slide, rows.UNKNOWNS)[rank] = floats(slide, rows.SHARE)[integers(slide, rows.ORDER)[rank]]
    for state in range(setting(slide, ode.STATES)):
        slope = plus_jumps(slide, state, floats(slide, rows.CORNER_SLOPES)[state])
        write(block, setting(slide, ode.FIRST_SLOPE) + state, slope)


@compiled
def mix_rows(task: int, block: Pointer, slide: Pointer, first_row: int, count: int) -> None:
    """Gives the rows that a task fills their mean over the corners. One that is the same in all keeps every digit."""
    mixed = floats(slide, rows.MIXED)
    for corner in range(slide[rows.HOLDING] + 1):
        go_to_corner(block, slide, corner)
        ask(task, block, slide)
        for row in range(count):
            value = read(block, first_row + row)
            if corner == 0:
                mixed[row] = value
                mixed[count + row] = 0.0
            elif value != mixed[row]:
                mixed[count + row] += weight_of(slide, corner) * (value - mixed[row])
    for row in range(count):
        write(block, first_row + row, mixed[row] + mixed[count + row])
