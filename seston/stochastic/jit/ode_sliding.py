"""Stands between the ode solver and a model's routine, for a replicate that slides along thresholds.

The solver sees a model whose flow is smooth while it slides, and a crossing where the sliding ends. Conditions see the
replicate exactly on its surfaces. Rates, saves and measures get their mean over the sides, as ever shorter steps would.

All lanes hold the same replicate. `ode_slide_rows` describes the array `slide`.
"""

import numpy as np

from seston.stochastic.jit import ode_rows as ode
from seston.stochastic.jit import ode_slide_rows as rows
from seston.stochastic.jit.lanes import Pointer
from seston.stochastic.jit.ode_mixing import (
    MARGIN,
    ask,
    balance,
    first_to_let_go,
    floats,
    go_to_corner,
    integers,
    mix_rows,
    mixed_speed,
    pin,
    pin_side,
    read,
    setting,
    weight_of,
    write,
    write_mixed_slopes,
)
from seston.stochastic.jit.ode_surfaces import has_strayed, review
from seston.stochastic.jit.pipeline import compiled

# A share this far past zero or one ends a step. That is well past the margin by which the review then judges it.
LETS_GO = 10 * MARGIN
# A step may go on until a share is this far past zero or one. It is chosen.
OVERSHOOT = 1e-3
# Pulses and surfaces may set each other off, and are given this many turns at one instant.
TURNS = 3


@compiled
def _watch(block: Pointer, slide: Pointer) -> None:
    """Finds SIGN, which also changes when a surface lets go or is strayed from, or an empty state is drained."""
    needs_review = first_to_let_go(slide, LETS_GO) != rows.FREE
    for leader in range(slide[rows.IN_RATES]):
        if integers(slide, rows.SURFACE)[leader] == leader and has_strayed(block, slide, leader):
            needs_review = True
    for gate in range(slide[rows.FIRST_GATE], slide[rows.IN_RATES]):
        is_empty = read(block, slide[rows.FIRST_GAP] + gate) == 0
        if is_empty and integers(slide, rows.SURFACE)[gate] == rows.FREE and mixed_speed(slide, gate) < 0:
            needs_review = True
    pin(block, slide, True)
    ask(ode.WATCH, block, slide)
    if needs_review:
        write(block, setting(slide, ode.FIRST_EXCHANGED) + ode.SIGN, np.nan)  # That differs from every sign.


@compiled
def _move_by(block: Pointer, slide: Pointer, length: float) -> None:
    """Takes the block's states and time along the slopes, and keeps in MIXED what they were."""
    states = setting(slide, ode.STATES)
    write_mixed_slopes(block, slide)
    for state in range(states):
        floats(slide, rows.MIXED)[state] = read(block, state)
        write(block, state, read(block, state) + length * read(block, setting(slide, ode.FIRST_SLOPE) + state))
    time_row = setting(slide, ode.FIRST_EXCHANGED) + ode.T
    write(block, time_row, read(block, time_row) + length)


@compiled
def _limit_step(block: Pointer, slide: Pointer) -> None:
    """Finds REACH, which ends near where a surface would let go. A state that is held shows the solver no change."""
    exchanged = setting(slide, ode.FIRST_EXCHANGED)
    ask(ode.LIMIT_STEP, block, slide)
    if not slide[rows.HOLDING]:
        return
    shares = floats(slide, rows.SHARE)
    shares_now = floats(slide, rows.EARLIER_SHARE)
    for leader in range(slide[rows.IN_RATES]):
        shares_now[leader] = shares[leader]
    ahead = max(1e-3 * read(block, exchanged + ode.AHEAD), 16 * floats(slide, rows.SHORTEST_STEP)[0])
    _move_by(block, slide, ahead)
    balance(block, slide)
    for state in range(setting(slide, ode.STATES)):
        write(block, state, floats(slide, rows.MIXED)[state])

    reach = read(block, exchanged + ode.REACH)
    for rank in range(slide[rows.HOLDING]):
        leader = integers(slide, rows.ORDER)[rank]
        change = shares[leader] - shares_now[leader]
        room = 1 - shares_now[leader] if change > 0 else shares_now[leader]
        if change != 0:
            reach = min(reach, (room + OVERSHOOT) * ahead / abs(change))
    write(block, exchanged + ode.REACH, reach)


@compiled
def _gather(block: Pointer, slide: Pointer) -> None:
    """Gathers the measures at each corner, for its share of the time."""
    row = setting(slide, ode.FIRST_EXCHANGED) + ode.WEIGHT
    weight = read(block, row)
    if weight < 0:
        return
    for corner in range(slide[rows.HOLDING] + 1):
        if weight_of(slide, corner) > 0:
            write(block, row, weight * weight_of(slide, corner))
        else:
            write(block, row, -1.0)
        go_to_corner(block, slide, corner)
        ask(ode.GATHER, block, slide)


@compiled
def _note_sides(block: Pointer, slide: Pointer) -> None:
    """Notes on which side of each free threshold a step begins."""
    for threshold in range(slide[rows.IN_RATES]):
        gap = read(block, slide[rows.FIRST_GAP] + threshold)
        if integers(slide, rows.SURFACE)[threshold] == rows.FREE and gap != 0:
            floats(slide, rows.COMES_FROM)[threshold] = 1.0 if gap > 0 else -1.0


@compiled
def _pin_arrivals(block: Pointer, slide: Pointer) -> bool:
    """Has formulas see the replicate just across each surface at which it arrives. Tells whether there is any."""
    comes_from = floats(slide, rows.COMES_FROM)
    arrives = False
    for rank in range(slide[rows.HOLDING]):
        leader = integers(slide, rows.ORDER)[rank]
        if comes_from[leader] != 0:
            pin_side(block, slide, leader, -comes_from[leader])
            comes_from[leader] = 0.0
            arrives = True
    return arrives


@compiled
def _apply_events(block: Pointer, slide: Pointer) -> int:
    """Applies the events, and reviews the surfaces before and after.

    Conditions first see a replicate that arrives as just across its threshold, as it is under every method.
    """
    review(block, slide)
    for turn in range(TURNS):
        pin(block, slide, False)
        arrives = _pin_arrivals(block, slide)
        fault = ask(ode.APPLY_EVENTS, block, slide)
        if fault:
            return fault
        is_pinned = review(block, slide)
        if not is_pinned or (turn and not arrives):
            break
    mix_rows(rows.NOTE_LATEST, block, slide, slide[rows.FIRST_LATEST], setting(slide, ode.MEASURES))
    return 0


def answer(task: int, block: Pointer, slide: Pointer) -> int:
    """Does one of the tasks of a model's routine."""
    if task == ode.APPLY_EVENTS:
        return _apply_events(block, slide)
    if task == ode.WATCH_RATES:
        pin(block, slide, True)
        return ask(task, block, slide)
    balance(block, slide)
    if task == ode.DERIVE:
        write_mixed_slopes(block, slide)
    elif task == ode.WATCH:
        _watch(block, slide)
    elif task == ode.LIMIT_STEP:  # That is asked at the start of each step.
        _note_sides(block, slide)
        _limit_step(block, slide)
    elif task == ode.SAVE:
        mix_rows(task, block, slide, setting(slide, ode.FIRST_SAVED), setting(slide, ode.QUANTITIES))
    elif task == ode.GATHER:
        _gather(block, slide)
    return 0
