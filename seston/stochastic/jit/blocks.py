"""Takes any number of replicates through a kernel, block by block. Python would take longer than a short step does."""

from seston.stochastic.jit.lanes import Pointer, at, invoke, store
from seston.stochastic.jit.sizes import BLOCK, WIDE, WORD_ROWS
from seston.stochastic.sampling.generators import LABELS


def run_blocks(
    kernel: int,
    arguments: Pointer,
    state: Pointer,
    indices: Pointer,
    rows: int,
    count: int,
    block: Pointer,
    replicates: Pointer,
    words: Pointer,
    processes: int,
    saved: Pointer,
    saved_rows: int,
) -> int:
    """Copies each block of `state` into `block`, runs the kernel on it, and copies it back.

    `state` is [row, replicate], and `saved` is [block, row, lane]. After a fault, `block` holds its evidence.
    """
    for first in range(0, count, BLOCK):
        used = min(BLOCK, count - first)
        lanes = (used + WIDE - 1) // WIDE * WIDE
        # Spare lanes repeat the last replicate, so that they cannot fail where it does not.
        for i in range(lanes):
            replicates[i] = indices[first + min(i, used - 1)]
        for row in range(rows):
            for i in range(used):
                block[row * BLOCK + i] = state[row * count + first + i]
            for i in range(used, lanes):
                block[row * BLOCK + i] = block[row * BLOCK + used - 1]
        for process in range(processes):  # The random words that are held belong to other replicates.
            for i in range(0, lanes, WIDE):
                store(words, process * WORD_ROWS + LABELS, i, 0)
        fault = invoke(kernel, (arguments, at(saved, first // BLOCK * saved_rows, 0), lanes))
        if fault:
            return fault
        for row in range(rows):
            for i in range(used):
                state[row * count + first + i] = block[row * BLOCK + i]
    return 0
