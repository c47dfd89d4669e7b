"""Puts replicates that are about as busy in the same vector.

Under the exact method a vector takes as many turns as its busiest lane has events, and the other lanes idle.
"""

from seston.stochastic.jit.lanes import Pointer, at
from seston.stochastic.jit.sizes import BLOCK, WIDTH


def sort_lanes(
    block: Pointer, rows: int, replicates: Pointer, keys: Pointer, lanes: int, work: Pointer, worthwhile: float
) -> int:
    """Orders the lanes by their keys, unless that would save fewer turns than are `worthwhile`. Tells whether it did.

    It leaves each lane's former place as its key, so that a second call undoes the first.
    """
    idle = 0.0
    for first in range(0, lanes, WIDTH):
        most = total = 0.0
        for lane in range(first, first + WIDTH):
            most = max(most, keys[lane])
            total += keys[lane]
        idle += most - total / WIDTH
    if lanes == WIDTH or not idle >= worthwhile:
        return 0
    former = work
    spare = at(work, 1, 0)
    for lane in range(lanes):
        place = 0
        for other in range(lanes):
            place += (keys[other] < keys[lane]) | ((keys[other] == keys[lane]) & (other < lane))
        former[place] = lane
    for lane in range(lanes):
        keys[lane] = former[lane]
        spare[lane] = replicates[int(former[lane])]
    for lane in range(lanes):
        replicates[lane] = spare[lane]
    for row in range(0, rows * BLOCK, BLOCK):
        for lane in range(lanes):
            spare[lane] = block[row + int(former[lane])]
        for lane in range(lanes):
            block[row + lane] = spare[lane]
    return 1
