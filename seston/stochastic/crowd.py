"""Takes any number of replicates over a few steps, in one call. Python would take longer than such short steps do."""

import numpy as np
from numpy.typing import NDArray

from seston.model.series import Floats
from seston.stochastic.compiler import compile_routine
from seston.stochastic.step_code import ARGUMENTS
from seston.stochastic.stepper import Bench, Stepper

_OWN = {
    **dict.fromkeys(("carried", "found", "glance"), "float64*"),
    **dict.fromkeys(("kernel", "rows", "count", "first_index", "processes", "quantity", "outcome"), "int64"),
}
_CALL = f"invoke(kernel, ({', '.join(ARGUMENTS)}))"
_SOURCE = f"""
from seston.stochastic.generators import LABELS
from seston.stochastic.lanes import *
from seston.stochastic.sizes import WORD_ROWS
def routine({", ".join((*ARGUMENTS, *_OWN))}):
    for first in range(0, count, BLOCK):
        used = min(BLOCK, count - first)
        lanes = (used + WIDTH - 1) // WIDTH * WIDTH
        for i in range(lanes):
            replicates[i] = first_index + first + min(i, used - 1)
        for row in range(rows):
            for i in range(lanes):
                block[row * BLOCK + i] = carried[row * count + first + min(i, used - 1)]
        for process in range(processes):
            for i in range(0, lanes, WIDTH):
                store(words, process * WORD_ROWS + LABELS, i, 0)
        fault = {_CALL}
        if fault:
            return fault
        for row in range(rows):
            for i in range(used):
                carried[row * count + first + i] = block[row * BLOCK + i]
        {_CALL.replace("clock", "glance").replace("boundaries", "1")}  # A fault here is met again by the next step.
        for i in range(used):
            found[first + i], found[count + first + i] = saved[quantity * BLOCK + i], block[outcome * BLOCK + i]
    return 0
"""


class Crowd:
    def __init__(self, stepper: Stepper, quantity: str, outcome: str, stop: NDArray[np.int64]) -> None:
        self._stepper, self._bench, layout = stepper, Bench(stepper, 0, 1, stop), stepper.layout
        self._routine = compile_routine(_SOURCE, [*ARGUMENTS.values(), *_OWN.values()])
        self._rows = len(layout.random), list(layout.model.saved).index(quantity), layout.rows["outcome", outcome]

    def advance(self, first_index: int, window: range, carried: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """Updates `carried`, which is contiguous. Gives the quantity after the window, and who has met the outcome."""
        found, rows = np.empty((2, carried.shape[1])), self._stepper.source.clock_rows
        # With this table the kernel tests outcomes and saves at one boundary, and takes no step.
        following = self._stepper.short_table(0, range(window.stop, window.stop + 1))
        glance = following.pages.copy()
        glance[0, rows["length",], 0], glance[0, rows["save",], 0] = 0, 1
        table = self._stepper.short_table(0, window) if window else following._replace(boundaries=0)
        own = (carried, found, glance, self._stepper.kernel.address, *carried.shape, first_index, *self._rows)
        self._bench.run(table, lambda *shared: self._routine(*shared, *own))
        return found[0], found[1] < np.inf
