"""The fourth step rule as the step goes to zero: an empty state passes on only what flows into it."""

from seston.stochastic.jit.cuts import term_starts
from seston.stochastic.jit.lanes import Pointer, at
from seston.stochastic.jit.pipeline import inlined
from seston.stochastic.jit.sizes import NARROW, REACTION_COUNT, STATE_COUNT

# To limit one process may starve another, so the limits are found again, up to this many times.
MAX_ROUNDS = 200


@inlined
def _is_dry(block: Pointer, empty: Pointer, place: int) -> bool:
    """Tells whether a state was empty when the step began, and still is."""
    return empty[place] > 0 and block[place] <= 0


def limit_flows(
    block: Pointer, amounts: Pointer, empty: Pointer, slopes: Pointer, stoichiometry: Pointer, work: Pointer, lanes: int
) -> int:
    """Corrects the slopes in the ode solver's block, in the lanes whose bits are set in `lanes`.

    `Layout.stoichiometry` describes the table of what each process changes.
    """
    states = stoichiometry[STATE_COUNT]
    processes = stoichiometry[REACTION_COUNT]
    starts = term_starts(stoichiometry)
    gains = work
    losses = at(work, 0, states)
    scales = at(work, 0, 2 * states)
    for lane in range(NARROW):
        if not lanes >> lane & 1:
            continue
        for process in range(processes):
            scales[process] = 1.0
        for _ in range(MAX_ROUNDS):
            # Add up the flows, as they are scaled so far.
            for state in range(states):
                gains[state] = 0.0
                losses[state] = 0.0
            for process in range(processes):
                amount = amounts[process * NARROW + lane] * scales[process]
                for term in range(starts[process], starts[process + 1], 2):
                    flow = amount * block[stoichiometry[term + 1] * NARROW + lane] if amount != 0 else 0.0
                    account = losses if flow < 0 else gains
                    account[stoichiometry[term]] += abs(flow)
            # Scale down each process that takes from a dry state which loses more than it gains.
            limited = False
            for process in range(processes):
                scale = 1.0
                for term in range(starts[process], starts[process + 1], 2):
                    state = stoichiometry[term]
                    takes = amounts[process * NARROW + lane] * block[stoichiometry[term + 1] * NARROW + lane] < 0
                    dry = _is_dry(block, empty, state * NARROW + lane)
                    if takes and dry and losses[state] > gains[state] * (1 + 1e-13):
                        scale = min(scale, gains[state] / losses[state])
                        limited = True
                scales[process] *= scale
            if not limited:
                break
        for state in range(states):
            place = state * NARROW + lane
            balanced = _is_dry(block, empty, place) and gains[state] <= losses[state] * (1 + 1e-12)
            slopes[place] = 0.0 if balanced else gains[state] - losses[state]
    return 0
