"""A compiled kernel, with the clock tables and the buffers that it works on."""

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
_CLOCK, _STOP, _BOUNDARIES = map(ARGUMENTS.index, ("clock", "stop", "boundaries"))


class Table(NamedTuple):
    """What the clock routine has worked out for a span."""

    pages: Floats
    address: int
    boundaries: int
    # Of the step, where the span ends.
    part: int


class Kernel:
    """It may be used by many threads."""

    def __init__(self, simulation: Simulation, layout: Layout, source: KernelSource, given: Mapping[str, Any]) -> None:
        """`given` has the arguments that stay the same throughout the simulation."""
        self._simulation, self._layout, self._rows, self._given = simulation, layout, source.clock_rows, given
        self._routine = compile_routine(source.kernel, KERNEL_SIGNATURE)
        self._clock, self._run_blocks = compile_routine(source.clock, CLOCK_SIGNATURE), routines.run_blocks()
        self._tables: dict[Span, Table] = {}
        self._table_bytes, self._thread = 0, threading.local()

    def table(self, span: Span) -> Table:
        if (table := self._tables.get(span)) is None:
            if self._table_bytes > TABLE_BYTES:
                self._tables, self._table_bytes = {}, 0
            table = self._tables[span] = self._new_table(span, {})
            self._table_bytes += table.pages.nbytes
        return table

    def _new_table(self, span: Span, own: Mapping[str, float]) -> Table:
        values = self._simulation.constants(span.scenario) | dict(own)
        columns = timeline(self._simulation, self._layout.switches, values, span)
        length = len(columns["t",])
        pages = routines.aligned(-(-length // BLOCK), len(self._rows), BLOCK)
        for key in columns.keys() & self._rows.keys():
            pages[:, self._rows[key]].flat[:length] = columns[key]
        self._clock(pages, np.array([values[name] for name in self._layout.shared_constants], float), length)
        return Table(pages, address(pages), length, int(columns["part",][-1]) if span.apply_events else 0)

    def run(self, span: Span, replicates: Replicates, quantities: int) -> tuple[Floats, int]:
        """Updates the state. Gives what was saved, as [save, quantity, replicate], and the part of the last step."""
        if not (names := self._layout.per_replicate_timing):
            return self._run(span, self.table(span), replicates, quantities)
        # Replicates that have times of their own go apart, each on its own clock.
        state, saved = replicates.state, np.full((len(span.saves), quantities, len(replicates.indices)), np.nan)
        parts = 0
        for own, lanes in self._layout.groups(state, names):
            some = replicates._replace(indices=replicates.indices[lanes], state=state.take(lanes, axis=1))
            table = self._new_table(span, own)
            saved[:, :, lanes], part = self._run(span, table, some, quantities)
            state[:, lanes], parts = some.state, max(parts, part)
        return saved, parts

    def _run(self, span: Span, table: Table, replicates: Replicates, quantities: int) -> tuple[Floats, int]:
        if (buffers := getattr(self._thread, "buffers", None)) is None:
            buffers = self._thread.buffers = KernelBuffers(self._layout, self._given)
        rows, count, saves = self._layout.carried, len(replicates.indices), len(span.saves)
        arguments, blocks = buffers.arguments, -(-count // BLOCK)
        arguments[_CLOCK], arguments[_BOUNDARIES] = table.address, table.boundaries
        arguments[_STOP] = address(replicates.stop)
        saved = routines.aligned(blocks, saves, quantities, BLOCK)
        fault = self._run_blocks.call(
            *(
                self._routine.address,
                buffers.address,
                address(replicates.state),
                address(replicates.indices),
                rows,
                count,
            ),
            *(*buffers.for_blocks, address(saved), saves * quantities),
        )
        if fault:
            del self._thread.buffers  # They hold the marks of this fault.
            raise self._explain(fault, span, table, buffers)
        self._layout.collect_incidents(buffers.block, replicates.incidents)
        return saved.transpose(1, 2, 0, 3).reshape(saves, quantities, blocks * BLOCK)[:, :, :count], table.part

    def _explain(self, fault: int, span: Span, table: Table, buffers: "KernelBuffers") -> Exception:
        boundary, reason = divmod(fault, REASONS)
        if reason == STOPPED:
            return Stopped()
        lane, now = (
            int(np.argmax(buffers.block[self._layout.faulty])),
            table.pages[boundary // BLOCK, :, boundary % BLOCK],
        )
        return diagnose(
            self._simulation,
            self._layout,
            reason,
            buffers.block[:, lane],
            time=now[self._rows["time",]],
            length=now[self._rows["length",]],
            replicate=int(buffers.replicates[lane]),
            scenario=span.scenario,
        )


class KernelBuffers:
    """The arrays on which one thread runs a kernel."""

    def __init__(self, layout: Layout, given: Mapping[str, Any]) -> None:
        self.block, self.replicates = layout.new_block(), np.zeros(BLOCK, np.uint64)
        words = routines.aligned(len(layout.random), WORD_ROWS, BLOCK // 2)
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
        self.address = address(self.arguments)
        self.for_blocks = address(self.block), address(self.replicates), address(words), len(layout.random)
