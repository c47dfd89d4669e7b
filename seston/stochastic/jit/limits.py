"""The fourth step rule as the step goes to zero: an empty state passes on only what flows into it."""

from seston.stochastic.jit.lanes import Pointer, at
from seston.stochastic.jit.sizes import NARROW


def limit_flows(
    block: Pointer, amounts: Pointer, empty: Pointer, slopes: Pointer, ledger: Pointer, work: Pointer, lanes: int
) -> int:
    """Corrects the slopes of the flagged lanes of the ode solver's block. `Layout.ledger` describes the ledger."""
    states, processes = ledger[0], ledger[1]
    gains, losses, shares = work, at(work, 0, states), at(work, 0, 2 * states)
    for lane in range(NARROW):
        if not lanes >> lane & 1:
            continue
        for process in range(processes):
            shares[process] = 1.0
        for _ in range(200):
            for state in range(states):
                gains[state], losses[state] = 0.0, 0.0
            for process in range(processes):
                amount = amounts[process * NARROW + lane] * shares[process]
                for term in range(ledger[3 + states + process], ledger[4 + states + process], 2):
                    flow = amount * block[ledger[term + 1] * NARROW + lane] if amount != 0 else 0.0
                    (losses if flow < 0 else gains)[ledger[term]] += abs(flow)
            limited = False
            for process in range(processes):
                least = 1.0
                for term in range(ledger[3 + states + process], ledger[4 + states + process], 2):
                    state = ledger[term]
                    takes = amounts[process * NARROW + lane] * block[ledger[term + 1] * NARROW + lane] < 0
                    dry = empty[state * NARROW + lane] > 0 and block[state * NARROW + lane] <= 0
                    if takes and dry and losses[state] > gains[state] * (1 + 1e-13):
                        least, limited = min(least, gains[state] / losses[state]), True
                shares[process] *= least
            if not limited:
                break
        for state in range(states):
            dry = empty[state * NARROW + lane] > 0 and block[state * NARROW + lane] <= 0
            balanced = dry and gains[state] <= losses[state] * (1 + 1e-12)
            slopes[state * NARROW + lane] = 0.0 if balanced else gains[state] - losses[state]
    return 0
