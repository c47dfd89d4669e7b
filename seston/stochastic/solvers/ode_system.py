"""One replicate's differential equations, as functions that a solver can call."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from seston.errors import SimulationError
from seston.model.series import Floats
from seston.model.switches import TimedSwitches
from seston.stochastic.codegen.layout import Layout
from seston.stochastic.codegen.ode_code import DERIVE, PROBE, SETTLE, SWITCH, lines_of
from seston.stochastic.jit import routines
from seston.stochastic.jit.compiler import Routine
from seston.stochastic.jit.sizes import BAD_RATE, BLOCK, EMPTIED, WIDTH
from seston.stochastic.simulation import Simulation
from seston.stochastic.solvers.faults import diagnose


class System:
    def __init__(
        self,
        simulation: Simulation,
        layout: Layout,
        routine: Routine,
        spans: Mapping[str, slice],
        scenario: int,
        replicate: int,
        carried: Floats,
    ) -> None:
        self.simulation, self.layout, self._spans = simulation, layout, spans
        self._blame = partial(diagnose, simulation, layout, length=1.0, replicate=replicate, scenario=scenario)
        whole_block, values = layout.new_block(), simulation.constants(scenario)
        self.block = whole_block[:, :WIDTH]
        self.block[: layout.carried] = carried
        self.block[spans["shared"]] = np.array([values[name] for name in layout.shared_constants])[:, None]
        self.constants = values | {name: float(carried[layout.rows["constant", name], 0]) for name in layout.own_timing}
        self.timed = TimedSwitches(layout.switches, simulation.schedule, self.constants)
        self._arrays = (whole_block, layout.new_work(), np.zeros(BLOCK), np.zeros(1), layout.ledger(layout.pulses, 0))
        addresses = [array.ctypes.data for array in self._arrays] + [routines.cut_back().address]
        self._run = lambda task: routine.call(task, *addresses)
        self._time, self._states = self.block[layout.rows["t",]], self.block[layout.states]
        self._slopes = self.block[spans["slope"], 0]
        self.bounded = np.array([not state.signed for state in layout.model.states.values()])
        self._largest_rates = np.zeros((len(layout.random), 1))
        self._earliest, self._latest = -np.inf, np.inf
        # Why the derivative was last not finite. It matters only if the solver finds no way round.
        self.fault: SimulationError | None = None

    def _lines(self, times: Floats) -> Floats:
        series = [self.simulation.series[name].at(times) for name in lines_of(self.layout)[1:]]
        return np.array([self.simulation.schedule.day_of_year(times), *series])

    def enter(self, start: float, end: float) -> None:
        """Sets the inputs for a stretch between two stops. Its end belongs to the next stretch."""
        middle = (start + end) / 2
        first, second = self._lines(np.array([start, middle])).T
        self.block[self.layout.rows["origin",]] = start
        self.block[self._spans["base"]] = first[:, None]
        self.block[self._spans["trend"]] = ((second - first) / (middle - start))[:, None] if middle > start else 0
        self._earliest, self._latest = start, max(start, np.nextafter(end, start))

    def set_switches(self, values: Floats, margin: float = 0.0) -> None:
        """Formulas see no time within `margin` of the stretch's ends, where rounding may put it past a jump."""
        self.block[self._spans["given switch"]] = values[:, None]
        self._earliest, self._latest = self._earliest + margin, max(self._latest - margin, self._earliest + margin)

    def mark_empty(self, state: Floats) -> None:
        self.block[self._spans["empty"]] = (self.bounded & (state <= 0))[:, None]

    def derivative(self, time: float, state: Floats) -> Floats:
        self._time[:] = min(max(time, self._earliest), self._latest)
        self._states[:] = state[:, None]
        reason = self._run(DERIVE)
        if reason == EMPTIED:
            return self._limited(state)
        # A state that is not finite only follows from the fault.
        if reason and (self.fault is None or np.isfinite(state).all()):
            self.fault = self._blame(reason, self.block[:, 0], time=time)
        return self._slopes.copy()

    def _limited(self, state: Floats) -> Floats:
        """The fourth step rule as the step goes to zero: an empty state passes on only what flows into it."""
        lane, empty = self.block[:, 0], (self.block[self._spans["empty"], 0] > 0) & (state <= 0)
        flows = np.zeros((len(self.layout.processes), len(state)))
        for index, mover in enumerate(self.layout.processes):
            for name, row in mover.changes.items() if lane[mover.amount] else ():
                flows[index, self.layout.rows["state", name]] = lane[mover.amount] * lane[row]
        for _ in range(200):
            gains, losses = flows.clip(min=0).sum(axis=0), -flows.clip(max=0).sum(axis=0)
            short = empty & (losses > gains * (1 + 1e-13))
            if not short.any():
                break
            share = np.divide(gains, losses, out=np.ones_like(gains), where=short)
            flows *= np.where(flows < 0, share, 1).min(axis=1, keepdims=True)
        return np.where(empty & (gains <= losses * (1 + 1e-12)), 0.0, flows.sum(axis=0))

    def probe(self, times: Floats, states: Floats) -> tuple[NDArray[np.bool_], Floats]:
        """At up to WIDTH instants: whether anything calls for `settle`, and the saved quantities."""
        count = len(times)
        self._time[:count], self._states[:, :count] = np.clip(times, self._earliest, self._latest), states
        self.block[self.layout.rows["time",], :count] = times
        self._run(PROBE)
        news = self.block[self.layout.rows["news",], :count] > 0
        # A rate that tends to zero may cross it by the solver's own error.
        sound = int(np.argmax(news)) if news.any() else count
        rates = self.block[self.layout.amounts][: len(self._largest_rates), :sound]
        self._largest_rates = np.maximum(self._largest_rates, rates.max(axis=1, keepdims=True, initial=0))
        if (negative := (rates < -1e-6 * self._largest_rates).any(axis=0)).any():
            lane = int(np.argmax(negative))
            raise self._blame(BAD_RATE, self.block[:, lane], time=times[lane])
        return news, self.block[self._spans["saved"], :count]

    def settle(self, time: float, state: Floats, due: Sequence[str] = ()) -> Floats:
        """Records outcomes and fires pulses at an instant. Gives the state after them."""
        self._time[:], self.block[self.layout.rows["time",]] = max(time, self._earliest), time
        self._states[:] = np.where(self.bounded, np.maximum(state, 0), state)[:, None]
        for name, pulse in self.layout.model.pulses.items():
            if not pulse.when:
                self.block[self.layout.rows["due", name]] = due.count(name)
        if reason := self._run(SETTLE):
            raise self._blame(reason, self.block[:, 0], time=time)
        self.mark_empty(self._states[:, 0])
        return self._states[:, 0].copy()

    def switches(self, times: Floats) -> Floats:
        """[switch, instant]. It leaves the inputs to be set again by `enter`."""
        found = np.empty((len(self.block[self._spans["switch"]]), len(times)))
        lines, given = self._lines(times), self.timed.plain(times)
        for first in range(0, len(times) if len(found) else 0, WIDTH):
            count = len(times[first : first + WIDTH])
            self._time[:count] = self.block[self.layout.rows["origin",], :count] = times[first : first + WIDTH]
            self.block[self._spans["base"], :count] = lines[:, first : first + WIDTH]
            self.block[self._spans["given switch"], :count] = given[:, first : first + WIDTH]
            self._run(SWITCH)
            found[:, first : first + WIDTH] = self.block[self._spans["switch"], :count]
        return np.nan_to_num(found)
