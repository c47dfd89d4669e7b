"""The `exact` method: Gillespie's direct method, which takes one event at a time."""

from contextlib import suppress
from dataclasses import dataclass

from seston.errors import InputError, SimulationError, warn
from seston.model.definition import Model
from seston.model.switches import Switches
from seston.stochastic.jit.sizes import MAX_EVENTS, WIDTH
from seston.stochastic.methods.base import PER_OPERATION, Method, operations
from seston.stochastic.particles import Particles
from seston.stochastic.simulation import Simulation
from seston.stochastic.solvers.base import Solver
from seston.stochastic.solvers.stepper import Stepper

# A rough cost in seconds, inferred from the benchmarks. It decides how work is split, and no result.
PER_EVENT = 2e-9
PILOT_STEPS = 10_000
WARN_SECONDS = 1800


@dataclass(frozen=True)
class Exact(Method):
    name = "exact"
    random = True
    leaps = False

    def solver(self, simulation: Simulation) -> Solver:
        return Stepper(simulation, random=True, events=True)

    def needs_step(self, model: Model) -> bool:
        changing = Switches(model).varies_between_jumps(
            [*model.rate_formulas, *(each.value for each in model.measures.values())]
        )
        return changing or bool(model.noisy_rates) or not all(process.random for process in model.processes.values())

    def seconds_per_step(self, simulation: Simulation, replicates: int) -> float:
        model, events = simulation.model, _expected_events(simulation)
        if events > MAX_EVENTS:
            raise InputError(
                f"{model.document.place()}: the exact method would need about {events:.1e} events for each replicate, "
                f"past its limit of {MAX_EVENTS:.0e}. Use --method poisson, or a smaller volume."
            )
        total = events * max(replicates, WIDTH) * len(simulation.scenarios)
        per_event = PER_EVENT + PER_OPERATION * operations(model)
        if total * per_event > WARN_SECONDS:
            warn(f"The exact method needs about {total:.1e} events in all, which may take hours. Try --method poisson.")
        return super().seconds_per_step(simulation, replicates) + per_event * events / simulation.schedule.steps


def _expected_events(simulation: Simulation) -> float:
    """In the busiest scenario. A deterministic pilot counts them, in steps short enough to follow the dynamics."""
    schedule, most = simulation.schedule, 0.0
    fine = simulation.rescheduled(step=schedule.step / max(1, PILOT_STEPS // schedule.steps))
    solver = Stepper(fine, random=False, events=True)
    for scenario in range(len(simulation.scenarios)):
        pilot = Particles.start(solver, [0], scenario=scenario)
        with suppress(SimulationError):  # If the run itself meets this fault, it will say so.
            for boundary in range(1024, fine.schedule.steps + 1024, 1024):  # The count so far survives a fault.
                pilot.advance(fine.schedule.time_of(boundary))
        most = max(most, float(pilot.state[solver.layout.events, 0]))
    return most
