"""Runs the stepped methods: compiles a model's kernel, and takes blocks of replicates through it."""

import math
import threading

import numpy as np
from numpy.typing import NDArray

from seston.model.series import Floats
from seston.stochastic import routines
from seston.stochastic.compiler import compile_routine
from seston.stochastic.faults import diagnose
from seston.stochastic.simulation import Simulation, Stopped
from seston.stochastic.sizes import BLOCK, EVENT_BATCH, REASONS, STOPPED, WIDTH, WORD_ROWS
from seston.stochastic.step_code import ARGUMENTS, CLOCK_ARGUMENTS, write_step
from seston.stochastic.streams import stream_key
from seston.stochastic.timeline import timeline


class Stepper:
    def __init__(self, simulation: Simulation, *, pilot: bool = False) -> None:
        """A `pilot` replaces chance by its mean, and counts the events that the exact method would have."""
        self.simulation, self.layout = simulation, simulation.layout()
        model, layout, method = simulation.model, self.layout, simulation.method
        self.source = write_step(layout, events=method == "exact")
        self._kernel = compile_routine(self.source.kernel, list(ARGUMENTS.values()))
        self._clock = compile_routine(self.source.clock, CLOCK_ARGUMENTS)
        random = simulation.random and not pilot
        draw = routines.draw_events if method == "exact" else routines.draw_counts
        self._fixed = {
            "keys": np.array([stream_key(simulation.seed, *stream) for stream in layout.streams], np.uint64),
            "ledger": layout.ledger(layout.processes, len(layout.random) * random),
            "pulse_ledger": layout.ledger(layout.pulses, len(model.counted_transfers) * random),
            "random": int(random),
            "draw": draw().address if random and layout.random else 0,
            "draw_normals": routines.draw_normals().address if model.noisy else 0,
            "draw_binomials": routines.draw_binomials().address if random and model.counted_transfers else 0,
            "cut_back": routines.cut_back().address,
            "normal_above": simulation.normal_above if method == "normal" else math.inf,
        }
        self._recent = threading.local()

    def _table(self, scenario: int, window: range) -> tuple[Floats, int]:
        """The clock's table for a window of boundaries, and how many columns it has."""
        simulation, rows = self.simulation, self.source.clock_rows
        values = simulation.constants(scenario)
        columns = timeline(simulation.model, simulation.schedule, simulation.series, values, window)
        length = len(columns["t",])
        table = routines.aligned(-(-length // BLOCK), len(rows), BLOCK)
        for key in columns.keys() & rows.keys():
            table[:, rows[key]] = np.pad(columns[key], (0, -length % BLOCK)).reshape(-1, BLOCK)
        self._clock(table, np.array([values[name] for name in self.layout.shared_constants], float), length)
        return table, length

    def advance(
        self, scenario: int, replicates: range, window: range, carried: Floats, stop: NDArray[np.int64]
    ) -> Floats:
        """Takes up to BLOCK replicates over a window, updating `carried`. Gives [save, quantity, replicate]."""
        layout, schedule, count = self.layout, self.simulation.schedule, len(replicates)
        if getattr(self._recent, "key", None) != (scenario, window):
            self._recent.table, self._recent.key = self._table(scenario, window), (scenario, window)
        table, boundaries = self._recent.table
        # Spare lanes repeat the last replicate, so that they cannot fail where it does not.
        lanes = np.minimum(np.arange(BLOCK), count - 1)
        block = routines.new_block(layout)
        block[: layout.carried] = carried[:, lanes]
        saves = schedule.saves_before(window.stop) - schedule.saves_before(window.start)
        saved = routines.aligned(saves, len(layout.model.saved), BLOCK)
        arguments = self._fixed | {
            "block": block,
            "clock": table,
            "saved": saved,
            "work": routines.new_work(layout),
            "replicates": (lanes + replicates.start).astype(np.uint64),
            "words": routines.aligned(len(layout.random), WORD_ROWS, BLOCK // 2),
            "draws": routines.aligned(2 * EVENT_BATCH, WIDTH),
            "generator": routines.aligned(4, BLOCK),
            "stop": stop,
            "boundaries": boundaries,
            "lanes": -(-count // WIDTH) * WIDTH,
        }
        boundary, reason = divmod(self._kernel(*(arguments[name] for name in ARGUMENTS)), REASONS)
        if reason == STOPPED:
            raise Stopped
        if reason:
            lane, rows = int(np.argmax(block[layout.faulty])), self.source.clock_rows
            now = table[boundary // BLOCK, :, boundary % BLOCK]
            raise diagnose(
                self.simulation,
                layout,
                reason,
                block[:, lane],
                time=now[rows["t",]],
                length=now[rows["length",]],
                replicate=replicates[lane],
                scenario=scenario,
            )
        carried[:] = block[: layout.carried, :count]
        return saved[:, :, :count]
