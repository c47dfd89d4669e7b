"""The fourth step rule: applies a step to the replicates whose processes would overdraw a state.

That is rare, so it is done one replicate at a time, from tables that serve any model.
"""

import math

from seston.stochastic.jit.lanes import Pointer, at, compiled, load, store
from seston.stochastic.jit.sizes import BLOCK, POPULATION, SIGNED_POOL, WIDTH
from seston.stochastic.sampling.generators import philox, uniform_of

# Rows of the work table, each as long as there are states or processes, whichever is more.
SHARE, LEFT, GAINED, REMAINDER, LIMITER, NEED = range(6)


@compiled
def _grant(
    process: int, lane: Pointer, amounts: Pointer, ledger: Pointer, left: Pointer, gained: Pointer, stride: int
) -> bool:
    """Gives a process one more event, if every state can afford it."""
    states = ledger[0]
    first, last = ledger[3 + states + process], ledger[4 + states + process]
    for term in range(first, last, 2):
        if left[ledger[term]] + lane[ledger[term + 1] * stride] < 0 and ledger[3 + ledger[term]] != SIGNED_POOL:
            return False
    for term in range(first, last, 2):
        change = lane[ledger[term + 1] * stride]
        (left if change < 0 else gained)[ledger[term]] += change
    amounts[process * stride] += 1
    return True


@compiled
def _cut_one(
    lane: Pointer, amounts: Pointer, cuts: Pointer, ledger: Pointer, work: Pointer, luck: float, stride: int
) -> None:
    states, processes, counted = ledger[0], ledger[1], ledger[2]
    size = max(states, processes)
    share, left, gained = at(work, 0, SHARE * size), at(work, 0, LEFT * size), at(work, 0, GAINED * size)
    remainder, limiter, need = (at(work, 0, REMAINDER * size), at(work, 0, LIMITER * size), at(work, 0, NEED * size))

    for state in range(states):
        share[state], left[state], gained[state] = 0.0, lane[state * stride], 0.0
    for process in range(processes):
        for term in range(ledger[3 + states + process], ledger[4 + states + process], 2):
            flow = amounts[process * stride] * lane[ledger[term + 1] * stride]
            share[ledger[term]] -= flow if flow < 0 else 0.0
    for state in range(states):
        overdrawn = share[state] > left[state] and ledger[3 + state] != SIGNED_POOL
        share[state] = left[state] / share[state] if overdrawn else 1.0
        cuts[state * stride] += overdrawn

    for process in range(processes):
        first, last = ledger[3 + states + process], ledger[4 + states + process]
        amount, least = amounts[process * stride], 1.0
        limiter[process] = -1
        for term in range(first, last, 2):
            change = lane[ledger[term + 1] * stride]
            if amount * change < 0 and share[ledger[term]] < least:
                least, limiter[process], need[process] = share[ledger[term]], ledger[term], -change
        amount *= least
        # The share was rounded: without the allowance, 49 × (1/49) would lose a whole event.
        whole = amount if process >= counted or amount >= 2.0**52 else float(math.floor(amount * (1 + 2.0**-52)))
        amounts[process * stride], remainder[process] = whole, amount - whole
        for term in range(first, last, 2):
            flow = whole * lane[ledger[term + 1] * stride] if whole != 0 else 0.0
            (left if flow < 0 else gained)[ledger[term]] += flow

    for state in range(states):
        if share[state] < 1 and ledger[3 + state] == POPULATION:
            # Systematic sampling: each process rounds up with the chance of its remainder, whatever its
            # place, and the roundings add up. The second pass hands out what mixed event sizes left over.
            luck = (luck + 0.6180339887498949) % 1
            position, spare = luck, 0.0
            for process in range(counted):
                if limiter[process] == state and remainder[process] > 0:
                    spare += remainder[process] * need[process]
                    position += remainder[process]
                    if position >= 1:
                        position -= 1
                        if _grant(process, lane, amounts, ledger, left, gained, stride):
                            spare -= need[process]
                            remainder[process] = 0
            for turn in range(counted):
                process = (turn + int(luck * 2**40)) % counted
                wanting = limiter[process] == state and remainder[process] > 0 and need[process] < spare + 1e-6
                if wanting and _grant(process, lane, amounts, ledger, left, gained, stride):
                    spare -= need[process]

    for state in range(states):
        # What rounding leaves of an emptied state, of either sign, is nothing.
        emptied = ledger[3 + state] != SIGNED_POOL and left[state] < (share[state] < 1) * 4e-16 * lane[state * stride]
        lane[state * stride] = (0.0 if emptied else left[state]) + gained[state]


def cut_back(
    block: Pointer,
    amounts: Pointer,
    cuts: Pointer,
    ledger: Pointer,
    work: Pointer,
    replicates: Pointer,
    overdrawn: int,
    key: int,
    step: int,
    part: int,
    stride: int,
) -> int:
    """Updates the flagged lanes of one vector. `Layout.ledger` describes the ledger, and `stride` is a row's length."""
    high, low, _, _ = philox(key, load(replicates, 0, 0), step, part, 0)
    store(work, 0, 0, uniform_of(high << 32 | low))
    for i in range(WIDTH):  # No vector is wider.
        if overdrawn >> i & 1:
            _cut_one(at(block, 0, i), at(amounts, 0, i), at(cuts, 0, i), ledger, at(work, 1, 0), work[i], stride)
    return 0


def judge_overdraws(
    block: Pointer, amounts: Pointer, means: Pointer, found: Pointer, ledger: Pointer, work: Pointer, overdrawn: int
) -> int:
    """For one vector, before it is cut. `found` gets a row for each state, and then another for each.

    The first has the share of the state that the processes were expected to take, or zero if they do not overdraw it.
    The second has the process that was expected to take most.
    """
    states, processes, counted = ledger[0], ledger[1], ledger[2]
    asked, most = work, at(work, 0, states)
    for i in range(WIDTH):
        for state in range(states):
            found[state * BLOCK + i], asked[state], most[state] = 0.0, 0.0, 0.0
        for process in range(processes * (overdrawn >> i & 1)):
            for term in range(ledger[3 + states + process], ledger[4 + states + process], 2):
                state, amount, change = ledger[term], amounts[process * BLOCK + i], block[ledger[term + 1] * BLOCK + i]
                if amount * change < 0:
                    mean = -change * (means[process * BLOCK + i] if process < counted else amount)
                    asked[state] -= amount * change
                    found[state * BLOCK + i] += mean
                    if mean > most[state]:
                        most[state], found[(states + state) * BLOCK + i] = mean, process
        for state in range(states):
            held = block[state * BLOCK + i]
            found[state * BLOCK + i] = found[state * BLOCK + i] / held if asked[state] > held > 0 else 0.0
    return 0
