"""Does a task, and joins what neighbouring tasks found. No split and no join changes a bit of the result."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.ensembles.scheduling.portions import BlockReducer, Portion, PortionResult
from seston.ensembles.statistics.moments import Moments, joined_groups
from seston.ensembles.statistics.quantiles import Sketch
from seston.stochastic.incidents import Incidents
from seston.stochastic.observing import outputs_of
from seston.stochastic.particles import Particles
from seston.stochastic.simulation import Replicates
from seston.stochastic.solvers.base import Solver
from seston.stochastic.solvers.timeline import Instant


def simulate_task(portion: Portion, state: Floats | None, solver: Solver, stop: NDArray[np.int64]) -> PortionResult:
    """Advances a portion's replicates through its window. `state` is where they stood after any window before."""
    simulation = solver.simulation
    schedule = simulation.schedule
    indices = np.arange(portion.replicates.start, portion.replicates.stop, dtype=np.uint64)
    if state is None:
        particles = Particles.start(solver, indices, scenario=portion.scenario, stop=stop)
    else:
        instant = Instant(schedule.time_of(portion.window.start), events_applied=False)
        particles = Particles(solver, portion.scenario, Replicates(indices, state, stop, Incidents()), instant)

    saves = schedule.saved_times(schedule.saves_in(portion.window)).tolist()
    until = schedule.time_of(portion.window.stop)
    is_last_window = portion.window.stop > schedule.steps
    reducer = BlockReducer(portion, simulation)
    states = []
    for block in particles.blocks():
        recorded = block.record(until, saves, apply_events=is_last_window)
        reducer.add(outputs_of(simulation, recorded, saves, block.indices))
        states.append(block.state)
    return reducer.result(np.hstack(states), particles.incidents)


def join_results(results: Sequence[PortionResult]) -> PortionResult:
    """Joins portions that follow each other in one scenario and window, and that keep no trajectories."""
    first = results[0]
    replicates = range(first.portion.replicates.start, results[-1].portion.replicates.stop)
    portion = replace(first.portion, replicates=replicates)

    moments: list[Moments] = []
    sketch = Sketch(portion.sketched, first=portion.position)
    incidents = Incidents()
    for result in results:
        moments += result.moments
        for level in result.sketch_levels:
            sketch = sketch.plus(level)
        incidents.include(result.incidents)

    state = np.hstack([result.state for result in results])
    final_values = {
        member: np.concatenate([result.final_values[member] for result in results], axis=-1)
        for member in first.final_values
    }
    groups = joined_groups(moments, portion.position)
    return PortionResult(portion, groups, first.paths, state, final_values, sketch.pieces, incidents)
