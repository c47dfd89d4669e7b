"""The solver of the methods that go in steps."""

import math
from typing import Any

import numpy as np

from seston.arrays import Floats
from seston.stochastic.codegen.step_code import write_step
from seston.stochastic.jit import routines
from seston.stochastic.sampling.streams import stream_key
from seston.stochastic.simulation import Replicates, Simulation
from seston.stochastic.solvers.base import Solver
from seston.stochastic.solvers.kernel import Kernel
from seston.stochastic.solvers.timeline import Span


class Stepper(Solver):
    """A solver that takes fixed steps.

    With `random`, counts are drawn: one event at a time with `events`, or else all of a step's at once.
    With `noise_off`, the noise of forcings stays at its median, and rates have none.
    With several `pieces`, a step's random numbers are made of those of a run with that many times more steps.
    """

    leg_steps = 2**16

    def __init__(
        self,
        simulation: Simulation,
        *,
        random: bool,
        noise_off: bool = False,
        events: bool = False,
        normal_above: float = math.inf,
        pieces: int = 1,
    ) -> None:
        super().__init__(simulation, write_step, events=events, midpoint=simulation.order == 2)
        model = simulation.model
        layout = self.layout
        counted_processes = len(layout.random) if random else 0
        counted_pulses = len(model.counted_transfers) if random else 0
        has_bursts = any(process.random for process in layout.depleting)
        counts_bursts = has_bursts and random and not events
        draw = routines.draw_events if events else routines.draw_counts
        given: dict[str, Any] = {
            "keys": np.array([stream_key(simulation.seed, *stream) for stream in layout.streams], np.uint64),
            "stoichiometry": layout.stoichiometry(layout.processes, counted_processes),
            "pulse_stoichiometry": layout.stoichiometry(layout.pulses, counted_pulses),
            "random": int(random),
            # Under the exact method, a fault always stops the run.
            "nan_on_failure": int(simulation.nan_on_failure and not events),
            "normal_above": np.array([normal_above], float),
            # A routine that is not needed is not compiled.
            "draw": draw().address if counted_processes else 0,
            "draw_normals": routines.draw_normals().address if model.noisy and not noise_off else 0,
            "draw_binomials": routines.draw_binomials().address if counted_pulses or counts_bursts else 0,
            "draw_factors": routines.draw_factors().address if model.noisy_rates and not noise_off else 0,
            "sort_lanes": routines.sort_lanes().address if counted_processes and events else 0,
            "cut_back": routines.cut_back().address,
            "judge_overdraws": routines.judge_overdraws().address if layout.guarded else 0,
        }
        if pieces > 1:
            stand_ins = {
                "draw": routines.draw_counts_in_pieces,
                "draw_normals": routines.draw_normals_in_pieces,
                "draw_factors": routines.draw_factors_in_pieces,
            }
            given["pieces"] = [pieces, *(given[name] for name in stand_ins)]
            given |= {name: routine().address for name, routine in stand_ins.items() if given[name]}
        self._kernel = Kernel(simulation, layout, self.source, given)
        self._quantities = len(model.recorded)

    def advance_leg(self, span: Span, replicates: Replicates) -> tuple[Floats, int]:
        return self._kernel.run(span, replicates, self._quantities)
