"""A compiled kernel, with the clock tables and the buffers that it works on."""

import math
import threading
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from seston.arrays import Floats
from seston.stochastic.codegen.layout import Layout
from seston.stochastic.codegen.step_code import ARGUMENTS, CLOCK_SIGNATURE, KERNEL_SIGNATURE, KernelSource
from seston.stochastic.jit import routines
from seston.stochastic.jit.compiler import address, compile_routine
from seston.stochastic.jit.sizes import BLOCK, EVENT_BATCH, REASONS, STOPPED, WIDTH, WORD_ROWS
from seston.stochastic.simulation import Replicates, Simulation, Stopped
from seston.stochastic.solvers.faults import diagnose
from seston.stochastic.solvers.timeline import Span, timeline

# Tables are kept up to this size in all, since many blocks, and many runs of an analysis, come back to the same spans.
TABLE_BYTES = 2**27
# The places of the arguments that change from one call to the next.
_CLOCK = ARGUMENTS.index("clock")
_STOP = ARGUMENTS.index("stop")
_BOUNDARIES = ARGUMENTS.index("boundaries")


class ClockTable(NamedTuple):
    """The table that the clock routine has filled for a span."""

    # [page, row, boundary within the page]
    pages: Floats
    address: int
    boundaries: int
    # The part of the step in which the span ends.
    part: int


class KernelBuffers:
    """The arrays on which one thread runs a kernel."""

    def __init__(self, layout: Layout, given: Mapping[str, Any]) -> None:
        self.block = layout.new_block()
        self.replicates = np.zeros(BLOCK, np.uint64)
        if "pieces" in given:
            self._scratch = routines.aligned(2 * len(layout.random) + 2, BLOCK)
            table = np.array([address(self._scratch), *given["pieces"]], np.uint64)
            self.replicates = np.append(self.replicates, table)
        words = routines.aligned(len(layout.random), WORD_ROWS, BLOCK // 2)  # Two words take the room of one float.
        # Compiled code has only the addresses of these, so they must be kept.
        self._arrays = {
            **given,
            "block": self.block,
            "replicates": self.replicates,
            "words": words,
            "work": layout.new_work(),
            "draws": routines.aligned(2 * EVENT_BATCH, WIDTH),
            "generator": routines.aligned(2, BLOCK),
        }
        self.arguments = np.array([address(self._arrays.get(name, 0)) for name in ARGUMENTS], np.int64)
        # To ask an array for its address takes long beside a short step, so it is done once.
        self.arguments_address = address(self.arguments)
        self.block_address = address(self.block)
        self.replicates_address = address(self.replicates)
        self.words_address = address(words)


class Kernel:
    """A model's compiled kernel and its clock routine. It may be used by many threads.

    `given` has the arguments that stay the same throughout the simulation.
    """

    def __init__(self, simulation: Simulation, layout: Layout, source: KernelSource, given: Mapping[str, Any]) -> None:
        self._simulation = simulation
        self._layout = layout
        self._clock_rows = source.clock_rows
        self._given = given
        self._routine = compile_routine(source.kernel, KERNEL_SIGNATURE)
        self._clock = compile_routine(source.clock, CLOCK_SIGNATURE)
        self._run_blocks = routines.run_blocks()
        self._tables: dict[Span, ClockTable] = {}
        self._table_bytes = 0
        self._thread = threading.local()

    def run(self, span: Span, replicates: Replicates, quantities: int) -> tuple[Floats, int]:
        """Updates the state. Gives what was saved, as [save, quantity, replicate], and the part of the last step."""
        if self._layout.per_replicate_timing:
            return self._run_in_groups(span, replicates, quantities)
        table = self._shared_table(span)
        return self._run(span, table, replicates, quantities), table.part

    def _run_in_groups(self, span: Span, replicates: Replicates, quantities: int) -> tuple[Floats, int]:
        """Runs replicates whose times differ, each group on a table of its own."""
        state = replicates.state
        saved = np.full((len(span.saves), quantities, len(replicates.indices)), np.nan)
        last_part = 0
        for group_values, places in self._layout.groups(state, self._layout.per_replicate_timing):
            group = replicates._replace(indices=replicates.indices[places], state=state.take(places, axis=1))
            table = self._new_table(span, group_values)
            saved[:, :, places] = self._run(span, table, group, quantities)
            state[:, places] = group.state
            last_part = max(last_part, table.part)
        return saved, last_part

    def _shared_table(self, span: Span) -> ClockTable:
        """Gives the table that serves all replicates, and keeps it."""
        table = self._tables.get(span)
        if table is None:
            if self._table_bytes > TABLE_BYTES:
                self._tables = {}
                self._table_bytes = 0
            table = self._new_table(span, {})
            self._tables[span] = table
            self._table_bytes += table.pages.nbytes
        return table

    def _new_table(self, span: Span, group_values: Mapping[str, float]) -> ClockTable:
        """Lays out a span's boundaries, and has the clock routine fill in the other rows."""
        constants = {**self._simulation.constants(span.scenario), **group_values}
        columns = timeline(self._simulation, self._layout.switches, constants, span)
        boundaries = len(columns["t",])
        pages = routines.aligned(math.ceil(boundaries / BLOCK), len(self._clock_rows), BLOCK)
        for key in columns.keys() & self._clock_rows.keys():
            pages[:, self._clock_rows[key]].flat[:boundaries] = columns[key]
        shared = np.array([constants[name] for name in self._layout.shared_constants], float)
        self._clock(pages, shared, boundaries)
        part = int(columns["part",][-1]) if span.apply_events else 0
        return ClockTable(pages, address(pages), boundaries, part)

    def _run(self, span: Span, table: ClockTable, replicates: Replicates, quantities: int) -> Floats:
        """Runs replicates that share a table. Gives what was saved, as [save, quantity, replicate]."""
        buffers = getattr(self._thread, "buffers", None)
        if buffers is None:
            buffers = self._thread.buffers = KernelBuffers(self._layout, self._given)
        buffers.arguments[_CLOCK] = table.address
        buffers.arguments[_BOUNDARIES] = table.boundaries
        buffers.arguments[_STOP] = address(replicates.stop)
        count = len(replicates.indices)
        saves = len(span.saves)
        blocks = math.ceil(count / BLOCK)
        saved = routines.aligned(blocks, saves, quantities, BLOCK)
        fault = self._run_blocks.call(
            self._routine.address,
            buffers.arguments_address,
            address(replicates.state),
            address(replicates.indices),
            self._layout.carried,
            count,
            buffers.block_address,
            buffers.replicates_address,
            buffers.words_address,
            len(self._layout.random),
            address(saved),
            saves * quantities,
        )
        if fault:
            del self._thread.buffers  # They hold the marks of this fault.
            raise self._explain(fault, span, table, buffers)
        self._layout.collect_incidents(buffers.block, replicates.incidents)
        return saved.transpose(1, 2, 0, 3).reshape(saves, quantities, blocks * BLOCK)[:, :, :count]

    def _explain(self, fault: int, span: Span, table: ClockTable, buffers: KernelBuffers) -> Exception:
        """Gives the exception for the code with which the kernel has returned early."""
        boundary, reason = divmod(fault, REASONS)
        if reason == STOPPED:
            return Stopped()
        lane = int(np.argmax(buffers.block[self._layout.faulty]))
        now = table.pages[boundary // BLOCK, :, boundary % BLOCK]
        return diagnose(
            self._simulation,
            self._layout,
            reason,
            buffers.block[:, lane],
            time=now[self._clock_rows["time",]],
            length=now[self._clock_rows["length",]],
            replicate=int(buffers.replicates[lane]),
            scenario=span.scenario,
        )
