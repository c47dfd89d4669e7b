"""Runs the stepped methods: compiles a model's kernel, and takes blocks of replicates through it."""

import math
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seston.model.series import Floats
from seston.stochastic import routines
from seston.stochastic.compiler import address, compile_routine
from seston.stochastic.faults import diagnose
from seston.stochastic.simulation import Simulation, Stopped
from seston.stochastic.sizes import BLOCK, EVENT_BATCH, REASONS, STOPPED, WIDTH, WORD_ROWS
from seston.stochastic.step_code import ARGUMENTS, CLOCK_ARGUMENTS, write_step
from seston.stochastic.streams import stream_key
from seston.stochastic.timeline import timeline


class Table(NamedTuple):
    """What the clock routine has worked out for a window of boundaries."""

    pages: Floats
    address: int
    boundaries: int


class Stepper:
    def __init__(self, simulation: Simulation, *, pilot: bool = False) -> None:
        """A `pilot` replaces chance by its mean, and counts the events that the exact method would have."""
        self.simulation, self.layout = simulation, simulation.layout()
        model, layout, method = simulation.model, self.layout, simulation.method
        self.source = write_step(layout, events=method == "exact")
        self.kernel = compile_routine(self.source.kernel, list(ARGUMENTS.values()))
        self._clock = compile_routine(self.source.clock, CLOCK_ARGUMENTS)
        random = simulation.random and not pilot
        draw = routines.draw_events if method == "exact" else routines.draw_counts
        self.fixed: dict[str, Any] = {
            "keys": np.array([stream_key(simulation.seed, *stream) for stream in layout.streams], np.uint64),
            "ledger": layout.ledger(layout.processes, len(layout.random) * random),
            "pulse_ledger": layout.ledger(layout.pulses, len(model.counted_transfers) * random),
            "random": int(random),
            "lenient": int(simulation.lenient),
            "draw": draw().address if random and layout.random else 0,
            "draw_normals": routines.draw_normals().address if model.noisy else 0,
            "draw_binomials": routines.draw_binomials().address if random and model.counted_transfers else 0,
            "sort_lanes": routines.sort_lanes().address if random and method == "exact" else 0,
            "cut_back": routines.cut_back().address,
            "normal_above": simulation.normal_above if method == "normal" else math.inf,
        }
        self._recent = threading.local()
        # For windows of a few steps, to which many runs come back.
        self.short_table = lru_cache(maxsize=1024)(self.table)

    def table(self, scenario: int, window: range) -> Table:
        simulation, rows = self.simulation, self.source.clock_rows
        values = simulation.constants(scenario)
        columns = timeline(simulation.model, simulation.schedule, simulation.series, values, window)
        length = len(columns["t",])
        table = routines.aligned(-(-length // BLOCK), len(rows), BLOCK)
        for key in columns.keys() & rows.keys():
            table[:, rows[key]].flat[:length] = columns[key]
        self._clock(table, np.array([values[name] for name in self.layout.shared_constants], float), length)
        return Table(table, address(table), length)

    def advance(
        self, scenario: int, replicates: range, window: range, carried: Floats, stop: NDArray[np.int64]
    ) -> Floats:
        """Takes up to BLOCK replicates over a window, updating `carried`. Gives [save, quantity, replicate]."""
        if getattr(self._recent, "key", None) != (scenario, window):
            self._recent.table, self._recent.key = self.table(scenario, window), (scenario, window)
        bench = Bench(self, scenario, self.simulation.schedule.saves_in(window), stop)
        bench.load(replicates, carried)
        bench.run(self._recent.table, self.kernel.call)
        carried[:] = bench.block[: self.layout.carried, : len(replicates)]
        saved = bench.saved[:, :, : len(replicates)]
        saved[:, :, carried[self.layout.failed] > 0] = np.nan
        return saved


class Bench:
    """The arrays on which a kernel works."""

    def __init__(self, stepper: Stepper, scenario: int, saves: int, stop: NDArray[np.int64]) -> None:
        self._stepper, self._scenario, layout = stepper, scenario, stepper.layout
        self.block, self.saved = routines.new_block(layout), routines.aligned(saves, len(layout.model.saved), BLOCK)
        self._arrays = stepper.fixed | {
            "block": self.block,
            "saved": self.saved,
            "work": routines.new_work(layout),
            "replicates": np.zeros(BLOCK, np.uint64),
            "words": routines.aligned(len(layout.random), WORD_ROWS, BLOCK // 2),
            "draws": routines.aligned(2 * EVENT_BATCH, WIDTH),
            "generator": routines.aligned(2, BLOCK),
            "stop": stop,
        }
        self._arguments = dict.fromkeys(ARGUMENTS, 0) | {name: address(value) for name, value in self._arrays.items()}

    def load(self, replicates: range, carried: Floats) -> None:
        count = len(replicates)
        # Spare lanes repeat the last replicate, so that they cannot fail where it does not.
        self.block[: len(carried), :count], self.block[: len(carried), count:] = carried, carried[:, -1:]
        indices = np.minimum(np.arange(replicates.start, replicates.start + BLOCK), replicates[-1])
        self._arrays["replicates"][:] = indices % self._stepper.simulation.period
        self._arguments["lanes"] = -(-count // WIDTH) * WIDTH

    def run(self, table: Table, kernel: Callable[..., int]) -> None:
        self._arguments |= {"clock": table.address, "boundaries": table.boundaries}
        boundary, reason = divmod(kernel(*self._arguments.values()), REASONS)
        if reason == STOPPED:
            raise Stopped
        if reason:
            layout, rows = self._stepper.layout, self._stepper.source.clock_rows
            lane, now = int(np.argmax(self.block[layout.faulty])), table.pages[boundary // BLOCK, :, boundary % BLOCK]
            raise diagnose(
                self._stepper.simulation,
                layout,
                reason,
                self.block[:, lane],
                time=now[rows["t",]],
                length=now[rows["length",]],
                replicate=int(self._arrays["replicates"][lane]),
                scenario=self._scenario,
            )
