"""Writes Gillespie's direct method for one vector of replicates and one step.

Each turn of the loop gives every lane its next event. A lane that has run past the step's end idles, and
since waiting times have no memory, nothing is lost by starting afresh at the next step.
"""

from itertools import accumulate

from seston.stochastic.graph import Literal, Node, apply, fold, poison, walk, where
from seston.stochastic.phases import Phases
from seston.stochastic.pulse_code import triggers, write_pulses
from seston.stochastic.sizes import BAD_CHANGE, BAD_RATE, ENDLESS_EVENTS, EVENT_BATCH, MAX_EVENTS, STOPPED

# After this many events in one step, the loop looks up to see whether it should go on.
PATIENCE = 2**16


def write_events(phases: Phases, start: Node, length: Node) -> None:
    code, layout, rows, model = phases.code, phases.layout, phases.rows, phases.model
    waited = phases.held("waited")
    code.store({rows["waited",]: Literal(0.0), rows["live",]: Literal(1.0)})
    code.line("live = 2**WIDTH - 1")
    may_fail = "True" if (doubt := _doubt(phases)) is None else code.any(doubt)
    code.line(f"may_fail = {may_fail}")
    with code.under("for event in range(2**62):"):
        code.line(f"drawn = at(draws, 0, (event & {EVENT_BATCH - 1}) * 2 * WIDTH)")
        with code.under(f"if event & {EVENT_BATCH - 1} == 0:"):
            stream = f"at(replicates, 0, i), {layout.key('events')}, step, part"
            code.line(f"invoke(draw, (draws, generator, {stream}, event))")
        rates = [phases.rates[mover] for mover in layout.random]
        evidence = {mover.amount: phases.rates[mover] * length for mover in layout.random}
        evidence |= phases.changes(layout.random)
        changes = [{state: phases.formula(f) for state, f in mover.formulas.items()} for mover in layout.random]
        sums = list(accumulate(_affordable(phases, *pair) for pair in zip(rates, changes, strict=True)))
        total = sums[-1]
        with code.under("if may_fail:"):
            phases.fail_if(~(apply("fma", fold("+", rates), 0.0, fold("min", rates)) >= 0.0), BAD_RATE, evidence)

        # Adding zero makes a total of -0 positive.
        now = waited + Node("load(drawn, 0, 0)") / (total + 0.0)
        # Through a branch, which the processor predicts, the next event need not wait for that division.
        with code.under(f"if {code.any(now < length)} != live:"):
            code.line(f"live = {code.any(now < length)}")
            code.store({rows["live",]: now < length})
            with code.under("if not live:"):
                code.line("break")
        fires = phases.held("live") > 0.0
        with code.under(f"if (event + 1) & {PATIENCE - 1} == 0:"):
            with code.under("if is_raised(stop):"):
                code.line(f"return {STOPPED}")
            with code.under(f"if (event + 1) & {256 * PATIENCE - 1} == 0:"):
                phases.fail_if(total * (length - now) > MAX_EVENTS, ENDLESS_EVENTS, evidence)

        pick = Node("load(drawn, 0, WIDTH)") * total
        # From the last to the first, so that the first sum above the pick has the last word.
        chosen = dict(changes[-1])
        for index in reversed(range(len(sums) - 1)):
            below = pick < sums[index]
            for state in {**chosen, **changes[index]}:
                own, following = (each.get(state, Literal(0.0)) for each in changes[index : index + 2])
                if not (isinstance(own, Literal) and own.text == following.text):
                    chosen[state] = where(below, own, chosen.get(state, 0.0))
        moved = {s: where(fires, phases.names[s] + chosen[s], phases.names[s]) for s in sorted(chosen)}
        if pools := [node for state, node in moved.items() if not model.states[state].population]:
            phases.fail_if(poison(pools), BAD_CHANGE, evidence)
        code.store({rows["waited",]: now} | {rows["state", state]: node for state, node in moved.items()})

        # An idle lane's state has been tested already. It goes back to the start, so as not to pass an `after`.
        time = start + where(waited < length, waited, 0.0)
        if triggers(phases):
            write_pulses(phases, time, {}, Literal(1.0))
        else:
            phases.test_outcomes(time)


def _doubt(phases: Phases) -> Node | None:
    """Under mass action, rates that are sound at a step's start stay so, unless a constant is negative.

    Gives whether one is, or None where some rate has another form, and must be checked at every event.
    """
    counts = {phases.names[name] for name, state in phases.model.states.items() if state.population}
    rates = [phases.rates[mover] for mover in phases.layout.random]
    varying = list(walk(rates, lambda node: node.shared))
    if not all(node.text in ("*", "+") or node in counts for node in varying):
        return None
    constants = [part for part in (*rates, *(part for node in varying for part in node.arguments)) if part.shared]
    return ~fold("and", [(constant >= 0.0) & (constant < 1e100) for constant in constants] or [Literal(1.0)])


def _affordable(phases: Phases, rate: Node, changes: dict[str, Node]) -> Node:
    """The rate, or zero where the event would overdraw a state."""
    factors = [rate]
    for node in factors:
        factors += [part for part in node.arguments[: {"*": 2, "/": 1}.get(node.text, 0)] if part not in factors]
    for state, change in changes.items():
        kind, held = phases.model.states[state], phases.names[state]
        # A rate in proportion to a population is zero already when its last individual is gone.
        safe_from = -1 if kind.population and held in factors else 0
        if not (kind.signed or (isinstance(change, Literal) and change.value >= safe_from)):
            rate = where(held < -change, 0.0, rate)
    return rate
