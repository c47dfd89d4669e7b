"""Writes Gillespie's direct method for one step.

Each turn of the loop gives every lane its next event. A lane that has run past the step's end idles, and
since waiting times have no memory, nothing is lost by starting afresh at the next step.
"""

from itertools import accumulate

from seston.stochastic.codegen.graph import Literal, Node, apply, fold, poison, walk, where
from seston.stochastic.codegen.measure_code import write_peaks, write_sums
from seston.stochastic.codegen.phases import Phases
from seston.stochastic.codegen.pulse_code import triggers, write_pulses
from seston.stochastic.codegen.writer import EACH_VECTOR, row
from seston.stochastic.jit.sizes import BAD_CHANGE, BAD_RATE, ENDLESS_EVENTS, EVENT_BATCH, MAX_EVENTS, STOPPED

# After this many events in one step, the loop looks up to see whether it should go on.
PATIENCE = 2**16
# The idle turns in a block's step from which sorting its lanes pays. Fitted for speed; it changes no result.
WORTH_SORTING = 400.0
# A pool of 0.3 pays for three events of 0.1, although rounding leaves it short of the last by less than this share.
ROUNDING = 1e-9


def write_events(phases: Phases, start: Node, length: Node) -> None:
    code, layout, busy = phases.code, phases.layout, phases.rows["busy",]
    with code.under(EACH_VECTOR):
        code.store({busy: fold("+", (row(mover.amount) for mover in layout.random))})
    lanes = f"block, {layout.carried}, replicates, at(block, {busy}, 0), lanes, work"
    code.line(f"is_sorted = invoke(sort_lanes, ({lanes}, {WORTH_SORTING}))")
    with code.under(EACH_VECTOR):
        _write_turns(phases, start, length)
        code.store({mover.amount: Literal(0.0) for mover in layout.random})
    with code.under("if is_sorted:"):
        code.line(f"invoke(sort_lanes, ({lanes}, 0.0))")


def _write_turns(phases: Phases, start: Node, length: Node) -> None:
    """Takes one vector to the step's end."""
    code, layout, rows = phases.code, phases.layout, phases.rows
    rates = [phases.rates[mover] for mover in layout.random]
    changes = [{state: phases.formula(f) for state, f in mover.formulas.items()} for mover in layout.random]
    sums = list(accumulate(_affordable(phases, *pair) for pair in zip(rates, changes, strict=True)))
    evidence = {mover.amount: phases.rates[mover] * length for mover in layout.random} | phases.changes(layout.random)
    waited, total = phases.held("waited"), sums[-1]

    code.store({rows["waited",]: Literal(0.0)})
    code.line("live = 1")
    for name in _seen(phases):
        code.line(f"{name} = -1")
    code.line(f"may_fail = {'True' if (doubt := _doubt(phases)) is None else code.any(doubt)}")
    with code.under(f"for done in range(0, 2**62, {EVENT_BATCH}):"):
        stream = f"at(replicates, 0, i), {layout.key('events')}, step, part"
        code.line(f"invoke(draw, (draws, generator, {stream}, done))")
        with code.under(f"for drawn in range(0, {2 * EVENT_BATCH} * WIDTH, 2 * WIDTH):"):
            with code.under("if may_fail:"):
                phases.fail_if(~(apply("fma", fold("+", rates), 0.0, fold("min", rates)) >= 0.0), BAD_RATE, evidence)
            wait = Node("load(draws, 0, drawn)")
            # Adding zero makes a total of -0 positive. The next event need not wait for this division.
            now, live = waited + wait / (total + 0.0), wait < (length - waited) * total
            code.line(f"live = {code.any(live)}")
            write_peaks(phases, start + waited, waited < length)
            write_sums(phases, where(live, now, length) - waited)
            with code.under("if not live:"):
                code.line("break")
            moved = _fire(phases, live, Node("load(draws, 0, drawn + WIDTH)") * total, sums, changes)
            if pools := [node for state, node in moved.items() if not phases.model.states[state].population]:
                phases.fail_if(poison(pools), BAD_CHANGE, evidence)
            # A lane whose wait only rounding keeps within the step has gathered its measures to the step's end.
            now = where(live, now, length) if phases.model.measures else now
            code.store({rows["waited",]: now} | {rows["state", state]: node for state, node in moved.items()})
            # An idle lane's state has been tested already. Its time must stay within the step.
            _write_tests(phases, start + where(waited < length, waited, 0.0))
        with code.under("if not live:"):
            code.line("break")
        with code.under(f"if done and done % {PATIENCE} == 0:"):
            with code.under("if is_raised(stop):"):
                code.line(f"return {STOPPED}")
            with code.under(f"if done % {256 * PATIENCE} == 0:"):
                phases.fail_if(total * (length - waited) > MAX_EVENTS, ENDLESS_EVENTS, evidence)


def _fire(phases: Phases, live: Node, pick: Node, sums: list[Node], changes: list[dict[str, Node]]) -> dict[str, Node]:
    """The states after each live lane's event: that of the first process whose sum is above the pick."""
    chosen = dict(changes[-1])
    for index in reversed(range(len(sums) - 1)):
        below = pick < sums[index]
        for state in {**chosen, **changes[index]}:
            own, following = (each.get(state, Literal(0.0)) for each in changes[index : index + 2])
            if not (isinstance(own, Literal) and own.text == following.text):
                chosen[state] = where(below, own, chosen.get(state, 0.0))
                phases.code.value(chosen[state])  # At once, since the processor has few registers for masks.
    moved = {state: phases.names[state] + where(live, chosen[state], 0.0) for state in sorted(chosen)}
    bounded = [name for name, state in phases.model.states.items() if not (state.population or state.signed)]
    return moved | {state: where(moved[state] < 0.0, 0.0, moved[state]) for state in bounded if state in moved}


def _seen(phases: Phases) -> list[str]:
    """The variables that hold each outcome's sign as it was last seen, a bit for each lane."""
    return [f"seen_{n}" for n in range(len(phases.model.outcomes))]


def _write_tests(phases: Phases, time: Node) -> None:
    if triggers(phases):
        write_pulses(phases, time, {}, Literal(1.0))
    elif phases.model.outcomes:
        # Bits are cheaper to compare than rows, and there is no news until one turns.
        signs = dict(zip(_seen(phases), map(phases.code.any, phases.outcome_signs().values()), strict=True))
        with phases.code.under(f"if {' | '.join(f'{name} ^ {sign}' for name, sign in signs.items())}:"):
            for name, sign in signs.items():
                phases.code.line(f"{name} = {sign}")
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
            rate = where(held < -(change if kind.population else change * (1 - ROUNDING)), 0.0, rate)
    return rate
