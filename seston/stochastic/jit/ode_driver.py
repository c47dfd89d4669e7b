"""Takes one vector of replicates through a table of stops, each lane in steps of its own.

Between two stops, the inputs are straight lines and no named time falls. Nothing that a lane does depends on another.
"""

import numpy as np

from seston.stochastic.jit import ode_rows as r
from seston.stochastic.jit.dormand_prince import ask, attempt, find_terms, group
from seston.stochastic.jit.elementary import exp, log
from seston.stochastic.jit.lanes import (
    Pointer,
    Vector,
    compiled,
    fabs,
    flags,
    fma,
    inlined,
    is_raised,
    maximum,
    minimum,
    pointer,
    where,
)
from seston.stochastic.jit.narrow import at, double, load, store
from seston.stochastic.jit.sizes import BAD_RATE, NARROW, STOPPED

# A lane's progress is judged after every so many attempts, by how many it would need for the whole run.
CHECK_EVERY = 2000
# Past the first, a stiff system is better left to an implicit solver. Past the second, so many times in a row, it is
# hopeless.
STIFF_ABOVE, HOPELESS_ABOVE, HOPELESS_CHECKS = 3e5, 1e8, 25
# Four points of Gauss's quadrature on a step, and its two ends, which only peaks need.
NODES = np.array([0, *(np.polynomial.legendre.leggauss(4)[0] + 1) / 2, 1])
WEIGHTS = np.array([0, *np.polynomial.legendre.leggauss(4)[1] / 2, 0])


@inlined
def _keep(table: Pointer, row: int, chosen: Vector, value: Vector) -> None:
    store(table, row, 0, where(chosen, value, load(table, row, 0)))


@compiled
def _move_to(settings: Pointer, block: Pointer, own: Pointer, share: Vector) -> None:
    """Puts into the block the states at a share of the step."""
    for state in range(settings[r.STATES]):
        rise = load(group(own, settings, r.TERMS + 3), state, 0)
        for power in range(2, -1, -1):
            rise = fma(rise, share, load(group(own, settings, r.TERMS + power), state, 0))
        within = fma(rise, share, load(group(own, settings, r.VALUES), state, 0))
        store(block, state, 0, where(share == 1.0, load(group(own, settings, r.ENDS), state, 0), within))


@compiled
def _turned(settings: Pointer, block: Pointer, own: Pointer, stop: Pointer, share: Vector) -> Vector:
    """Where some comparison is, at a share of the step, no longer as it was."""
    _move_to(settings, block, own, share)
    ask(r.WATCH, settings, block, stop, fma(share, load(own, r.TAKEN, 0), load(own, r.NOW, 0)))
    return load(block, settings[r.FIRST_EXCHANGED] + r.SIGN, 0) != load(own, r.LAST_SIGN, 0)


@compiled
def _first_turn(
    settings: Pointer, block: Pointer, own: Pointer, stop: Pointer, accepted: Vector
) -> tuple[Vector, Vector]:
    """The share of the step that is good, and where something turns there."""
    low, high, turns = double(0.0), double(1.0), accepted & _turned(settings, block, own, stop, double(1.0))
    if settings[r.WATCHED]:  # A peak may pass a level and come back within one step.
        early = accepted & _turned(settings, block, own, stop, double(0.5))
        high, turns = where(early, 0.5, high), turns | early
    for _ in range(52 if flags(turns) else 0):
        middle = 0.5 * (low + high)
        past = _turned(settings, block, own, stop, middle)
        low, high = where(past, low, middle), where(past, middle, high)
    return where(turns, high, 1.0), turns


@compiled
def _save(settings: Pointer, block: Pointer, own: Pointer, times: Pointer, saved: Pointer, due: Vector) -> None:
    """Keeps what SAVE has left in the block, as each due lane's next save."""
    for lane in range(NARROW):
        if flags(due) >> lane & 1:
            number = int(own[r.POSITION * NARROW + lane])
            for quantity in range(settings[r.QUANTITIES]):
                value = block[(settings[r.FIRST_SAVED] + quantity) * NARROW + lane]
                saved[(number * settings[r.QUANTITIES] + quantity) * NARROW + lane] = value
            own[r.POSITION * NARROW + lane] = number + 1
            own[r.NEXT_SAVE * NARROW + lane] = times[number + 1]


@compiled
def _settle(settings: Pointer, block: Pointer, own: Pointer, stop: Pointer, chosen: Vector) -> int:
    """Records outcomes and fires pulses. The other lanes have no news, so it does nothing to them."""
    values = group(own, settings, r.VALUES)
    for state in range(settings[r.STATES]):
        value, bounded = load(values, state, 0), load(group(own, settings, r.BOUNDED), state, 0) > 0.0
        store(block, state, 0, where(bounded & (value < 0.0), 0.0, value))
    fault = ask(r.SETTLE, settings, block, stop, load(own, r.NOW, 0))
    if not fault:
        for state in range(settings[r.STATES]):
            _keep(values, state, chosen, load(block, state, 0))
        _keep(own, r.FRESH, chosen, double(1.0))
    return fault


@compiled
def _mark(settings: Pointer, block: Pointer, own: Pointer) -> None:
    """Puts the present states into the block, and notes which are empty and how large they have been."""
    for state in range(settings[r.STATES]):
        value, largest = load(group(own, settings, r.VALUES), state, 0), group(own, settings, r.LARGEST)
        empty = (load(group(own, settings, r.BOUNDED), state, 0) > 0.0) & (value <= 0.0)
        store(block, state, 0, value)
        store(block, settings[r.FIRST_EMPTY] + state, 0, where(empty, 1.0, 0.0))
        store(largest, state, 0, maximum(load(largest, state, 0), fabs(value)))


@compiled
def _prepare(settings: Pointer, block: Pointer, own: Pointer, stop: Pointer, hop: float) -> None:
    """Finds the first slope where it is not known, and the length of the next step."""
    now, fresh, rows = load(own, r.NOW, 0), load(own, r.FRESH, 0) > 0.0, at(block, settings[r.FIRST_EXCHANGED], 0)
    _mark(settings, block, own)
    if flags(fresh):
        ask(r.WATCH, settings, block, stop, now)
        _keep(own, r.LAST_SIGN, fresh, load(rows, r.SIGN, 0))
        ask(r.DERIVE, settings, block, stop, now)
        for state in range(settings[r.STATES]):
            _keep(group(own, settings, r.SLOPES), state, fresh, load(block, settings[r.FIRST_SLOPE] + state, 0))
    length = minimum(load(own, r.PROPOSED, 0), stop[r.STOP_END] - now)
    # First by the formulas of time nearby. If that shortens the step, then by their values over the shorter step.
    ahead, shortened = maximum(1e-3 * length, 16 * hop), fresh | ~fresh
    for _ in range(4 * settings[r.PACED]):
        store(rows, r.AHEAD, 0, ahead)
        ask(r.PACE, settings, block, stop, now)
        reach = maximum(load(rows, r.REACH, 0), hop)
        shortened = shortened & (reach < 0.9999 * length)
        length = where(shortened, reach, length)
        ahead = 0.5 * length
        if not flags(shortened):
            break
    store(own, r.TAKEN, 0, length)


@compiled
def _try_step(settings: Pointer, block: Pointer, own: Pointer, stop: Pointer, going: Vector, hop: float) -> Vector:
    """Gives where the step is accepted, and proposes the next."""
    error, at_edge = attempt(settings, block, own, stop)
    length, proposed, accepted = load(own, r.TAKEN, 0), load(own, r.PROPOSED, 0), going & (error <= 1.0)
    # No step meets the tolerance where a rate jumps for a state that is all but empty, so the shortest step hops
    # across. Before a jump, that moves next to nothing. If it moves much, the rate has a pole, and there is no beyond.
    shortest = going & ~accepted & (length <= hop)
    if flags(shortest):
        moved, largest = double(0.0), double(1.0)
        for state in range(settings[r.STATES]):
            moved = fma(fabs(load(group(own, settings, r.SLOPES), state, 0)), length, moved)
            largest = maximum(largest, load(group(own, settings, r.LARGEST), state, 0))
        accepted = accepted | (shortest & (moved <= 1e-3 * largest) & (error < np.inf))
        _keep(own, r.STATUS, shortest & ~accepted, double(r.STUCK))
    factor = minimum(maximum(0.9 * exp(-0.2 * log(error)), 0.2), 10.0)
    # A step that was cut short says little against the longer one that had been proposed.
    better = where(accepted & (factor > 1.0), maximum(length * factor, proposed), length * factor)
    _keep(own, r.PROPOSED, going, maximum(better, hop))
    _keep(own, r.STIFF_STEPS, going & at_edge, load(own, r.STIFF_STEPS, 0) + 1.0)
    find_terms(settings, own)
    return accepted


@compiled
def _negative_rates(settings: Pointer, block: Pointer, own: Pointer, chosen: Vector) -> Vector:
    """Of the rates that the block holds. One that tends to zero may cross it by the solver's own error."""
    largest, found = group(own, settings, r.STATE_GROUPS), chosen & ~chosen
    for process in range(settings[r.RANDOMS]):
        rate = load(block, settings[r.FIRST_AMOUNT] + process, 0)
        _keep(largest, process, chosen, maximum(load(largest, process, 0), rate))
        found = found | (chosen & (rate < -1e-6 * load(largest, process, 0)))
    return found


@compiled
def _gather_at(settings: Pointer, block: Pointer, own: Pointer, stop: Pointer, share: Vector, weight: Vector) -> None:
    _move_to(settings, block, own, share)
    store(block, settings[r.FIRST_EXCHANGED] + r.WEIGHT, 0, weight)
    ask(r.GATHER, settings, block, stop, fma(share, load(own, r.TAKEN, 0), load(own, r.NOW, 0)))


@compiled
def _gather(settings: Pointer, block: Pointer, own: Pointer, stop: Pointer, accepted: Vector, good: Vector) -> None:
    """The measures, over the good share of a step. Sums are Gauss's quadrature, and a peak is closed in on."""
    now, length = load(own, r.NOW, 0), load(own, r.TAKEN, 0)
    for n in range(len(NODES)):
        _gather_at(settings, block, own, stop, good * NODES[n], where(accepted, good * length * WEIGHTS[n], -1.0))
    for measure in range(settings[r.MEASURES]):
        row = settings[r.FIRST_GATHERED_AT] + measure
        searching, reach = accepted & (load(block, row, 0) >= now), double(1e-5)
        # The first look is close by. If the peak does not move, it is at an end of the step, as it mostly is.
        for look in range(24 * (settings[r.PEAKS] >> measure % 63 & 1)):
            if not flags(searching):
                break
            before = load(block, row, 0)
            for side in (-1.0, 1.0):
                share = minimum(maximum(fma(reach, side * good, (before - now) / length), 0.0), good)
                _gather_at(settings, block, own, stop, where(searching, share, 0.0), where(searching, 0.0, -1.0))
            searching = searching if look else searching & (fabs(load(block, row, 0) - before) > 1e-6 * good * length)
            reach = reach * 0.5 if look else double(0.17)


@compiled
def _accept(
    settings: Pointer, block: Pointer, own: Pointer, stop: Pointer, times: Pointer, saved: Pointer, accepted: Vector
) -> int:
    """Goes to the step's end, or to the first instant at which something turns, and saves on the way."""
    negative = _negative_rates(settings, block, own, accepted)
    share, turns = _first_turn(settings, block, own, stop, accepted)
    now, length, states = load(own, r.NOW, 0), load(own, r.TAKEN, 0), settings[r.STATES]
    _keep(own, r.STATUS, negative & ~turns, double(r.STUCK + BAD_RATE))
    arrives = (share == 1.0) & (length >= stop[r.STOP_END] - now)
    reached = where(arrives, stop[r.STOP_END], minimum(fma(share, length, now), stop[r.STOP_END]))
    # A save that only rounding puts before a turn waits until after it.
    before = where(turns, reached * (1 - 1e-14), reached)
    while flags(accepted & (load(own, r.NEXT_SAVE, 0) < before)):
        due = accepted & (load(own, r.NEXT_SAVE, 0) < before)
        time = where(due, load(own, r.NEXT_SAVE, 0), now)
        _move_to(settings, block, own, where(due, (time - now) / length, 0.0))
        ask(r.SAVE, settings, block, stop, time)
        _save(settings, block, own, times, saved, due)
    if settings[r.MEASURES]:
        _gather(settings, block, own, stop, accepted, where(accepted, share, 0.0))
    _move_to(settings, block, own, share)
    refilled = turns
    for state in range(states):
        _keep(group(own, settings, r.VALUES), state, accepted, load(block, state, 0))
        slopes = group(own, settings, r.SLOPES)
        _keep(slopes, state, accepted, load(slopes, 6 * states + state, 0))
        refilled = refilled | (load(block, settings[r.FIRST_EMPTY] + state, 0) * load(block, state, 0) > 0.0)
    _keep(own, r.NOW, accepted, reached)
    store(own, r.FRESH, 0, where(accepted & refilled, 1.0, 0.0))
    return _settle(settings, block, own, stop, turns) if flags(turns) else 0


@compiled
def _judge_progress(own: Pointer, going: Vector, duration: float, may_hand_over: bool) -> None:
    _keep(own, r.ATTEMPTS, going, load(own, r.ATTEMPTS, 0) + 1.0)
    due, now = going & (load(own, r.ATTEMPTS, 0) >= CHECK_EVERY), load(own, r.NOW, 0)
    if flags(due):
        needed = CHECK_EVERY * duration / (now - load(own, r.CHECKED_AT, 0))
        _keep(own, r.CRAWLING, due, where(needed > HOPELESS_ABOVE, load(own, r.CRAWLING, 0) + 1.0, 0.0))
        _keep(own, r.STATUS, due & (load(own, r.CRAWLING, 0) >= HOPELESS_CHECKS), double(r.STUCK))
        if may_hand_over:
            stiff = due & (needed > STIFF_ABOVE) & (load(own, r.STIFF_STEPS, 0) > CHECK_EVERY / 4)
            _keep(own, r.STATUS, stiff, double(r.STIFF))
        _keep(own, r.CHECKED_AT, due, now)
        _keep(own, r.ATTEMPTS, due, double(0.0))
        _keep(own, r.STIFF_STEPS, due, double(0.0))


@inlined
def _going(own: Pointer, stop: Pointer) -> Vector:
    return (load(own, r.STATUS, 0) == r.GOING) & (load(own, r.NOW, 0) < stop[r.STOP_END])


@compiled
def _enter(settings: Pointer, block: Pointer, own: Pointer, stop: Pointer, times: Pointer, saved: Pointer) -> int:
    """All that happens at a stop."""
    for number in range(settings[r.INPUTS]):
        store(block, settings[r.FIRST_INPUT] + number, 0, stop[r.STOP_HEADER + number])
    going = load(own, r.STATUS, 0) == r.GOING
    fault = _settle(settings, block, own, stop, going)
    due = going & (load(own, r.NEXT_SAVE, 0) <= stop[r.STOP_TIME])
    if flags(due) and not fault:
        ask(r.SAVE, settings, block, stop, load(own, r.NOW, 0))
        _save(settings, block, own, times, saved, due)
    return fault


def solve(
    settings: Pointer,
    block: Pointer,
    own: Pointer,
    stops: Pointer,
    times: Pointer,
    saved: Pointer,
    place: Pointer,
    hop: float,
    duration: float,
) -> int:
    """`times` are those of the saves, and then infinity. `place` has the present stop, and whether it was entered.

    With GIVEN_STEPS it returns before each step, and expects TAKEN, ENDS and TERMS to be filled for the next call.
    """
    while place[0] < settings[r.STOPS]:
        stop, fault = at(stops, 0, place[0] * (r.STOP_HEADER + settings[r.INPUTS])), 0
        if not place[1]:
            fault, place[1] = _enter(settings, block, own, stop, times, saved), 1
        elif settings[r.GIVEN_STEPS]:
            _move_to(settings, block, own, double(1.0))
            ask(r.DERIVE, settings, block, stop, load(own, r.NOW, 0) + load(own, r.TAKEN, 0))
            going = _going(own, stop)
            fault = _accept(settings, block, own, stop, times, saved, going)
            _judge_progress(own, going, duration, False)
        while not fault and flags(_going(own, stop)):
            going = _going(own, stop)
            if is_raised(pointer(settings[r.STOP], np.int64)):
                return STOPPED
            _prepare(settings, block, own, stop, hop)
            if settings[r.GIVEN_STEPS]:
                return r.NEEDS_STEP
            accepted = _try_step(settings, block, own, stop, going, hop)
            fault = _accept(settings, block, own, stop, times, saved, accepted)
            _judge_progress(own, going, duration, True)
        if fault:
            return fault
        place[0], place[1] = place[0] + 1, 0
    return 0
