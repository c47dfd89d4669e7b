"""Writes Gillespie's direct method for one vector of replicates and one step.

Each turn of the loop gives every lane its next event. A lane that has run past the step's end idles, and
since waiting times have no memory, nothing is lost by starting afresh at the next step.
"""

import math
from itertools import accumulate

from seston.stochastic.graph import Literal, Node, apply, fold, poison, where
from seston.stochastic.phases import Phases
from seston.stochastic.pulse_code import triggers, write_pulses
from seston.stochastic.sizes import BAD_CHANGE, BAD_RATE, ENDLESS_EVENTS, MAX_EVENTS, STOPPED

# After this many events in one step, the loop looks up to see whether it should go on.
PATIENCE = 2**16


def write_events(phases: Phases, start: Node, length: Node) -> None:
    code, layout, rows, model = phases.code, phases.layout, phases.rows, phases.model
    waited = phases.held("waited")
    code.line("generator = seed_xoshiro(keys[1], load(replicates, 0, i), step, part)")
    code.store({rows["waited",]: Literal(0.0)})
    with code.under("for event in range(1, 2**62):"):
        code.line("first, generator = xoshiro(generator)")
        code.line("second, generator = xoshiro(generator)")
        rates = [phases.rates[mover] for mover in layout.random]
        evidence = {mover.amount: phases.rates[mover] * length for mover in layout.random}
        evidence |= phases.changes(layout.random)
        changes = [{state: phases.formula(f) for state, f in mover.formulas.items()} for mover in layout.random]
        sums = list(accumulate(_affordable(phases, *pair) for pair in zip(rates, changes, strict=True)))
        total = sums[-1]
        phases.fail_if(~(fold("min", rates) + poison([fold("+", rates)]) >= 0.0), BAD_RATE, evidence)

        # Adding zero makes a total of -0 positive.
        now = waited - apply("log_ordinary", Node("uniform_of(first)")) / (total + 0.0)
        fires = now < length
        with code.under(f"if not {code.any(fires)}:"):
            code.line("break")
        with code.under(f"if event % {PATIENCE} == 0:"):
            with code.under("if is_raised(stop):"):
                code.line(f"return {STOPPED}")
            with code.under(f"if event % {256 * PATIENCE} == 0:"):
                phases.fail_if(total * (length - now) > MAX_EVENTS, ENDLESS_EVENTS, evidence)

        pick = where(fires, Node("uniform_of(second)") * total, math.inf)
        # From the last to the first, so that the first sum above the pick has the last word.
        chosen: dict[str, Node] = {}
        for index in reversed(range(len(sums))):
            below = pick < sums[index]
            for state in {**chosen, **changes[index]}:
                chosen[state] = where(below, changes[index].get(state, 0.0), chosen.get(state, 0.0))
        moved = {state: phases.names[state] + chosen[state] for state in sorted(chosen)}
        if pools := [node for state, node in moved.items() if not model.states[state].population]:
            phases.fail_if(poison(pools), BAD_CHANGE, evidence)
        code.store({rows["waited",]: now} | {rows["state", state]: node for state, node in moved.items()})

        # An idle lane's state has been tested already. With no time, it cannot pass an `after` now.
        time = start + waited
        if any(outcome.after for outcome in model.outcomes.values()):
            time = where(waited < length, time, math.nan)
        if triggers(phases):
            write_pulses(phases, time, {}, Literal(1.0))
        else:
            phases.test_outcomes(time)


def _affordable(phases: Phases, rate: Node, changes: dict[str, Node]) -> Node:
    """The rate, or zero where the event would overdraw a state."""
    for state, change in changes.items():
        if not (phases.model.states[state].signed or (isinstance(change, Literal) and change.value >= 0)):
            rate = where(phases.names[state] < -change, 0.0, rate)
    return rate
