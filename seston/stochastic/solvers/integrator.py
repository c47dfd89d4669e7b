"""The solver of the `ode` method."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.memo import Memo
from seston.stochastic.codegen import ode_code
from seston.stochastic.jit import ode_rows as ode
from seston.stochastic.jit import routines
from seston.stochastic.jit.compiler import compile_routine
from seston.stochastic.jit.sizes import NARROW, STOPPED
from seston.stochastic.simulation import Replicates, Simulation, Stopped
from seston.stochastic.solvers.base import Solver
from seston.stochastic.solvers.ode_system import OdeRoutines, OdeSystem
from seston.stochastic.solvers.stiff import solve_implicitly
from seston.stochastic.solvers.stops import table_of_stops
from seston.stochastic.solvers.timeline import Span


class Integrator(Solver):
    """A solver that takes adaptive steps, for one vector of replicates at a time. A stiff one is solved again alone."""

    def __init__(self, simulation: Simulation) -> None:
        super().__init__(simulation, ode_code.write_ode)
        self.leg_steps = simulation.method.pause_steps(simulation.schedule)
        self._compiled = OdeRoutines(
            model=compile_routine(self.source.routine, ode_code.SIGNATURE),
            prepare=compile_routine(self.source.preparation, ode_code.PREPARATION_SIGNATURE),
            solve=routines.solve_ode(),
        )
        self._stops: Memo[Floats] = Memo(8)

    def advance_leg(self, span: Span, replicates: Replicates) -> tuple[Floats, int]:
        layout = self.layout
        saved = np.full((len(span.saves), len(layout.model.recorded), len(replicates.indices)), np.nan)
        for group_values, places in layout.groups(replicates.state, layout.per_replicate_stops):
            system = self._system(span, group_values, replicates.stop)
            for first in range(0, len(places), NARROW):
                stiff = self._solve(system, replicates, places[first : first + NARROW], saved, implicit=False)
                for place in stiff:
                    self._solve(system, replicates, np.array([place]), saved, implicit=True)
        return saved, 0

    def _system(self, span: Span, group_values: Mapping[str, float], stop_flag: NDArray[np.int64]) -> OdeSystem:
        """Makes the arrays for a group of replicates that have the same stops."""
        constants = self.simulation.constants(span.scenario)
        find_stops = partial(table_of_stops, self.simulation, {**constants, **group_values}, span, self.source.inputs)
        stops = find_stops() if group_values else self._stops.get(span, find_stops)
        system = OdeSystem(self.simulation, self.layout, self.source, self._compiled, stops, span, stop_flag)
        shared = np.array([constants[name] for name in self.layout.shared_constants])
        system.block[self.source.shared_constants] = shared[:, None]
        return system

    def _solve(
        self, system: OdeSystem, replicates: Replicates, places: NDArray[np.intp], saved: Floats, *, implicit: bool
    ) -> list[int]:
        """Advances up to one vector of replicates. Gives the places that are stiff, which it leaves as they were."""
        layout = self.layout
        state = replicates.state
        # Spare lanes repeat the last replicate, so that they cannot fail where it does not.
        padded = places[np.minimum(np.arange(NARROW), len(places) - 1)]
        system.start(state[: layout.carried, padded])
        reason = solve_implicitly(system) if implicit else system.solve()
        if reason == STOPPED:
            raise Stopped
        if reason:
            lane = int(np.argmax(system.block[layout.faulty]))
            raise system.explain_fault(reason, lane, replicates.indices[padded[lane]])

        layout.collect_incidents(system.block, replicates.incidents)
        status = system.table[ode.STATUS, : len(places)]
        done = np.flatnonzero(status == ode.GOING)
        system.block[layout.states] = system.group(ode.VALUES)
        state[: layout.carried, places[done]] = system.block[: layout.carried, done]
        saved[:, :, places[done]] = system.saved[:, :, done]
        stuck = np.flatnonzero(status >= ode.STUCK)
        if len(stuck) and not self.simulation.nan_on_failure:
            lane = int(stuck[0])
            raise system.explain_stuck(lane, replicates.indices[places[lane]])
        state[layout.failed, places[stuck]] = 1
        return places[status == ode.STIFF].tolist()
