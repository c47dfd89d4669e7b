"""The arrays on which the ode solver works, for one vector of replicates and one table of stops."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.errors import SimulationError
from seston.messages import option
from seston.model.times import format_time
from seston.stochastic.codegen import ode_code
from seston.stochastic.codegen.layout import Layout
from seston.stochastic.jit import ode_rows as ode
from seston.stochastic.jit import routines
from seston.stochastic.jit.compiler import Routine, address
from seston.stochastic.jit.sizes import BAD_CHANGE, BAD_RATE, BLOCK, NARROW
from seston.stochastic.simulation import Simulation
from seston.stochastic.solvers.faults import allows_negative_rates, diagnose
from seston.stochastic.solvers.timeline import Span


class OdeRoutines(NamedTuple):
    """The compiled code that solves one model."""

    model: Routine
    # It works out what depends only on constants.
    prepare: Routine
    solve: Routine


class OdeSystem:
    """The solver's arrays over one span, which serve one vector of replicates after another.

    `block` is the table of the model's routine, and `table` is the solver's. `ode_rows` describes them.
    """

    def __init__(
        self,
        simulation: Simulation,
        layout: Layout,
        source: ode_code.OdeSource,
        compiled: OdeRoutines,
        stops: Floats,
        span: Span,
        stop_flag: NDArray[np.int64],
    ) -> None:
        self._simulation = simulation
        self._layout = layout
        self._compiled = compiled
        self._scenario = span.scenario
        self._states = len(layout.model.states)
        self._save_times = np.append(span.saves, np.inf)
        self.stops = stops
        self.block = layout.new_block(NARROW)
        self.table = routines.aligned(ode.LANE_ROWS + ode.STATE_GROUPS * self._states + len(layout.random), NARROW)
        self.saved = routines.aligned(len(span.saves), len(layout.model.recorded), NARROW)
        self.progress = np.zeros(2, np.int64)
        # Late in a long run, a shorter step would be lost in the rounding of time.
        self.shortest_step = 256 * float(np.spacing(float(simulation.schedule.end)))

        # Compiled code has only the addresses of these, so they must be kept.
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
        self.settings[ode.RANDOM_PROCESSES] = 0 if allows_negative_rates(simulation) else len(layout.random)
        self.settings[ode.STOP_FLAG] = address(stop_flag)
        self.settings[ode.STOPS] = len(stops)
        self._exchanged = self.block[source.settings[ode.FIRST_EXCHANGED] :]
        self._slopes = self.block[source.settings[ode.FIRST_SLOPE] :][: self._states]
        self._inputs = self.block[source.settings[ode.FIRST_INPUT] :][: len(source.inputs)]
        self._connect_model(source)

    def _connect_model(self, source: ode_code.OdeSource) -> None:
        self._connect(self._compiled.model, self._arguments)

    def _connect(self, routine: Routine, arguments: NDArray[np.int64]) -> None:
        """Chooses the routine through which the solver sees the model."""
        self._routine = routine
        self._routine_arguments = arguments
        self.settings[ode.MODEL] = routine.address
        self.settings[ode.ARGUMENTS] = address(arguments)

    def group(self, number: int) -> Floats:
        """Gives one of the table's groups of rows, as [state, lane]."""
        return self.table[ode.LANE_ROWS + number * self._states :][: self._states]

    def start(self, carried: Floats) -> None:
        """Puts a vector of replicates at the first stop. `carried` is [row, lane]."""
        model = self._layout.model
        self.block[: len(carried)] = carried
        self.progress[:] = 0
        self.settings[ode.GIVEN_STEPS] = 0
        self.table[:] = 0
        self.table[[ode.NOW, ode.CHECKED_AT]] = self.stops[0, ode.STOP_TIME]
        self.table[ode.LONGEST] = np.inf
        self.table[ode.NEXT_SAVE] = self._save_times[0]
        self.table[ode.PROPOSED] = 1e-6 * float(self._simulation.schedule.duration)
        states = carried[self._layout.states]
        self.group(ode.VALUES)[:] = states
        # A state that starts from nothing has no scale of its own, and its first digits are rounding.
        self.group(ode.FLOORS)[:] = np.where(states == 0, 1e-6, 0.0)
        bounded = [not (state.signed or model.ode_below_zero) for state in model.states.values()]
        self.group(ode.BOUNDED)[:] = np.array(bounded)[:, None]
        self._compiled.prepare(self.block, 0)

    def solve(self) -> int:
        """Goes on to the last stop. Gives zero, or the reason why the solver has returned early."""
        arrays = (self.settings, self.block, self.table, self.stops, self._save_times, self.saved, self.progress)
        return self._compiled.solve(*arrays, self.shortest_step, float(self._simulation.schedule.duration))

    def derivative(self, time: float, states: Floats) -> Floats:
        """Gives the slopes of one replicate, at a time between the present stop and the next."""
        stop = self.stops[min(self.progress[ode.PRESENT_STOP], len(self.stops) - 1)]
        self._exchanged[ode.T] = min(max(time, stop[ode.STOP_EARLIEST]), stop[ode.STOP_LATEST])
        self.block[: self._states] = states[:, None]
        self._routine(ode.DERIVE, self.block, self._routine_arguments)
        return self._slopes[:, 0].copy()

    def explain_fault(self, reason: int, lane: int, replicate: int) -> SimulationError:
        """Gives the error for a fault whose evidence is in the block."""
        return diagnose(
            self._simulation,
            self._layout,
            reason,
            self.block[:, lane],
            time=self.table[ode.NOW, lane],
            length=1.0,
            replicate=replicate,
            scenario=self._scenario,
        )

    def explain_stuck(self, lane: int, replicate: int) -> SimulationError:
        """Gives the error for a lane that is stuck. It spoils the block."""
        model = self._simulation.model
        time = self.table[ode.NOW, lane]
        states = self.group(ode.VALUES)[:, lane].copy()
        # The other lanes have gone on, so the block must first be put back to where this one stands.
        stop = max(np.searchsorted(self.stops[:, ode.STOP_TIME], time, "right") - 1, 0)
        self.progress[ode.PRESENT_STOP] = stop
        self.block[:] = self.block[:, [lane]]
        self._inputs[:] = self.stops[stop, ode.STOP_HEADER :, None]
        with np.errstate(all="ignore"):
            slopes = self.derivative(time, states)
            if self.table[ode.STATUS, lane] > ode.STUCK:
                return self.explain_fault(BAD_RATE, lane, replicate)
            if np.isfinite(slopes).all():  # The fault may lie just ahead.
                slopes = self.derivative(time + self.shortest_step, states + self.shortest_step * slopes)
            if not np.isfinite(slopes).all():
                return self.explain_fault(BAD_CHANGE, lane, replicate)
        return SimulationError(
            f"{model.document.place()}: the ode solver cannot get past "
            f"{format_time(time, model.time_unit, model.start)}. A state may overflow there, or a condition may "
            f"flicker on and off. Try {option('method', 'euler')}, which says more."
        )
