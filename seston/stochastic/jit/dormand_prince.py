"""One step of Dormand and Prince's 5(4) pair, in which each lane has its own time and length.

`block` is the table of the model's routine, `solver` is the solver's table, and `stop` is the present row of the table
of stops. `ode_rows` describes them, and the `settings`.
"""

import numpy as np
from scipy.integrate import RK45

from seston.stochastic.jit import ode_rows as ode
from seston.stochastic.jit.lanes import Pointer, Vector, fabs, fma, invoke, maximum, minimum, where
from seston.stochastic.jit.narrow import at, double, load, store
from seston.stochastic.jit.pipeline import compiled, inlined

# The last stage is at the step's result, so its slope is also the first of the next step.
WEIGHTS = np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B])
NODES = np.append(RK45.C, 1.0)
ERROR_WEIGHTS = np.array(RK45.E)
DENSE_WEIGHTS = np.array(RK45.P)
# Below this, a number has too few digits left to be relative to.
TINY = 1e-290


@inlined
def group(solver: Pointer, settings: Pointer, number: int) -> Pointer:
    """Gives one of the groups in the solver's table that have a row for each state."""
    return at(solver, ode.LANE_ROWS + number * settings[ode.STATES], 0)


@inlined
def call_model(task: int, settings: Pointer, block: Pointer, stop: Pointer, time: Vector) -> int:
    """Calls the model's routine at a time between this stop and the next."""
    exchanged = at(block, settings[ode.FIRST_EXCHANGED], 0)
    store(exchanged, ode.TIME, 0, time)
    store(exchanged, ode.T, 0, minimum(maximum(time, stop[ode.STOP_EARLIEST]), stop[ode.STOP_LATEST]))
    return invoke(settings[ode.MODEL], (task, block, settings[ode.ARGUMENTS]))


@inlined
def _stage(stage: int, settings: Pointer, block: Pointer, solver: Pointer, stop: Pointer, length: Vector) -> None:
    """Finds the slopes at one stage. It leaves that stage's states in the block."""
    states = settings[ode.STATES]
    values = group(solver, settings, ode.VALUES)
    slopes = group(solver, settings, ode.SLOPES)
    for state in range(states):
        slope = load(slopes, state, 0) * WEIGHTS[stage, 0]
        for earlier in range(1, stage):
            slope = fma(load(slopes, earlier * states + state, 0), WEIGHTS[stage, earlier], slope)
        store(block, state, 0, fma(slope, length, load(values, state, 0)))
    call_model(ode.DERIVE, settings, block, stop, fma(length, NODES[stage], load(solver, ode.NOW, 0)))
    for state in range(states):
        store(slopes, stage * states + state, 0, load(block, settings[ode.FIRST_SLOPE] + state, 0))


@compiled
def attempt(settings: Pointer, block: Pointer, solver: Pointer, stop: Pointer) -> tuple[Vector, Vector]:
    """Tries a step of the length TAKEN, and fills ENDS.

    Gives the largest error over what is allowed, and the lanes in which the step is at the edge of its stability.
    """
    states = settings[ode.STATES]
    length = load(solver, ode.TAKEN, 0)
    slopes = group(solver, settings, ode.SLOPES)
    before_last = group(solver, settings, ode.BEFORE_LAST)
    # One by one, so that the compiler knows each stage's weights.
    _stage(1, settings, block, solver, stop, length)
    _stage(2, settings, block, solver, stop, length)
    _stage(3, settings, block, solver, stop, length)
    _stage(4, settings, block, solver, stop, length)
    _stage(5, settings, block, solver, stop, length)
    for state in range(states):
        store(before_last, state, 0, load(block, state, 0))
    _stage(6, settings, block, solver, stop, length)

    worst_error = double(0.0)
    nan_if_not_finite = double(0.0)
    # The last two stages are at the same time. The ratio of their gaps estimates the largest eigenvalue.
    slope_gap = double(0.0)
    value_gap = double(0.0)
    for state in range(states):
        start = load(group(solver, settings, ode.VALUES), state, 0)
        end = load(block, state, 0)
        store(group(solver, settings, ode.ENDS), state, 0, end)
        error = double(0.0)
        for stage in range(7):
            error = fma(load(slopes, stage * states + state, 0), ERROR_WEIGHTS[stage], error)
        largest = load(group(solver, settings, ode.LARGEST), state, 0)
        size = maximum(fabs(start), fabs(end))
        # Each state has its own tolerance. One that dwindles keeps all its digits, and so never seems to die out.
        bounded = load(group(solver, settings, ode.BOUNDED), state, 0) > 0.0
        dwindles = bounded & (start > 0.0) & (start < largest)
        usual_size = maximum(largest, load(group(solver, settings, ode.FLOORS), state, 0))
        absolute_tolerance = where(dwindles, 0.0, 1e-14 * usual_size)
        scale = 1.0 / (fma(size, ode.TOLERANCE, absolute_tolerance) + TINY)
        worst_error = maximum(worst_error, fabs(error * scale))
        nan_if_not_finite = fma(error + end, 0.0, nan_if_not_finite)
        gap = load(slopes, 6 * states + state, 0) - load(slopes, 5 * states + state, 0)
        slope_gap = maximum(slope_gap, fabs(gap * scale))
        value_gap = maximum(value_gap, fabs((end - load(before_last, state, 0)) * scale))
    relative_error = where(nan_if_not_finite == 0.0, worst_error * length, np.inf)
    at_edge = slope_gap * length > 2.0 * value_gap
    return relative_error, at_edge


@compiled
def find_terms(settings: Pointer, solver: Pointer) -> None:
    """Fills TERMS. The path within the step is VALUES, plus the four TERMS times the powers of the step's fraction."""
    states = settings[ode.STATES]
    slopes = group(solver, settings, ode.SLOPES)
    length = load(solver, ode.TAKEN, 0)
    for power in range(4):
        for state in range(states):
            term = double(0.0)
            for stage in range(7):
                term = fma(load(slopes, stage * states + state, 0), DENSE_WEIGHTS[stage, power], term)
            store(group(solver, settings, ode.TERMS + power), state, 0, term * length)
