"""Writes the code that fires pulses."""

from collections.abc import Mapping

from seston.stochastic.codegen.graph import Literal, Node, apply, fold, number, poison, truth, where
from seston.stochastic.codegen.measure_code import write_before_pulses
from seston.stochastic.codegen.phases import Phases
from seston.stochastic.codegen.writer import row
from seston.stochastic.jit.sizes import BAD_PULSE, ENDLESS_PULSES

# How many times pulses may set each other off at one instant.
MAX_ROUNDS = 1000
# Probabilities that add up to one within this take all.
SLACK = 1e-12
# A change to a population that is smaller than this was meant to be zero.
ROUNDING = 1e-9


def triggers(phases: Phases) -> dict[str, Node]:
    pulses = phases.model.pulses
    return {name: truth(phases.formula(pulse.when)) for name, pulse in pulses.items() if pulse.when}


def write_pulses(phases: Phases, time: Node, timed: Mapping[str, Node], whole: Node) -> None:
    """Fires all that are due on one state, and again for the triggers that this sets off.

    `timed` says how often each timed pulse is due. It fires once in each round.
    Outcomes are tested before and after each round. With `whole`, populations stay whole numbers.
    """
    code, model, rows, layout = phases.code, phases.model, phases.rows, phases.layout

    def rounded(state: str, amount: Node) -> Node:
        return where(whole, apply("round", amount), amount) if model.states[state].population else amount

    def note_rounding(name: str, state: str, change: Node) -> None:
        if model.states[state].population and name in due:
            size, acts = (
                apply("abs", change),
                phases.names[model.pulses[name].source] > 0.0 if model.pulses[name].source else due[name],
            )
            lost = (size > ROUNDING) & (size <= 0.5)
            phases.note(("rounded", state, name), due[name] & acts & truth(whole) & lost, time)

    with code.under(f"for turn in range({MAX_ROUNDS + 1}):"):
        phases.test_outcomes(time)
        turn, conditions = Node("double(turn)"), triggers(phases)
        due = {name: turn < firings for name, firings in timed.items()}
        due |= {name: holds & truth(phases.held("armed", name)) for name, holds in conditions.items()}
        some = fold("or", due.values())
        code.store({rows["pulse", name]: due.get(name, Literal(0.0)) for name in model.pulses})
        code.line(f"fired = {code.any(some)}")
        code.store({rows["armed", name]: ~holds for name, holds in conditions.items()})
        with code.under("if not fired:"):
            code.line("break")
        due = {name: truth(phases.held("pulse", name)) for name in due}
        phases.fail_if(fold("or", due.values()) & (turn >= float(MAX_ROUNDS)), ENDLESS_PULSES, {})

        write_before_pulses(phases, time, fold("or", due.values()) & (turn < 1.0))
        values, settings = {}, []
        for mover in layout.pulses:
            for state, index in mover.changes.items():
                if index not in layout.literals:
                    values[index] = rounded(state, change := phases.formula(mover.formulas[state]))
                    note_rounding(mover.name, state, change)
            for state, target in model.pulses[mover.name].set.items():
                values[rows["set", mover.name, state]] = rounded(state, phases.formula(target))
                note_rounding(mover.name, state, phases.formula(target) - phases.names[state])
                settings += [(mover.name, state)] * (mover.name in due)
        code.store(values | {rows["before", state]: phases.names[state] for _, state in settings})
        for name, state in settings:
            value = phases.held("set", name, state)
            lowest = poison([value]) if model.states[state].signed else value + poison([value])
            phases.fail_if(due[name] & ~(lowest >= 0.0), BAD_PULSE, {})
        _write_transfers(phases, drawn=not (isinstance(whole, Literal) and whole.value == 0))
        phases.move(layout.pulses, BAD_PULSE, layout.pulse_cuts, "pulse_stoichiometry")

        changed = {state for mover in layout.pulses for state in mover.changes}
        after = {state: rounded(state, phases.names[state]) for state in sorted(changed)}
        for name, state in settings:
            moved, before, value = (
                after.get(state, phases.names[state]),
                phases.held("before", state),
                phases.held("set", name, state),
            )
            # A `set` to a fixed value may well follow a transfer that takes the state away.
            erased = apply("!=" if state in model.sources(model.pulses[name].set[state].names) else ">", moved, before)
            phases.note(("erased", state, name), due[name] & erased & apply("!=", moved, value), time)
            after[state] = where(due[name], value, moved)
        code.store({rows["state", state]: node for state, node in after.items()})


def _write_transfers(phases: Phases, drawn: bool) -> None:
    """Turns the amount of each transfer that is due from one into what it moves.

    Those from one source share a multinomial draw: each takes its part of what the ones before it have left.
    """
    code, model, rows = phases.code, phases.model, phases.rows
    transfers = {m: pulse for m in phases.layout.pulses if (pulse := model.pulses[m.name]).source}
    chances = {m: where(row(m.amount), phases.formula(pulse.probability), 0.0) for m, pulse in transfers.items()}
    code.store({rows["probability", mover.name]: chance for mover, chance in chances.items()})
    left = {pulse.source: (phases.names[pulse.source], number(1.0)) for pulse in transfers.values()}
    for mover, pulse in transfers.items():
        (held, unspent), chance = left[pulse.source], phases.held("probability", mover.name)
        phases.fail_if(~((chance >= 0.0) & (chance <= unspent + SLACK)), BAD_PULSE, {})
        share = where(chance > 0.0, where(chance >= unspent - SLACK, 1.0, chance / unspent), 0.0)
        if drawn and mover.name in model.counted_transfers:
            firings = rows["firings", mover.name]
            code.store({firings: row(firings) + row(mover.amount), rows["trials",]: held, rows["share",]: share})
        code.store({mover.amount: held * share})
        if drawn and mover.name in model.counted_transfers:
            with code.under(f"if random and {code.any((share > 0.0) & (share < 1.0))}:"):
                tables = "".join(
                    f"at(block, {n}, i), " for n in (mover.amount, rows["trials",], rows["share",], firings)
                )
                key = phases.layout.key("transfer", mover.name)
                code.line(f"invoke(draw_binomials, ({tables}work, at(replicates, 0, i), {key}))")
            code.forget_rows()
        left[pulse.source] = held - row(mover.amount), unspent - chance
