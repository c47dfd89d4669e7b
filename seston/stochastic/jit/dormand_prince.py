"""One step of Dormand and Prince's 5(4) pair, in which each lane has its own time and length."""

import numpy as np
from scipy.integrate import RK45

from seston.stochastic.jit import ode_rows as r
from seston.stochastic.jit.lanes import Pointer, Vector, compiled, fabs, fma, inlined, invoke, maximum, minimum, where
from seston.stochastic.jit.narrow import at, double, load, store

# The last stage is at the step's result, so its slope is also the first of the next step.
WEIGHTS = np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B])
NODES, ERRORS, DENSE = np.append(RK45.C, 1.0), np.array(RK45.E), np.array(RK45.P)
# Below this, a number has too few digits left to be relative to.
TINY = 1e-290


@inlined
def group(own: Pointer, settings: Pointer, number: int) -> Pointer:
    """One of the solver's tables that have a row for each state."""
    return at(own, r.LANE_ROWS + number * settings[r.STATES], 0)


@inlined
def ask(task: int, settings: Pointer, block: Pointer, stop: Pointer, time: Vector) -> int:
    """Calls the model at a time between this stop and the next."""
    rows = at(block, settings[r.FIRST_EXCHANGED], 0)
    store(rows, r.TIME, 0, time)
    store(rows, r.T, 0, minimum(maximum(time, stop[r.STOP_EARLIEST]), stop[r.STOP_LATEST]))
    return invoke(settings[r.MODEL], (task, block, settings[r.ARGUMENTS]))


@inlined
def _stage(stage: int, settings: Pointer, block: Pointer, own: Pointer, stop: Pointer, length: Vector) -> None:
    states, values, slopes = settings[r.STATES], group(own, settings, r.VALUES), group(own, settings, r.SLOPES)
    for state in range(states):
        rise = load(slopes, state, 0) * WEIGHTS[stage, 0]
        for earlier in range(1, stage):
            rise = fma(load(slopes, earlier * states + state, 0), WEIGHTS[stage, earlier], rise)
        store(block, state, 0, fma(rise, length, load(values, state, 0)))
    ask(r.DERIVE, settings, block, stop, fma(length, NODES[stage], load(own, r.NOW, 0)))
    for state in range(states):
        store(slopes, stage * states + state, 0, load(block, settings[r.FIRST_SLOPE] + state, 0))


@compiled
def attempt(settings: Pointer, block: Pointer, own: Pointer, stop: Pointer) -> tuple[Vector, Vector]:
    """Fills ENDS. Gives the largest error over what is allowed, and where the step is at the edge of its stability."""
    states, length = settings[r.STATES], load(own, r.TAKEN, 0)
    slopes, before_last = group(own, settings, r.SLOPES), group(own, settings, r.BEFORE_LAST)
    # One by one, so that the compiler knows each stage's weights.
    _stage(1, settings, block, own, stop, length)
    _stage(2, settings, block, own, stop, length)
    _stage(3, settings, block, own, stop, length)
    _stage(4, settings, block, own, stop, length)
    _stage(5, settings, block, own, stop, length)
    for state in range(states):
        store(before_last, state, 0, load(block, state, 0))
    _stage(6, settings, block, own, stop, length)
    worst, broken, slope_gap, value_gap = double(0.0), double(0.0), double(0.0), double(0.0)
    for state in range(states):
        start, end = load(group(own, settings, r.VALUES), state, 0), load(block, state, 0)
        store(group(own, settings, r.ENDS), state, 0, end)
        error = double(0.0)
        for stage in range(7):
            error = fma(load(slopes, stage * states + state, 0), ERRORS[stage], error)
        largest, size = load(group(own, settings, r.LARGEST), state, 0), maximum(fabs(start), fabs(end))
        # Each state has its own tolerance. One that dwindles keeps all its digits, and so never seems to die out.
        dwindles = (load(group(own, settings, r.BOUNDED), state, 0) > 0.0) & (start > 0.0) & (start < largest)
        floor = where(dwindles, 0.0, 1e-14 * maximum(largest, load(group(own, settings, r.FLOORS), state, 0)))
        scale = 1.0 / (fma(size, r.TOLERANCE, floor) + TINY)
        worst, broken = maximum(worst, fabs(error * scale)), fma(error + end, 0.0, broken)
        gap = load(slopes, 6 * states + state, 0) - load(slopes, 5 * states + state, 0)
        slope_gap = maximum(slope_gap, fabs(gap * scale))
        value_gap = maximum(value_gap, fabs((end - load(before_last, state, 0)) * scale))
    return where(broken == 0.0, worst * length, np.inf), slope_gap * length > 2.0 * value_gap


@compiled
def find_terms(settings: Pointer, own: Pointer) -> None:
    """The path within the step is VALUES, plus the four TERMS times the powers of the step's share."""
    states, slopes, length = settings[r.STATES], group(own, settings, r.SLOPES), load(own, r.TAKEN, 0)
    for power in range(4):
        for state in range(states):
            term = double(0.0)
            for stage in range(7):
                term = fma(load(slopes, stage * states + state, 0), DENSE[stage, power], term)
            store(group(own, settings, r.TERMS + power), state, 0, term * length)
