"""The solver of the `ode` method."""

from collections.abc import Mapping
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.memo import Memo
from seston.stochastic.codegen import ode_code
from seston.stochastic.codegen.ode_slide_code import write_sliding_ode
from seston.stochastic.jit import ode_rows as ode
from seston.stochastic.jit import routines
from seston.stochastic.jit.compiler import compile_routine
from seston.stochastic.jit.sizes import NARROW, STOPPED
from seston.stochastic.simulation import Replicates, Simulation, Stopped
from seston.stochastic.solvers.base import Solver
from seston.stochastic.solvers.ode_system import OdeRoutines, OdeSystem
from seston.stochastic.solvers.sliding import SlidingSystem
from seston.stochastic.solvers.stiff import solve_implicitly
from seston.stochastic.solvers.stops import table_of_stops
from seston.stochastic.solvers.timeline import Span


class Integrator(Solver):
    """A solver that takes adaptive steps, for one vector of replicates at a time.

    A replicate that proves stiff, or that slides along a threshold, is solved again alone. For sliding there is a
    second `Integrator`, which is compiled only when a replicate needs it.
    """

    def __init__(self, simulation: Simulation, *, sliding: bool = False) -> None:
        super().__init__(simulation, write_sliding_ode if sliding else ode_code.write_ode)
        self.leg_steps = simulation.method.pause_steps(simulation.schedule)
        self._kind_of_system = SlidingSystem if sliding else OdeSystem
        self._compiled = OdeRoutines(
            model=compile_routine(self.source.routine, ode_code.SIGNATURE),
            prepare=compile_routine(self.source.preparation, ode_code.PREPARATION_SIGNATURE),
            solve=routines.solve_ode(),
        )
        self._stops: Memo[Floats] = Memo(8)

    @cached_property
    def _slider(self) -> "Integrator":
        return Integrator(self.simulation, sliding=True)

    def advance_leg(self, span: Span, replicates: Replicates) -> tuple[Floats, int]:
        layout = self.layout
        saved = np.full((len(span.saves), len(layout.model.recorded), len(replicates.indices)), np.nan)
        for group_values, places in layout.groups(replicates.state, layout.per_replicate_stops):
            constants = self.simulation.constants(span.scenario)
            stops = self._stops_of(span, constants, group_values)
            system = self._system(span, constants, stops, replicates.stop)
            sliding = self._solve_all(system, replicates, places, saved, together=NARROW)
            if len(sliding):
                system = self._slider._system(span, constants, stops, replicates.stop)
                self._slider._solve_all(system, replicates, sliding, saved, together=1)
        return saved, 0

    def _stops_of(self, span: Span, constants: Mapping[str, float], group_values: Mapping[str, float]) -> Floats:
        """Gives the table of stops for a group of replicates that have the same ones."""
        find_stops = partial(table_of_stops, self.simulation, {**constants, **group_values}, span, self.source.inputs)
        return find_stops() if group_values else self._stops.get(span, find_stops)

    def _system(
        self, span: Span, constants: Mapping[str, float], stops: Floats, stop_flag: NDArray[np.int64]
    ) -> OdeSystem:
        system = self._kind_of_system(self.simulation, self.layout, self.source, self._compiled, stops, span, stop_flag)
        shared = np.array([constants[name] for name in self.layout.shared_constants])
        system.block[self.source.shared_constants] = shared[:, None]
        return system

    def _solve_all(
        self, system: OdeSystem, replicates: Replicates, places: NDArray[np.intp], saved: Floats, *, together: int
    ) -> NDArray[np.intp]:
        """Advances some replicates, so many `together`. Gives the places that slide, which it leaves as they were."""
        status = np.zeros(len(places))
        for first in range(0, len(places), together):
            some = slice(first, first + together)
            status[some] = self._solve(system, replicates, places[some], saved, implicit=False)
        for stiff in np.flatnonzero(status == ode.STIFF):
            status[[stiff]] = self._solve(system, replicates, places[[stiff]], saved, implicit=True)
        return places[status == ode.SLIDING]

    def _solve(
        self, system: OdeSystem, replicates: Replicates, places: NDArray[np.intp], saved: Floats, *, implicit: bool
    ) -> Floats:
        """Advances up to one vector of replicates, and gives each one's status. One that is stiff or slides stays."""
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
        return status
