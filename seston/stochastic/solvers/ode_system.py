"""The arrays on which the ode solver works, for one vector of replicates and one table of stops."""

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.errors import SimulationError
from seston.model.times import format_time
from seston.stochastic.codegen import ode_code
from seston.stochastic.codegen.layout import Layout
from seston.stochastic.jit import ode_rows as r
from seston.stochastic.jit import routines
from seston.stochastic.jit.compiler import Routine, address
from seston.stochastic.jit.sizes import BAD_CHANGE, BAD_RATE, BLOCK, NARROW
from seston.stochastic.simulation import Simulation
from seston.stochastic.solvers.faults import diagnose
from seston.stochastic.solvers.timeline import Span


class System:
    def __init__(
        self,
        simulation: Simulation,
        layout: Layout,
        source: ode_code.OdeSource,
        compiled: tuple[Routine, Routine],
        stops: Floats,
        span: Span,
        stop: NDArray[np.int64],
    ) -> None:
        """`compiled` has the model's routine and the solver's."""
        self.simulation, self.layout, self.stops, self._scenario = simulation, layout, stops, span.scenario
        (self._model, self._solve), self._states = compiled, len(layout.model.states)
        self.block = layout.new_block(NARROW)
        self.own = routines.aligned(r.LANE_ROWS + r.STATE_GROUPS * self._states + len(layout.random), NARROW)
        self.saved = routines.aligned(len(span.saves), len(layout.model.recorded), NARROW)
        self._times, self.place = np.append(span.saves, np.inf), np.zeros(2, np.int64)
        # The shortest step. Late in a long run, a shorter one would be lost in the rounding of time.
        self.hop = 256 * float(np.spacing(float(simulation.schedule.end)))
        self._given = {
            "work": layout.new_work(),
            "replicates": np.zeros(BLOCK, np.uint64),
            "keys": np.zeros(1, np.uint64),
            "ledger": layout.ledger(layout.processes, 0),
            "pulse_ledger": layout.ledger(layout.pulses, 0),
            "cut_back": routines.cut_back().address if layout.pulses else 0,
            "limit_flows": routines.limit_flows().address,
            "nan_on_failure": int(simulation.nan_on_failure),
        }
        self._arguments = np.array([address(self._given[name]) for name in ode_code.ARGUMENTS], np.int64)
        settings = {"model": self._model.address, "arguments": self._arguments, "stop": stop, "stops": len(stops)}
        self.settings = np.array([address((source.settings | settings).get(name, 0)) for name in r.SETTINGS], np.int64)
        self.exchanged = self.block[source.settings["exchanged"] :]
        self._slopes = self.block[source.settings["first_slope"] :][: self._states]

    def group(self, number: int) -> Floats:
        """[state, lane]"""
        return self.own[r.LANE_ROWS + number * self._states :][: self._states]

    def start(self, carried: Floats) -> None:
        model, states, begin = self.layout.model, carried[self.layout.states], self.stops[0, r.STOP_TIME]
        self.block[: len(carried)], self.own[:], self.place[:], self.settings[r.GIVEN_STEPS] = carried, 0, 0, 0
        self.own[[r.NOW, r.CHECKED_AT]], self.own[r.NEXT_SAVE] = begin, self._times[0]
        self.own[r.PROPOSED] = 1e-6 * float(self.simulation.schedule.duration)
        self.group(r.VALUES)[:] = states
        # A state that starts from nothing has no scale of its own, and its first digits are rounding.
        self.group(r.FLOORS)[:] = 1e-6 * (states == 0)
        self.group(r.BOUNDED)[:] = np.array(
            [not (each.signed or model.ode_below_zero) for each in model.states.values()]
        )[:, None]

    def solve(self) -> int:
        arrays = self.settings, self.block, self.own, self.stops, self._times, self.saved, self.place
        return self._solve(*arrays, self.hop, float(self.simulation.schedule.duration))

    def derivative(self, time: float, states: Floats) -> Floats:
        """Of one replicate, between the present stop and the next."""
        stop = self.stops[min(self.place[0], len(self.stops) - 1)]
        self.exchanged[r.T], self.block[: self._states] = (
            min(max(time, stop[r.STOP_EARLIEST]), stop[r.STOP_LATEST]),
            states[:, None],
        )
        self._model(r.DERIVE, self.block, self._arguments)
        return self._slopes[:, 0].copy()

    def blame(self, reason: int, lane: int, replicate: int) -> SimulationError:
        time = self.own[r.NOW, lane]
        return diagnose(
            self.simulation,
            self.layout,
            reason,
            self.block[:, lane],
            time=time,
            length=1.0,
            replicate=replicate,
            scenario=self._scenario,
        )

    def explain(self, lane: int, replicate: int) -> SimulationError:
        """Why a lane is stuck. It spoils the block."""
        model, time, states = self.simulation.model, self.own[r.NOW, lane], self.group(r.VALUES)[:, lane].copy()
        self.place[0] = max(np.searchsorted(self.stops[:, r.STOP_TIME], time, "right") - 1, 0)
        self.block[:] = self.block[:, [lane]]
        self.block[self.settings[r.FIRST_INPUT] :][: self.settings[r.INPUTS]] = self.stops[
            self.place[0], r.STOP_HEADER :, None
        ]
        with np.errstate(all="ignore"):
            slopes = self.derivative(time, states)
            if self.own[r.STATUS, lane] > r.STUCK:
                return self.blame(BAD_RATE, lane, replicate)
            if (
                not np.isfinite(slopes).all()
                or not np.isfinite(self.derivative(time + self.hop, states + self.hop * slopes)).all()
            ):
                return self.blame(BAD_CHANGE, lane, replicate)
        return SimulationError(
            f"{model.document.place()}: the ode solver cannot get past "
            f"{format_time(time, model.time_unit, model.start)}. A state may overflow there, or a condition may "
            "flicker on and off. Try --method euler, which says more."
        )
