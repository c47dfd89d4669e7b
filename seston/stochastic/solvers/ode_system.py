"""The arrays on which the ode solver works, for one vector of replicates and one table of stops."""

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.errors import SimulationError
from seston.model.times import format_time
from seston.stochastic.codegen import ode_code
from seston.stochastic.codegen.layout import Layout
from seston.stochastic.jit import ode_rows as ode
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
        self.own = routines.aligned(ode.LANE_ROWS + ode.STATE_GROUPS * self._states + len(layout.random), NARROW)
        self.saved = routines.aligned(len(span.saves), len(layout.model.recorded), NARROW)
        self._times, self.place = np.append(span.saves, np.inf), np.zeros(2, np.int64)
        # The shortest step. Late in a long run, a shorter one would be lost in the rounding of time.
        self.hop = 256 * float(np.spacing(float(simulation.schedule.end)))
        self._given = {
            "work": layout.new_work(),
            "replicates": np.zeros(BLOCK, np.uint64),
            "keys": np.zeros(1, np.uint64),
            "stoichiometry": layout.stoichiometry(layout.processes, 0),
            "pulse_stoichiometry": layout.stoichiometry(layout.pulses, 0),
            "cut_back": routines.cut_back().address if layout.pulses else 0,
            "limit_flows": routines.limit_flows().address,
            "nan_on_failure": int(simulation.nan_on_failure),
        }
        self._arguments = np.array([address(self._given[name]) for name in ode_code.ARGUMENTS], np.int64)
        self.settings = np.zeros(ode.SETTINGS, np.int64)
        self.settings[list(source.settings)] = list(source.settings.values())
        self.settings[ode.MODEL] = self._model.address
        self.settings[ode.ARGUMENTS] = address(self._arguments)
        self.settings[ode.STOP_FLAG] = address(stop)
        self.settings[ode.STOPS] = len(stops)
        self.exchanged = self.block[source.settings[ode.FIRST_EXCHANGED] :]
        self._slopes = self.block[source.settings[ode.FIRST_SLOPE] :][: self._states]

    def group(self, number: int) -> Floats:
        """[state, lane]"""
        return self.own[ode.LANE_ROWS + number * self._states :][: self._states]

    def start(self, carried: Floats) -> None:
        model, states, begin = self.layout.model, carried[self.layout.states], self.stops[0, ode.STOP_TIME]
        self.block[: len(carried)], self.own[:], self.place[:], self.settings[ode.GIVEN_STEPS] = carried, 0, 0, 0
        self.own[[ode.NOW, ode.CHECKED_AT]], self.own[ode.NEXT_SAVE] = begin, self._times[0]
        self.own[ode.PROPOSED] = 1e-6 * float(self.simulation.schedule.duration)
        self.group(ode.VALUES)[:] = states
        # A state that starts from nothing has no scale of its own, and its first digits are rounding.
        self.group(ode.FLOORS)[:] = 1e-6 * (states == 0)
        self.group(ode.BOUNDED)[:] = np.array(
            [not (each.signed or model.ode_below_zero) for each in model.states.values()]
        )[:, None]

    def solve(self) -> int:
        arrays = self.settings, self.block, self.own, self.stops, self._times, self.saved, self.place
        return self._solve(*arrays, self.hop, float(self.simulation.schedule.duration))

    def derivative(self, time: float, states: Floats) -> Floats:
        """Of one replicate, between the present stop and the next."""
        stop = self.stops[min(self.place[0], len(self.stops) - 1)]
        self.exchanged[ode.T], self.block[: self._states] = (
            min(max(time, stop[ode.STOP_EARLIEST]), stop[ode.STOP_LATEST]),
            states[:, None],
        )
        self._model(ode.DERIVE, self.block, self._arguments)
        return self._slopes[:, 0].copy()

    def blame(self, reason: int, lane: int, replicate: int) -> SimulationError:
        time = self.own[ode.NOW, lane]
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
        model, time, states = self.simulation.model, self.own[ode.NOW, lane], self.group(ode.VALUES)[:, lane].copy()
        self.place[0] = max(np.searchsorted(self.stops[:, ode.STOP_TIME], time, "right") - 1, 0)
        self.block[:] = self.block[:, [lane]]
        self.block[self.settings[ode.FIRST_INPUT] :][: self.settings[ode.INPUTS]] = self.stops[
            self.place[0], ode.STOP_HEADER :, None
        ]
        with np.errstate(all="ignore"):
            slopes = self.derivative(time, states)
            if self.own[ode.STATUS, lane] > ode.STUCK:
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
