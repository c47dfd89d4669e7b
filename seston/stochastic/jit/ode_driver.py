"""Takes one vector of replicates through a table of stops, each lane in steps of its own.

Between two stops, the inputs are straight lines and no named time falls. Nothing that a lane does depends on another.
A crossing is an instant at which one of the model's comparisons changes its value. A step ends at the first crossing.

`block` is the table of the model's routine, `solver` is the solver's table, and `stop` is the present row of the table
of stops. `ode_rows` describes them, and the `settings`.
"""

import numpy as np

from seston.stochastic.jit import ode_rows as ode
from seston.stochastic.jit.dormand_prince import attempt, call_model, find_terms, group
from seston.stochastic.jit.elementary import exp, log
from seston.stochastic.jit.lanes import Pointer, Vector, fabs, flags, fma, is_raised, maximum, minimum, pointer, where
from seston.stochastic.jit.narrow import at, double, load, store
from seston.stochastic.jit.ode_probe import move_straight, probe
from seston.stochastic.jit.pipeline import compiled, inlined
from seston.stochastic.jit.sizes import BAD_RATE, NARROW, STOPPED

# A lane's progress is judged after every so many attempts, by how many it would need for the whole run.
CHECK_EVERY = 2000
# Past this many, a stiff system is better left to an implicit solver.
STIFF_ABOVE = 3e5
# Past this many, at so many checks in a row, the run is hopeless.
HOPELESS_ABOVE = 1e8
HOPELESS_CHECKS = 25
# A lane is probed for sliding after each crossing, and after every so many attempts without one.
PROBE_EVERY = 64
# A lane that so many probes in a row find near a threshold is caught where several meet. Both are chosen.
CAUGHT_AFTER = 16
# Four points of Gauss's quadrature on a step, and its two ends, which only peaks need.
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)
NODES = np.array([0, *(_GAUSS_NODES + 1) / 2, 1])
WEIGHTS = np.array([0, *_GAUSS_WEIGHTS / 2, 0])
# How often a step is halved to find a crossing, and how many looks close in on a peak.
BISECTIONS = 52
PEAK_LOOKS = 24


@inlined
def _store_where(table: Pointer, row: int, chosen: Vector, value: Vector) -> None:
    store(table, row, 0, where(chosen, value, load(table, row, 0)))


@inlined
def _time_at(solver: Pointer, fraction: Vector) -> Vector:
    return fma(fraction, load(solver, ode.TAKEN, 0), load(solver, ode.NOW, 0))


@compiled
def _move_to(settings: Pointer, block: Pointer, solver: Pointer, fraction: Vector) -> None:
    """Puts into the block the states at a fraction of the step."""
    for state in range(settings[ode.STATES]):
        rise = load(group(solver, settings, ode.TERMS + 3), state, 0)
        for power in range(2, -1, -1):
            rise = fma(rise, fraction, load(group(solver, settings, ode.TERMS + power), state, 0))
        within = fma(rise, fraction, load(group(solver, settings, ode.VALUES), state, 0))
        end = load(group(solver, settings, ode.ENDS), state, 0)
        store(block, state, 0, where(fraction == 1.0, end, within))


@compiled
def _has_crossed(settings: Pointer, block: Pointer, solver: Pointer, stop: Pointer, fraction: Vector) -> Vector:
    """Gives the lanes in which some comparison is, at a fraction of the step, no longer as it was."""
    _move_to(settings, block, solver, fraction)
    call_model(ode.WATCH, settings, block, stop, _time_at(solver, fraction))
    return load(block, settings[ode.FIRST_EXCHANGED] + ode.SIGN, 0) != load(solver, ode.LAST_SIGN, 0)


@compiled
def _first_crossing(
    settings: Pointer, block: Pointer, solver: Pointer, stop: Pointer, accepted: Vector
) -> tuple[Vector, Vector]:
    """Gives the fraction of the step that is good, and the lanes in which a crossing ends it."""
    low, high = double(0.0), double(1.0)
    crosses = accepted & _has_crossed(settings, block, solver, stop, double(1.0))
    if settings[ode.WATCHED]:  # A peak may pass a level and come back within one step.
        early = accepted & _has_crossed(settings, block, solver, stop, double(0.5))
        high = where(early, 0.5, high)
        crosses = crosses | early
    if flags(crosses):
        for _ in range(BISECTIONS):
            middle = 0.5 * (low + high)
            past = _has_crossed(settings, block, solver, stop, middle)
            low = where(past, low, middle)
            high = where(past, middle, high)
    return where(crosses, high, 1.0), crosses


@compiled
def _save(settings: Pointer, block: Pointer, solver: Pointer, times: Pointer, saved: Pointer, due: Vector) -> None:
    """Keeps what SAVE has left in the block, as each due lane's next save."""
    for lane in range(NARROW):
        if flags(due) >> lane & 1:
            number = int(solver[ode.SAVES_DONE * NARROW + lane])
            for quantity in range(settings[ode.QUANTITIES]):
                value = block[(settings[ode.FIRST_SAVED] + quantity) * NARROW + lane]
                saved[(number * settings[ode.QUANTITIES] + quantity) * NARROW + lane] = value
            solver[ode.SAVES_DONE * NARROW + lane] = number + 1
            solver[ode.NEXT_SAVE * NARROW + lane] = times[number + 1]


@compiled
def _apply_events(settings: Pointer, block: Pointer, solver: Pointer, stop: Pointer, chosen: Vector) -> int:
    """Records outcomes and fires pulses in the chosen lanes. In the others, nothing has happened that could do so."""
    values = group(solver, settings, ode.VALUES)
    for state in range(settings[ode.STATES]):
        value = load(values, state, 0)
        bounded = load(group(solver, settings, ode.BOUNDED), state, 0) > 0.0
        store(block, state, 0, where(bounded & (value < 0.0), 0.0, value))
    fault = call_model(ode.APPLY_EVENTS, settings, block, stop, load(solver, ode.NOW, 0))
    if not fault:
        for state in range(settings[ode.STATES]):
            _store_where(values, state, chosen, load(block, state, 0))
        _store_where(solver, ode.FRESH, chosen, double(1.0))
    return fault


@compiled
def _load_states(settings: Pointer, block: Pointer, solver: Pointer) -> None:
    """Puts the present states into the block, and notes which are empty and how large they have been."""
    for state in range(settings[ode.STATES]):
        value = load(group(solver, settings, ode.VALUES), state, 0)
        largest = group(solver, settings, ode.LARGEST)
        bounded = load(group(solver, settings, ode.BOUNDED), state, 0) > 0.0
        empty = bounded & (value <= 0.0)
        store(block, state, 0, value)
        store(block, settings[ode.FIRST_EMPTY] + state, 0, where(empty, 1.0, 0.0))
        store(largest, state, 0, maximum(load(largest, state, 0), fabs(value)))


@compiled
def _prepare_step(settings: Pointer, block: Pointer, solver: Pointer, stop: Pointer, shortest_step: float) -> None:
    """Finds the first slope where it is not known, and the length of the next step."""
    now = load(solver, ode.NOW, 0)
    fresh = load(solver, ode.FRESH, 0) > 0.0
    exchanged = at(block, settings[ode.FIRST_EXCHANGED], 0)
    _load_states(settings, block, solver)
    if flags(fresh):
        call_model(ode.WATCH, settings, block, stop, now)
        _store_where(solver, ode.LAST_SIGN, fresh, load(exchanged, ode.SIGN, 0))
        call_model(ode.DERIVE, settings, block, stop, now)
        for state in range(settings[ode.STATES]):
            slope = load(block, settings[ode.FIRST_SLOPE] + state, 0)
            _store_where(group(solver, settings, ode.SLOPES), state, fresh, slope)
    length = minimum(load(solver, ode.PROPOSED, 0), stop[ode.STOP_END] - now)
    if settings[ode.CAN_SLIDE]:
        length = minimum(length, load(solver, ode.LONGEST, 0))
    if settings[ode.LIMITS_STEP]:
        # The formulas of time limit the step, first by their values nearby. If that shortens the step, they limit it
        # again by their values over the shorter step.
        ahead = maximum(1e-3 * length, 16 * shortest_step)
        shortened = fresh | ~fresh  # All lanes.
        for _ in range(4):
            store(exchanged, ode.AHEAD, 0, ahead)
            call_model(ode.LIMIT_STEP, settings, block, stop, now)
            reach = maximum(load(exchanged, ode.REACH, 0), shortest_step)
            shortened = shortened & (reach < 0.9999 * length)
            length = where(shortened, reach, length)
            ahead = 0.5 * length
            if not flags(shortened):
                break
    store(solver, ode.TAKEN, 0, length)


@compiled
def _try_step(
    settings: Pointer, block: Pointer, solver: Pointer, stop: Pointer, going: Vector, shortest_step: float
) -> Vector:
    """Tries a step, and proposes the length of the next. Gives the lanes in which it is accepted."""
    error, at_edge = attempt(settings, block, solver, stop)
    length = load(solver, ode.TAKEN, 0)
    proposed = load(solver, ode.PROPOSED, 0)
    accepted = going & (error <= 1.0)
    # No step meets the tolerance where a rate jumps for a state that is all but empty, so the shortest step hops
    # across. Before a jump, that moves next to nothing. If it moves much, the rate has a pole, and there is no beyond.
    hops = going & ~accepted & (length <= shortest_step)
    if flags(hops):
        moved = double(0.0)
        largest = double(1.0)
        for state in range(settings[ode.STATES]):
            moved = fma(fabs(load(group(solver, settings, ode.SLOPES), state, 0)), length, moved)
            largest = maximum(largest, load(group(solver, settings, ode.LARGEST), state, 0))
        accepted = accepted | (hops & (moved <= 1e-3 * largest) & (error < np.inf))
        _store_where(solver, ode.STATUS, hops & ~accepted, double(ode.STUCK))
    factor = minimum(maximum(0.9 * exp(-0.2 * log(error)), 0.2), 10.0)
    # A step that was cut short says little against the longer one that had been proposed.
    next_length = where(accepted & (factor > 1.0), maximum(length * factor, proposed), length * factor)
    _store_where(solver, ode.PROPOSED, going, maximum(next_length, shortest_step))
    _store_where(solver, ode.STIFF_STEPS, going & at_edge, load(solver, ode.STIFF_STEPS, 0) + 1.0)
    find_terms(settings, solver)
    return accepted


@compiled
def _has_negative_rate(settings: Pointer, block: Pointer, solver: Pointer, chosen: Vector) -> Vector:
    """Gives the chosen lanes in which the block holds a negative rate of a random process.

    A rate that tends to zero may cross it by the solver's own error, and that does not count.
    """
    largest = group(solver, settings, ode.STATE_GROUPS)
    negative = chosen & ~chosen  # No lanes.
    for process in range(settings[ode.RANDOM_PROCESSES]):
        rate = load(block, settings[ode.FIRST_AMOUNT] + process, 0)
        _store_where(largest, process, chosen, maximum(load(largest, process, 0), rate))
        negative = negative | (chosen & (rate < -1e-6 * load(largest, process, 0)))
    return negative


@compiled
def _gather_at(
    settings: Pointer, block: Pointer, solver: Pointer, stop: Pointer, fraction: Vector, weight: Vector
) -> None:
    """Adds the values at a fraction of the step to the measures. A lane with a negative weight is left out."""
    _move_to(settings, block, solver, fraction)
    store(block, settings[ode.FIRST_EXCHANGED] + ode.WEIGHT, 0, weight)
    call_model(ode.GATHER, settings, block, stop, _time_at(solver, fraction))


@compiled
def _gather(settings: Pointer, block: Pointer, solver: Pointer, stop: Pointer, accepted: Vector, good: Vector) -> None:
    """Gathers the measures over the `good` fraction of a step. Sums are Gauss's quadrature, and peaks are searched."""
    now = load(solver, ode.NOW, 0)
    length = load(solver, ode.TAKEN, 0)
    for node in range(len(NODES)):
        weight = where(accepted, good * length * WEIGHTS[node], -1.0)
        _gather_at(settings, block, solver, stop, good * NODES[node], weight)
    for measure in range(settings[ode.MEASURES]):
        if not settings[ode.PEAKS] >> measure % 63 & 1:
            continue
        time_row = settings[ode.FIRST_GATHERED_AT] + measure
        searching = accepted & (load(block, time_row, 0) >= now)
        # The first look is close by. If the peak does not move, it is at an end of the step, as it mostly is.
        reach = double(1e-5)
        for look in range(PEAK_LOOKS):
            if not flags(searching):
                break
            peak_time = load(block, time_row, 0)
            for side in (-1.0, 1.0):
                beside = fma(reach, side * good, (peak_time - now) / length)
                fraction = where(searching, minimum(maximum(beside, 0.0), good), 0.0)
                _gather_at(settings, block, solver, stop, fraction, where(searching, 0.0, -1.0))
            if look == 0:
                searching = searching & (fabs(load(block, time_row, 0) - peak_time) > 1e-6 * good * length)
                reach = double(0.17)
            else:
                reach = reach * 0.5


@compiled
def _accept_step(
    settings: Pointer, block: Pointer, solver: Pointer, stop: Pointer, times: Pointer, saved: Pointer, accepted: Vector
) -> int:
    """Goes to the step's end, or to the first crossing, and saves on the way."""
    negative = _has_negative_rate(settings, block, solver, accepted)
    fraction, crosses = _first_crossing(settings, block, solver, stop, accepted)
    now = load(solver, ode.NOW, 0)
    length = load(solver, ode.TAKEN, 0)
    states = settings[ode.STATES]
    _store_where(solver, ode.STATUS, negative & ~crosses, double(ode.STUCK + BAD_RATE))
    arrives = (fraction == 1.0) & (length >= stop[ode.STOP_END] - now)
    reached = where(arrives, stop[ode.STOP_END], minimum(fma(fraction, length, now), stop[ode.STOP_END]))

    # A save that only rounding puts before a crossing waits until after it.
    save_before = where(crosses, reached * (1 - 1e-14), reached)
    while flags(accepted & (load(solver, ode.NEXT_SAVE, 0) < save_before)):
        due = accepted & (load(solver, ode.NEXT_SAVE, 0) < save_before)
        time = where(due, load(solver, ode.NEXT_SAVE, 0), now)
        _move_to(settings, block, solver, where(due, (time - now) / length, 0.0))
        call_model(ode.SAVE, settings, block, stop, time)
        _save(settings, block, solver, times, saved, due)
    if settings[ode.MEASURES]:
        _gather(settings, block, solver, stop, accepted, where(accepted, fraction, 0.0))

    _move_to(settings, block, solver, fraction)
    # The last slope serves the next step too, except after a crossing, or where an empty state has been refilled.
    fresh = crosses
    for state in range(states):
        _store_where(group(solver, settings, ode.VALUES), state, accepted, load(block, state, 0))
        slopes = group(solver, settings, ode.SLOPES)
        _store_where(slopes, state, accepted, load(slopes, 6 * states + state, 0))
        refilled = load(block, settings[ode.FIRST_EMPTY] + state, 0) * load(block, state, 0) > 0.0
        fresh = fresh | refilled
    _store_where(solver, ode.NOW, accepted, reached)
    store(solver, ode.FRESH, 0, where(accepted & fresh, 1.0, 0.0))
    if flags(crosses):
        _store_where(solver, ode.UNPROBED, crosses, double(PROBE_EVERY))
        return _apply_events(settings, block, solver, stop, crosses)
    return 0


@compiled
def _look_for_sliding(settings: Pointer, block: Pointer, solver: Pointer, stop: Pointer, shortest_step: float) -> int:
    """Now and then, finds the lanes that are about to slide. It marks them as SLIDING, or else leads them there.

    Steps whose stages straddle such a threshold may never end across it. So steps stop short of it, until it is near
    enough to be crossed along a straight line.
    """
    going = _going(solver, stop)
    attempts = load(solver, ode.UNPROBED, 0) + 1.0
    due = going & (attempts >= PROBE_EVERY)
    _store_where(solver, ode.UNPROBED, going, where(due, 0.0, attempts))
    if not flags(due):
        return 0
    _load_states(settings, block, solver)
    distance, returns = probe(settings, block, solver, stop, due, shortest_step)
    is_near = distance < np.inf
    if not settings[ode.CAN_SLIDE]:
        _store_where(solver, ode.NEAR_PROBES, due, where(is_near, load(solver, ode.NEAR_PROBES, 0) + 1.0, 0.0))
        slides = due & (returns | (load(solver, ode.NEAR_PROBES, 0) >= CAUGHT_AFTER))
        _store_where(solver, ode.STATUS, slides, double(ode.SLIDING))
        return 0

    # All lanes hold the same replicate here.
    store(solver, ode.LONGEST, 0, double(np.inf))
    if flags(distance <= 16 * shortest_step):
        move_straight(settings, block, solver, distance)
        for state in range(settings[ode.STATES]):
            store(group(solver, settings, ode.VALUES), state, 0, load(block, state, 0))
        store(solver, ode.NOW, 0, minimum(load(solver, ode.NOW, 0) + distance, stop[ode.STOP_END]))
        return _apply_events(settings, block, solver, stop, due)
    if flags(is_near):
        # A step that Python supplies may be twice as long as it is told.
        store(solver, ode.LONGEST, 0, distance * (0.49 if settings[ode.GIVEN_STEPS] else 0.99))
        store(solver, ode.UNPROBED, 0, double(PROBE_EVERY))
    return 0


@compiled
def _judge_progress(solver: Pointer, going: Vector, duration: float, may_hand_over: bool) -> None:
    """Counts an attempt, and now and then marks the lanes that are too slow as STUCK or as STIFF."""
    _store_where(solver, ode.ATTEMPTS, going, load(solver, ode.ATTEMPTS, 0) + 1.0)
    due = going & (load(solver, ode.ATTEMPTS, 0) >= CHECK_EVERY)
    now = load(solver, ode.NOW, 0)
    if flags(due):
        needed = CHECK_EVERY * duration / (now - load(solver, ode.CHECKED_AT, 0))
        crawling = where(needed > HOPELESS_ABOVE, load(solver, ode.CRAWLING, 0) + 1.0, 0.0)
        _store_where(solver, ode.CRAWLING, due, crawling)
        hopeless = due & (load(solver, ode.CRAWLING, 0) >= HOPELESS_CHECKS)
        _store_where(solver, ode.STATUS, hopeless, double(ode.STUCK))
        if may_hand_over:
            stiff = due & (needed > STIFF_ABOVE) & (load(solver, ode.STIFF_STEPS, 0) > CHECK_EVERY / 4)
            _store_where(solver, ode.STATUS, stiff, double(ode.STIFF))
        _store_where(solver, ode.CHECKED_AT, due, now)
        _store_where(solver, ode.ATTEMPTS, due, double(0.0))
        _store_where(solver, ode.STIFF_STEPS, due, double(0.0))


@inlined
def _going(solver: Pointer, stop: Pointer) -> Vector:
    """Gives the lanes that are still on their way to the next stop."""
    return (load(solver, ode.STATUS, 0) == ode.GOING) & (load(solver, ode.NOW, 0) < stop[ode.STOP_END])


@compiled
def _enter_stop(
    settings: Pointer, block: Pointer, solver: Pointer, stop: Pointer, times: Pointer, saved: Pointer
) -> int:
    """Does all that happens at a stop: it sets the inputs, applies the events, and saves."""
    for number in range(settings[ode.INPUTS]):
        store(block, settings[ode.FIRST_INPUT] + number, 0, stop[ode.STOP_HEADER + number])
    going = load(solver, ode.STATUS, 0) == ode.GOING
    fault = _apply_events(settings, block, solver, stop, going)
    due = going & (load(solver, ode.NEXT_SAVE, 0) <= stop[ode.STOP_TIME])
    if flags(due) and not fault:
        call_model(ode.SAVE, settings, block, stop, load(solver, ode.NOW, 0))
        _save(settings, block, solver, times, saved, due)
    return fault


@compiled
def _gather_instant(settings: Pointer, block: Pointer, solver: Pointer, stop: Pointer) -> None:
    """Lets a stop that no step follows count for the peaks. A switch has a value of its own there, as `t == 5` has."""
    going = load(solver, ode.STATUS, 0) == ode.GOING
    store(block, settings[ode.FIRST_EXCHANGED] + ode.WEIGHT, 0, where(going, 0.0, -1.0))
    call_model(ode.GATHER, settings, block, stop, load(solver, ode.NOW, 0))


def solve(
    settings: Pointer,
    block: Pointer,
    solver: Pointer,
    stops: Pointer,
    times: Pointer,
    saved: Pointer,
    progress: Pointer,
    shortest_step: float,
    duration: float,
) -> int:
    """Goes on from where `progress` says to the last stop. `times` holds those of the saves, and then infinity.

    With GIVEN_STEPS it returns before each step, and expects TAKEN, ENDS and TERMS to be filled for the next call.
    """
    while progress[ode.PRESENT_STOP] < settings[ode.STOPS]:
        stop = at(stops, 0, progress[ode.PRESENT_STOP] * (ode.STOP_HEADER + settings[ode.INPUTS]))
        fault = 0
        if not progress[ode.ENTERED]:
            fault = _enter_stop(settings, block, solver, stop, times, saved)
            progress[ode.ENTERED] = 1
            is_last = progress[ode.PRESENT_STOP] + 1 == settings[ode.STOPS]
            if settings[ode.PEAKS] and stop[ode.STOP_END] == stop[ode.STOP_TIME] and not (is_last or fault):
                _gather_instant(settings, block, solver, stop)
        elif settings[ode.GIVEN_STEPS]:
            _move_to(settings, block, solver, double(1.0))
            call_model(ode.DERIVE, settings, block, stop, load(solver, ode.NOW, 0) + load(solver, ode.TAKEN, 0))
            going = _going(solver, stop)
            fault = _accept_step(settings, block, solver, stop, times, saved, going)
            if settings[ode.HAS_THRESHOLDS] and not fault:
                fault = _look_for_sliding(settings, block, solver, stop, shortest_step)
            _judge_progress(solver, going, duration, False)
        while not fault and flags(_going(solver, stop)):
            going = _going(solver, stop)
            if is_raised(pointer(settings[ode.STOP_FLAG], np.int64)):
                return STOPPED
            _prepare_step(settings, block, solver, stop, shortest_step)
            if settings[ode.GIVEN_STEPS]:
                return ode.NEEDS_STEP
            accepted = _try_step(settings, block, solver, stop, going, shortest_step)
            fault = _accept_step(settings, block, solver, stop, times, saved, accepted)
            if settings[ode.HAS_THRESHOLDS] and not fault:
                fault = _look_for_sliding(settings, block, solver, stop, shortest_step)
            _judge_progress(solver, going, duration, True)
        if fault:
            return fault
        progress[ode.PRESENT_STOP] += 1
        progress[ode.ENTERED] = 0
    return 0
