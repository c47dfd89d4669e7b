"""The `exact` method: Gillespie's direct method, which takes one event at a time."""

from contextlib import suppress
from dataclasses import dataclass

from seston.errors import InputError, SimulationError, warn
from seston.messages import option
from seston.model.definition import Model
from seston.model.switches import Switches
from seston.stochastic.jit.sizes import MAX_EVENTS, WIDTH
from seston.stochastic.methods.base import PER_OPERATION, SolvingMethod, operations
from seston.stochastic.particles import Particles
from seston.stochastic.simulation import Simulation
from seston.stochastic.solvers.base import Solver
from seston.stochastic.solvers.stepper import Stepper

# A rough cost in seconds, inferred from the benchmarks. It decides how work is split, and no result.
PER_EVENT = 2e-9
# The pilot that counts the events takes about this many steps or more, so many at a time.
PILOT_STEPS = 10_000
PILOT_STRIDE = 1024
# A run that would take one core longer than this gets a warning.
WARN_SECONDS = 1800


@dataclass(frozen=True)
class Exact(SolvingMethod):
    """Gillespie's direct method."""

    name = "exact"
    random = True
    leaps = False

    def solver(self, simulation: Simulation) -> Solver:
        return Stepper(simulation, random=True, events=True)

    def needs_step(self, model: Model) -> bool:
        measured = [measure.value for measure in model.measures.values()]
        varies_in_time = Switches(model).varies_between_jumps([*model.rate_formulas, *measured])
        all_random = all(process.random for process in model.processes.values())
        return varies_in_time or bool(model.noisy_rates) or not all_random

    def seconds_per_step(self, simulation: Simulation, replicates: int) -> float:
        model = simulation.model
        events = _expected_events(simulation)
        poisson = option("method", "poisson")
        if events > MAX_EVENTS:
            raise InputError(
                f"{model.document.place()}: the exact method would need about {events:.1e} events for each replicate, "
                f"past its limit of {MAX_EVENTS:.0e}. Use {poisson}, or a smaller volume."
            )
        total = events * max(replicates, WIDTH) * len(simulation.scenarios)
        per_event = PER_EVENT + PER_OPERATION * operations(model)
        if total * per_event > WARN_SECONDS:
            warn(f"The exact method needs about {total:.1e} events in all, which may take hours. Try {poisson}.")
        return super().seconds_per_step(simulation, replicates) + per_event * events / simulation.schedule.steps


def _expected_events(simulation: Simulation) -> float:
    """Estimates the events of one replicate in the busiest scenario.

    A deterministic pilot counts them, in steps short enough to follow the dynamics.
    """
    schedule = simulation.schedule
    fine = simulation.rescheduled(step=schedule.step / max(1, PILOT_STEPS // schedule.steps))
    solver = Stepper(fine, random=False, events=True)
    most = 0.0
    for scenario in range(len(simulation.scenarios)):
        pilot = Particles.start(solver, [0], scenario=scenario)
        with suppress(SimulationError):  # If the run itself meets this fault, it will say so.
            # In strides, so that the count so far survives a fault.
            for boundary in range(PILOT_STRIDE, fine.schedule.steps + PILOT_STRIDE, PILOT_STRIDE):
                pilot.advance(fine.schedule.time_of(boundary))
        most = max(most, float(pilot.state[solver.layout.events, 0]))
    return most
