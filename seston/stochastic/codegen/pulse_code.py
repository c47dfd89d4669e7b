"""Writes the code that fires pulses."""

from collections.abc import Mapping

from seston.stochastic.codegen.graph import Literal, Node, apply, fold, nan_if_not_finite, number, truth, where
from seston.stochastic.codegen.layout import Reaction
from seston.stochastic.codegen.measure_code import write_before_pulses
from seston.stochastic.codegen.outcome_code import write_outcome_tests
from seston.stochastic.codegen.reaction_code import write_pulse_moves
from seston.stochastic.codegen.step_writer import StepWriter
from seston.stochastic.codegen.writer import addresses, row
from seston.stochastic.jit.sizes import BAD_PULSE, ENDLESS_PULSES

# How many times pulses may set each other off at one instant.
MAX_ROUNDS = 1000
# Probabilities that add up to one within this take all.
SLACK = 1e-12
# A change to a population that is smaller than this was meant to be zero.
ROUNDING = 1e-9


def triggers(writer: StepWriter) -> dict[str, Node]:
    """Gives the condition of each pulse that has one."""
    pulses = writer.model.pulses
    return {name: truth(writer.formula(pulse.when)) for name, pulse in pulses.items() if pulse.when}


def write_pulses(writer: StepWriter, time: Node, timed: Mapping[str, Node], whole: Node) -> None:
    """Writes code that fires all pulses that are due on one state, and again for the triggers that this sets off.

    `timed` says how often each timed pulse is due. It fires once in each round.
    Outcomes are tested before and after each round. With `whole`, populations stay whole numbers.
    """
    with writer.code.under(f"for turn in range({MAX_ROUNDS + 1}):"):
        turn = Node("double(turn)")
        write_outcome_tests(writer, time)
        due = _write_choice(writer, turn, timed)
        any_due = fold("or", due.values())
        writer.fail_if(any_due & (turn >= float(MAX_ROUNDS)), ENDLESS_PULSES)
        write_before_pulses(writer, time, any_due & (turn < 1.0))
        _Round(writer, time, due, whole).write()


def _write_choice(writer: StepWriter, turn: Node, timed: Mapping[str, Node]) -> dict[str, Node]:
    """Writes code that stores which pulses are due, arms the triggers, and leaves the loop if no pulse is due.

    Gives, for each pulse that can be due here, the lanes in which it is.
    """
    code = writer.code
    conditions = triggers(writer)
    due = {name: turn < firings for name, firings in timed.items()}
    due |= {name: holds & truth(writer.held("armed", name)) for name, holds in conditions.items()}
    code.store({writer.rows["pulse", name]: due.get(name, Literal(0.0)) for name in writer.model.pulses})
    code.line(f"fired = {code.any(fold('or', due.values()))}")
    code.store({writer.rows["armed", name]: ~holds for name, holds in conditions.items()})
    with code.under("if not fired:"):
        code.line("break")
    return {name: truth(writer.held("pulse", name)) for name in due}


class _Round:
    """The code of one round, in which the pulses that are due act on the same state."""

    def __init__(self, writer: StepWriter, time: Node, due: Mapping[str, Node], whole: Node) -> None:
        self._writer = writer
        self._time = time
        self._due = due
        self._whole = whole
        # Each `set` that can happen here, as the pulse and the state.
        self._sets = [
            (pulse.name, state)
            for pulse in writer.layout.pulses
            if pulse.name in due
            for state in writer.model.pulses[pulse.name].set
        ]

    def write(self) -> None:
        never_whole = isinstance(self._whole, Literal) and self._whole.value == 0
        self._write_values()
        self._write_checks_of_sets()
        _write_transfers(self._writer, drawn=not never_whole)
        write_pulse_moves(self._writer)
        self._write_final_states()

    def _write_values(self) -> None:
        """Stores the changes, the values to set, and the states that will be set, before any state moves."""
        writer = self._writer
        values = {}
        for pulse in writer.layout.pulses:
            for state, index in pulse.changes.items():
                if index not in writer.layout.literals:
                    change = writer.formula(pulse.formulas[state])
                    values[index] = self._rounded(state, change)
                    self._note_rounding(pulse.name, state, change)
            for state, expression in writer.model.pulses[pulse.name].set.items():
                target = writer.formula(expression)
                values[writer.rows["set", pulse.name, state]] = self._rounded(state, target)
                self._note_rounding(pulse.name, state, target - writer.names[state])
        for _, state in self._sets:
            values[writer.rows["before", state]] = writer.names[state]
        writer.code.store(values)

    def _write_checks_of_sets(self) -> None:
        """Fails where a state would be set to a value that is not finite, or that is negative and may not be."""
        for name, state in self._sets:
            value = self._writer.held("set", name, state)
            checked = nan_if_not_finite([value])
            if not self._writer.model.states[state].signed:
                checked = value + checked
            self._writer.fail_if(self._due[name] & ~(checked >= 0.0), BAD_PULSE)

    def _write_final_states(self) -> None:
        """Rounds the populations that have moved, and then applies each `set`."""
        writer = self._writer
        model = writer.model
        changed = {state for pulse in writer.layout.pulses for state in pulse.changes}
        after = {state: self._rounded(state, writer.names[state]) for state in sorted(changed)}
        for name, state in self._sets:
            moved = after.get(state, writer.names[state])
            before = writer.held("before", state)
            value = writer.held("set", name, state)
            # A `set` to a fixed value may well follow a transfer that takes the state away.
            uses_state = state in model.sources(model.pulses[name].set[state].names)
            erased = apply("!=" if uses_state else ">", moved, before)
            happened = self._due[name] & erased & apply("!=", moved, value)
            writer.note_incident(("erased", state, name), happened, self._time)
            after[state] = where(self._due[name], value, moved)
        writer.code.store({writer.rows["state", state]: node for state, node in after.items()})

    def _rounded(self, state: str, amount: Node) -> Node:
        if not self._writer.model.states[state].population:
            return amount
        return where(self._whole, apply("round", amount), amount)

    def _note_rounding(self, name: str, state: str, change: Node) -> None:
        """Notes an incident where a pulse's change to a population is rounded to nothing."""
        writer = self._writer
        if not writer.model.states[state].population or name not in self._due:
            return
        source = writer.model.pulses[name].source
        acts = writer.names[source] > 0.0 if source else self._due[name]
        size = apply("abs", change)
        lost = (size > ROUNDING) & (size <= 0.5)
        writer.note_incident(("rounded", state, name), self._due[name] & acts & truth(self._whole) & lost, self._time)


def _write_transfers(writer: StepWriter, drawn: bool) -> None:
    """Writes code that turns the amount of each transfer that is due from one into what it moves.

    Those from one source share a multinomial draw: each takes its part of what the ones before it have left.
    """
    model = writer.model
    transfers = [pulse for pulse in writer.layout.pulses if model.pulses[pulse.name].source]
    probabilities = {}
    for transfer in transfers:
        probability = writer.formula(model.pulses[transfer.name].probability)
        probabilities[writer.rows["probability", transfer.name]] = where(row(transfer.amount), probability, 0.0)
    writer.code.store(probabilities)

    # For each source: what is left of it, and of the probability of one.
    left: dict[str, tuple[Node, Node]] = {}
    for transfer in transfers:
        source = model.pulses[transfer.name].source
        held, unspent = left.get(source, (writer.names[source], number(1.0)))
        probability = writer.held("probability", transfer.name)
        writer.fail_if(~((probability >= 0.0) & (probability <= unspent + SLACK)), BAD_PULSE)
        takes_all = probability >= unspent - SLACK
        fraction = where(probability > 0.0, where(takes_all, 1.0, probability / unspent), 0.0)
        if drawn and transfer.name in model.counted_transfers:
            _write_binomial_amount(writer, transfer, held, fraction)
        else:
            writer.code.store({transfer.amount: held * fraction})
        left[source] = (held - row(transfer.amount), unspent - probability)


def _write_binomial_amount(writer: StepWriter, transfer: Reaction, trials: Node, probability: Node) -> None:
    """Writes code that stores a transfer's mean amount, and in a random run replaces that by a count."""
    code = writer.code
    firings = writer.rows["firings", transfer.name]
    trials_row = writer.rows["trials",]
    probability_row = writer.rows["share",]
    code.store({firings: row(firings) + row(transfer.amount), trials_row: trials, probability_row: probability})
    code.store({transfer.amount: trials * probability})
    with code.under(f"if random and {code.any((probability > 0.0) & (probability < 1.0))}:"):
        tables = addresses(transfer.amount, trials_row, probability_row, firings)
        key = writer.layout.key("transfer", transfer.name)
        code.line(f"invoke(draw_binomials, ({tables}, work, at(replicates, 0, i), {key}))")
    code.forget_rows()
