"""The fourth step rule: applies a step to the replicates whose processes would overdraw a state.

That is rare, so it is done one replicate at a time, from tables that serve any model. `Layout.stoichiometry` describes
the table of what each process changes. In these functions, `lane`, `amounts` and `cuts` point to one replicate's
column of a block, and `stride` is the length of that block's rows.
"""

import math

from seston.stochastic.jit.lanes import Pointer, at, load, store
from seston.stochastic.jit.pipeline import compiled, inlined
from seston.stochastic.jit.sizes import (
    BLOCK,
    COUNTED_REACTIONS,
    FIRST_KIND,
    POPULATION,
    REACTION_COUNT,
    SIGNED_POOL,
    STATE_COUNT,
    WIDTH,
)
from seston.stochastic.sampling.generators import philox, uniform_of

# The rows of the work table, each as long as there are states or processes, whichever is more.
# For each state: the fraction of the demand that it can meet, what is left of it, and what it gains.
AFFORDABLE, LEFT, GAINED = range(3)
# For each process: the part of an event that was rounded off, the state that limits it, and what one event takes of it.
REMAINDER, LIMITER, NEED = range(3, 6)

# Adding this again and again, modulo one, spreads numbers evenly.
GOLDEN_RATIO = 0.6180339887498949


@inlined
def _work_row(work: Pointer, stoichiometry: Pointer, row: int) -> Pointer:
    return at(work, 0, row * max(stoichiometry[STATE_COUNT], stoichiometry[REACTION_COUNT]))


@inlined
def term_starts(stoichiometry: Pointer) -> Pointer:
    """Gives the table of where each process's terms begin. A term has two entries: a state's row, and its change's."""
    return at(stoichiometry, 0, FIRST_KIND + stoichiometry[STATE_COUNT])


@inlined
def _find_affordable(
    lane: Pointer, amounts: Pointer, cuts: Pointer, stoichiometry: Pointer, work: Pointer, stride: int
) -> None:
    """Finds which fraction of the demand each state can meet, and counts a cut where that is not all."""
    affordable = _work_row(work, stoichiometry, AFFORDABLE)
    left = _work_row(work, stoichiometry, LEFT)
    gained = _work_row(work, stoichiometry, GAINED)
    starts = term_starts(stoichiometry)
    demand = affordable  # One row holds first the one, and then the other.
    for state in range(stoichiometry[STATE_COUNT]):
        demand[state] = 0.0
        left[state] = lane[state * stride]
        gained[state] = 0.0
    for process in range(stoichiometry[REACTION_COUNT]):
        for term in range(starts[process], starts[process + 1], 2):
            flow = amounts[process * stride] * lane[stoichiometry[term + 1] * stride]
            demand[stoichiometry[term]] -= flow if flow < 0 else 0.0
    for state in range(stoichiometry[STATE_COUNT]):
        overdrawn = demand[state] > left[state] and stoichiometry[FIRST_KIND + state] != SIGNED_POOL
        affordable[state] = left[state] / demand[state] if overdrawn else 1.0
        cuts[state * stride] += overdrawn


@inlined
def _scale_down(lane: Pointer, amounts: Pointer, stoichiometry: Pointer, work: Pointer, stride: int) -> None:
    """Scales each process to what its scarcest state can afford, rounds counts down, and books the flows."""
    affordable = _work_row(work, stoichiometry, AFFORDABLE)
    left = _work_row(work, stoichiometry, LEFT)
    gained = _work_row(work, stoichiometry, GAINED)
    remainder = _work_row(work, stoichiometry, REMAINDER)
    limiter = _work_row(work, stoichiometry, LIMITER)
    need = _work_row(work, stoichiometry, NEED)
    starts = term_starts(stoichiometry)
    for process in range(stoichiometry[REACTION_COUNT]):
        first, last = starts[process], starts[process + 1]
        amount = amounts[process * stride]
        scale = 1.0
        limiter[process] = -1
        for term in range(first, last, 2):
            state = stoichiometry[term]
            change = lane[stoichiometry[term + 1] * stride]
            if amount * change < 0 and affordable[state] < scale:
                scale = affordable[state]
                limiter[process] = state
                need[process] = -change
        amount *= scale
        if process >= stoichiometry[COUNTED_REACTIONS] or amount >= 2.0**52:
            granted = amount
        else:
            # The scale was rounded: without the allowance, 49 × (1/49) would lose a whole event.
            granted = float(math.floor(amount * (1 + 2.0**-52)))
        amounts[process * stride] = granted
        remainder[process] = amount - granted
        for term in range(first, last, 2):
            flow = granted * lane[stoichiometry[term + 1] * stride] if granted != 0 else 0.0
            account = left if flow < 0 else gained
            account[stoichiometry[term]] += flow


@compiled
def _grant_event(
    process: int, lane: Pointer, amounts: Pointer, stoichiometry: Pointer, work: Pointer, stride: int
) -> bool:
    """Gives a process one more event, if every state can afford it. Tells whether it did."""
    left = _work_row(work, stoichiometry, LEFT)
    gained = _work_row(work, stoichiometry, GAINED)
    starts = term_starts(stoichiometry)
    first, last = starts[process], starts[process + 1]
    for term in range(first, last, 2):
        state = stoichiometry[term]
        change = lane[stoichiometry[term + 1] * stride]
        if left[state] + change < 0 and stoichiometry[FIRST_KIND + state] != SIGNED_POOL:
            return False
    for term in range(first, last, 2):
        change = lane[stoichiometry[term + 1] * stride]
        account = left if change < 0 else gained
        account[stoichiometry[term]] += change
    amounts[process * stride] += 1
    return True


@inlined
def _hand_out_remainders(
    state: int, lane: Pointer, amounts: Pointer, stoichiometry: Pointer, work: Pointer, uniform: float, stride: int
) -> None:
    """Hands out the individuals of one population that rounding down has left, by systematic sampling.

    Each process rounds up with the probability of its remainder, whatever its place, and the roundings add up.
    The second pass hands out what mixed event sizes left over.
    """
    remainder = _work_row(work, stoichiometry, REMAINDER)
    limiter = _work_row(work, stoichiometry, LIMITER)
    need = _work_row(work, stoichiometry, NEED)
    counted = stoichiometry[COUNTED_REACTIONS]
    position = uniform
    spare = 0.0
    for process in range(counted):
        if limiter[process] == state and remainder[process] > 0:
            spare += remainder[process] * need[process]
            position += remainder[process]
            if position >= 1:
                position -= 1
                if _grant_event(process, lane, amounts, stoichiometry, work, stride):
                    spare -= need[process]
                    remainder[process] = 0
    for turn in range(counted):
        process = (turn + int(uniform * 2**40)) % counted
        wanting = limiter[process] == state and remainder[process] > 0 and need[process] < spare + 1e-6
        if wanting and _grant_event(process, lane, amounts, stoichiometry, work, stride):
            spare -= need[process]


@compiled
def _cut_one(
    lane: Pointer, amounts: Pointer, cuts: Pointer, stoichiometry: Pointer, work: Pointer, uniform: float, stride: int
) -> None:
    """Cuts back one replicate's amounts, and applies them to its states."""
    affordable = _work_row(work, stoichiometry, AFFORDABLE)
    left = _work_row(work, stoichiometry, LEFT)
    gained = _work_row(work, stoichiometry, GAINED)
    _find_affordable(lane, amounts, cuts, stoichiometry, work, stride)
    _scale_down(lane, amounts, stoichiometry, work, stride)
    for state in range(stoichiometry[STATE_COUNT]):
        if affordable[state] < 1 and stoichiometry[FIRST_KIND + state] == POPULATION:
            uniform = (uniform + GOLDEN_RATIO) % 1
            _hand_out_remainders(state, lane, amounts, stoichiometry, work, uniform, stride)
    for state in range(stoichiometry[STATE_COUNT]):
        # What rounding leaves of an emptied state, of either sign, is nothing.
        residue = 4e-16 * lane[state * stride] if affordable[state] < 1 else 0.0
        emptied = stoichiometry[FIRST_KIND + state] != SIGNED_POOL and left[state] < residue
        kept = 0.0 if emptied else left[state]
        lane[state * stride] = kept + gained[state]


def cut_back(
    block: Pointer,
    amounts: Pointer,
    cuts: Pointer,
    stoichiometry: Pointer,
    work: Pointer,
    replicates: Pointer,
    overdrawn: int,
    key: int,
    step: int,
    part: int,
    stride: int,
) -> int:
    """Applies the step to the lanes of one vector whose bits are set in `overdrawn`."""
    high, low, _, _ = philox(key, load(replicates, 0, 0), step, part, 0)
    uniforms = work
    store(uniforms, 0, 0, uniform_of(high << 32 | low))
    table = at(work, 1, 0)
    for i in range(WIDTH):  # No vector is wider.
        if overdrawn >> i & 1:
            _cut_one(at(block, 0, i), at(amounts, 0, i), at(cuts, 0, i), stoichiometry, table, uniforms[i], stride)
    return 0


def judge_overdraws(
    block: Pointer,
    amounts: Pointer,
    means: Pointer,
    verdicts: Pointer,
    stoichiometry: Pointer,
    work: Pointer,
    overdrawn: int,
) -> int:
    """Finds how much of each overdrawn state the processes were expected to take, in one vector before it is cut.

    `verdicts` gets two tables with a row for each state. The first has the fraction of the state that the processes
    were expected to take, or zero if they do not overdraw it. The second has the process expected to take most.
    """
    states = stoichiometry[STATE_COUNT]
    starts = term_starts(stoichiometry)
    expected = verdicts
    largest_taker = at(verdicts, states, 0)
    demand = work
    largest_mean = at(work, 0, states)
    for i in range(WIDTH):
        for state in range(states):
            expected[state * BLOCK + i] = 0.0
            demand[state] = 0.0
            largest_mean[state] = 0.0
        if not overdrawn >> i & 1:
            continue
        for process in range(stoichiometry[REACTION_COUNT]):
            amount = amounts[process * BLOCK + i]
            mean_amount = means[process * BLOCK + i] if process < stoichiometry[COUNTED_REACTIONS] else amount
            for term in range(starts[process], starts[process + 1], 2):
                state = stoichiometry[term]
                change = block[stoichiometry[term + 1] * BLOCK + i]
                if amount * change < 0:
                    mean = -change * mean_amount
                    demand[state] -= amount * change
                    expected[state * BLOCK + i] += mean
                    if mean > largest_mean[state]:
                        largest_mean[state] = mean
                        largest_taker[state * BLOCK + i] = process
        for state in range(states):
            held = block[state * BLOCK + i]
            expected[state * BLOCK + i] = expected[state * BLOCK + i] / held if demand[state] > held > 0 else 0.0
    return 0
