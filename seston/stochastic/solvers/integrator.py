"""The solver of the `ode` method."""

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
from seston.stochastic.solvers.ode_system import System
from seston.stochastic.solvers.stiff import solve_implicitly
from seston.stochastic.solvers.stops import table_of_stops
from seston.stochastic.solvers.timeline import Span


class Integrator(Solver):
    def __init__(self, simulation: Simulation) -> None:
        super().__init__(simulation, ode_code.write_ode)
        self.leg_steps = simulation.method.pause_steps(simulation.schedule)
        self._routines = compile_routine(self.source.routine, ode_code.SIGNATURE), routines.solve_ode()
        self._prepare = compile_routine(self.source.preparation, ("float64*", "int64"))
        self._tables: Memo[Floats] = Memo(8)

    def advance_leg(self, span: Span, replicates: Replicates) -> tuple[Floats, int]:
        layout, state, values = self.layout, replicates.state, self.simulation.constants(span.scenario)
        saved = np.full((len(span.saves), len(layout.model.recorded), len(replicates.indices)), np.nan)
        for own, lanes in layout.groups(state, layout.per_replicate_stops):
            table = partial(table_of_stops, self.simulation, values | own, span, self.source.inputs)
            stops = table() if own else self._tables.get(span, table)
            system = System(self.simulation, layout, self.source, self._routines, stops, span, replicates.stop)
            system.block[self.source.shared_constants] = np.array([values[n] for n in layout.shared_constants])[:, None]
            for first in range(0, len(lanes), NARROW):
                some = lanes[first : first + NARROW]
                for place in self._solve(system, replicates, some, saved, implicit=False):
                    self._solve(system, replicates, np.array([place]), saved, implicit=True)
        return saved, 0

    def _solve(
        self, system: System, replicates: Replicates, places: NDArray[np.intp], saved: Floats, *, implicit: bool
    ) -> list[int]:
        """Gives the places that are stiff, which it leaves as they were."""
        layout, state = self.layout, replicates.state
        # Spare lanes repeat the last replicate, so that they cannot fail where it does not.
        padded = places[np.minimum(np.arange(NARROW), len(places) - 1)]
        system.start(state[: layout.carried, padded])
        self._prepare(system.block, 0)
        if reason := solve_implicitly(system) if implicit else system.solve():
            lane = int(np.argmax(system.block[layout.faulty]))
            raise Stopped if reason == STOPPED else system.blame(reason, lane, replicates.indices[padded[lane]])
        layout.collect_incidents(system.block, replicates.incidents)
        status = system.own[ode.STATUS, : len(places)]
        done = np.flatnonzero(status == ode.GOING)
        system.block[layout.states] = system.group(ode.VALUES)
        state[: layout.carried, places[done]], saved[:, :, places[done]] = (
            system.block[: layout.carried, done],
            system.saved[:, :, done],
        )
        for lane in np.flatnonzero(status >= ode.STUCK).tolist():
            if not self.simulation.nan_on_failure:
                raise system.explain(lane, replicates.indices[places[lane]])
            state[layout.failed, places[lane]] = 1
        return places[status == ode.STIFF].tolist()
