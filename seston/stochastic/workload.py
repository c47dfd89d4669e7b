"""How much work a replicate is: to size tasks, and to refuse a hopeless exact run at once."""

from dataclasses import replace

import numpy as np

from seston.model.errors import InputError, SimulationError, warn
from seston.model.expressions import subtrees
from seston.stochastic.simulation import Simulation
from seston.stochastic.sizes import MAX_EVENTS, WIDTH
from seston.stochastic.stepper import Stepper

# Rough costs in seconds, inferred from the benchmarks. They decide how work is split, and no result.
PER_EVENT, PER_DRAW, PER_OPERATION, PER_SOLVER_STEP = 2e-9, 3e-9, 5e-11, 3e-4
PILOT_STEPS = 10_000
WARN_SECONDS = 1800


def seconds_per_step(simulation: Simulation, replicates: int) -> float:
    """For one replicate."""
    model = simulation.model
    if simulation.method == "ode":
        return PER_SOLVER_STEP
    formulas = [let.value for let in model.lets.values()] + [process.rate for process in model.processes.values()]
    operations = 20 + sum(len(list(subtrees(formula.tree))) for formula in formulas)
    seconds = PER_OPERATION * operations + PER_DRAW * len(model.processes) * simulation.random
    if simulation.method != "exact":
        return seconds

    events = max(expected_events(simulation, scenario) for scenario in range(len(simulation.scenarios)))
    if events > MAX_EVENTS:
        raise InputError(
            f"{model.document.place()}: the exact method would need about {events:.1e} events for each replicate, "
            f"past its limit of {MAX_EVENTS:.0e}. Use --method poisson, or a smaller volume."
        )
    total = events * max(replicates, WIDTH) * len(simulation.scenarios)
    per_event = PER_EVENT + PER_OPERATION * operations
    if total * per_event > WARN_SECONDS:
        warn(f"The exact method needs about {total:.1e} events in all, which may take hours. Try --method poisson.")
    return seconds + per_event * events / simulation.schedule.steps


def expected_events(simulation: Simulation, scenario: int) -> float:
    """The events of a pilot replicate without chance, in steps short enough to follow the dynamics."""
    schedule = simulation.schedule
    step = schedule.step / max(1, PILOT_STEPS // schedule.steps)
    fine = replace(schedule, step=step, stride=2**62)
    stepper = Stepper(replace(simulation, schedule=fine), pilot=True)
    carried = simulation.start(stepper.layout, scenario, range(1))
    windows = [range(first, min(first + 1024, fine.steps + 1)) for first in range(0, fine.steps + 1, 1024)]
    try:
        for window in windows:
            stepper.advance(scenario, range(1), window, carried, np.zeros(1, np.int64))
    except SimulationError:
        pass  # If the run itself meets this fault, it will say so.
    return float(carried[stepper.layout.events, 0])
