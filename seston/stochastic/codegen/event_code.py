"""Writes Gillespie's direct method for one step.

Each turn of the loop gives every lane its next event. A lane that has run past the step's end idles, and
since waiting times have no memory, nothing is lost by starting afresh at the next step.
"""

from collections.abc import Mapping
from itertools import accumulate

from seston.stochastic.codegen.graph import Literal, Node, apply, fold, nan_if_not_finite, walk, where
from seston.stochastic.codegen.layout import Reaction
from seston.stochastic.codegen.measure_code import write_peaks, write_sums
from seston.stochastic.codegen.outcome_code import outcome_signs, write_outcome_tests
from seston.stochastic.codegen.pulse_code import triggers, write_pulses
from seston.stochastic.codegen.reaction_code import varying_changes
from seston.stochastic.codegen.step_writer import StepWriter
from seston.stochastic.codegen.writer import EACH_VECTOR, row
from seston.stochastic.jit.sizes import BAD_CHANGE, BAD_RATE, ENDLESS_EVENTS, EVENT_BATCH, MAX_EVENTS, STOPPED

# After this many events in one step, the loop looks up to see whether it should go on.
PATIENCE = 2**16
# The idle turns in a block's step from which sorting its lanes pays. Fitted for speed; it changes no result.
WORTH_SORTING = 400.0
# A pool of 0.3 pays for three events of 0.1, although rounding leaves it short of the last by less than this fraction.
ROUNDING = 1e-9


def write_events(writer: StepWriter, start: Node, length: Node) -> None:
    """Writes code that takes a block through one step's events. Meanwhile its lanes are sorted by how busy they are."""
    code = writer.code
    layout = writer.layout
    busy = writer.rows["busy",]
    with code.under(EACH_VECTOR):
        code.store({busy: fold("+", (row(process.amount) for process in layout.random))})
    sorted_tables = f"block, {layout.factors.stop}, replicates, at(block, {busy}, 0), lanes, work"
    code.line(f"is_sorted = invoke(sort_lanes, ({sorted_tables}, {WORTH_SORTING}))")
    with code.under(EACH_VECTOR):
        _EventLoop(writer, start, length).write()
        code.store({process.amount: Literal(0.0) for process in layout.random})
    with code.under("if is_sorted:"):
        code.line(f"invoke(sort_lanes, ({sorted_tables}, 0.0))")


class _EventLoop:
    """The code that takes one vector to the step's end."""

    def __init__(self, writer: StepWriter, start: Node, length: Node) -> None:
        self._writer = writer
        self._start = start
        self._length = length
        processes = writer.layout.random
        self._rates = [writer.rates[process] for process in processes]
        self._changes = [_changes_of(writer, process) for process in processes]
        affordable = [
            _affordable_rate(writer, rate, changes) for rate, changes in zip(self._rates, self._changes, strict=True)
        ]
        self._running_sums = list(accumulate(affordable))
        self._total_rate = self._running_sums[-1]
        # What `diagnose` needs to find in the block after a fault.
        self._evidence = {process.amount: writer.rates[process] * length for process in processes}
        self._evidence |= varying_changes(writer, processes)
        # The time from the step's start to each lane's latest event.
        self._waited = writer.held("waited")
        # The variables that hold each outcome's sign as it was last seen, a bit for each lane.
        self._seen = [f"seen_{n}" for n in range(len(writer.model.outcomes))]

    def write(self) -> None:
        writer = self._writer
        code = writer.code
        code.store({writer.rows["waited",]: Literal(0.0)})
        code.line("live = 1")
        for name in self._seen:
            code.line(f"{name} = -1")
        code.line(f"may_fail = {self._may_fail()}")
        with code.under(f"for done in range(0, 2**62, {EVENT_BATCH}):"):
            stream = f"at(replicates, 0, i), {writer.layout.key('events')}, step, part"
            code.line(f"invoke(draw, (draws, generator, {stream}, done))")
            with code.under(f"for drawn in range(0, {2 * EVENT_BATCH} * WIDTH, 2 * WIDTH):"):
                self._write_turn()
            with code.under("if not live:"):
                code.line("break")
            with code.under(f"if done and done % {PATIENCE} == 0:"):
                with code.under("if is_raised(stop):"):
                    code.line(f"return {STOPPED}")
                with code.under(f"if done % {256 * PATIENCE} == 0:"):
                    events_left = self._total_rate * (self._length - self._waited)
                    writer.fail_if(events_left > MAX_EVENTS, ENDLESS_EVENTS, self._evidence)

    def _may_fail(self) -> str:
        """Gives the source of the condition under which the rates must be checked at every event.

        Under mass action, rates that are sound at a step's start stay so, unless a constant is negative or huge.
        """
        writer = self._writer
        populations = {writer.names[name] for name, state in writer.model.states.items() if state.population}
        varying = list(walk(self._rates, lambda node: node.shared))
        is_mass_action = all(node.text in ("*", "+") or node in populations for node in varying)
        if not is_mass_action:
            return "True"
        parts = [*self._rates, *(argument for node in varying for argument in node.arguments)]
        sound = [(part >= 0.0) & (part < 1e100) for part in parts if part.shared]
        return writer.code.any(~fold("and", sound, empty=1.0))

    def _write_turn(self) -> None:
        """Gives each lane its next event, or leaves the loop if no lane has one within the step."""
        writer = self._writer
        code = writer.code
        waited = self._waited
        length = self._length
        with code.under("if may_fail:"):
            lowest_or_nan = apply("fma", fold("+", self._rates), 0.0, fold("min", self._rates))
            writer.fail_if(~(lowest_or_nan >= 0.0), BAD_RATE, self._evidence)
        wait = Node("load(draws, 0, drawn)")
        # Adding zero makes a total of -0 positive. The next event need not wait for this division.
        event_time = waited + wait / (self._total_rate + 0.0)
        live = wait < (length - waited) * self._total_rate
        code.line(f"live = {code.any(live)}")
        write_peaks(writer, self._start + waited, waited < length)
        write_sums(writer, where(live, event_time, length) - waited)
        with code.under("if not live:"):
            code.line("break")

        moved = self._states_after_event(live)
        pools = [node for state, node in moved.items() if not writer.model.states[state].population]
        if pools:
            writer.fail_if(nan_if_not_finite(pools), BAD_CHANGE, self._evidence)
        if writer.model.measures:
            # A lane whose wait only rounding keeps within the step has gathered its measures to the step's end.
            event_time = where(live, event_time, length)
        updates = {writer.rows["waited",]: event_time}
        updates |= {writer.rows["state", state]: node for state, node in moved.items()}
        code.store(updates)
        # An idle lane's state has been tested already. Its time must stay within the step.
        self._write_tests(self._start + where(waited < length, waited, 0.0))

    def _states_after_event(self, live: Node) -> dict[str, Node]:
        """Gives the states after each live lane's event: that of the first process whose sum is above the pick."""
        writer = self._writer
        pick = Node("load(draws, 0, drawn + WIDTH)") * self._total_rate
        chosen = dict(self._changes[-1])
        for index in reversed(range(len(self._changes) - 1)):
            below = pick < self._running_sums[index]
            for name in {**chosen, **self._changes[index]}:
                change = self._changes[index].get(name, Literal(0.0))
                next_change = self._changes[index + 1].get(name, Literal(0.0))
                if isinstance(change, Literal) and change.text == next_change.text:
                    continue
                chosen[name] = where(below, change, chosen.get(name, 0.0))
                writer.code.value(chosen[name])  # At once, since the processor has few registers for masks.
        moved = {}
        for name in sorted(chosen):
            state = writer.model.states[name]
            moved[name] = writer.names[name] + where(live, chosen[name], 0.0)
            if not (state.population or state.signed):
                moved[name] = where(moved[name] < 0.0, 0.0, moved[name])
        return moved

    def _write_tests(self, time: Node) -> None:
        """Tests the triggers and the outcomes after an event."""
        writer = self._writer
        code = writer.code
        if triggers(writer):
            write_pulses(writer, time, {}, Literal(1.0))
        elif writer.model.outcomes:
            # Bits are cheaper to compare than rows, and there is nothing to record until one changes.
            signs = [code.any(sign) for sign in outcome_signs(writer).values()]
            pairs = list(zip(self._seen, signs, strict=True))
            changed = " | ".join(f"{seen} ^ {sign}" for seen, sign in pairs)
            with code.under(f"if {changed}:"):
                for seen, sign in pairs:
                    code.line(f"{seen} = {sign}")
                write_outcome_tests(writer, time)


def _changes_of(writer: StepWriter, process: Reaction) -> dict[str, Node]:
    return {state: writer.formula(formula) for state, formula in process.formulas.items()}


def _affordable_rate(writer: StepWriter, rate: Node, changes: Mapping[str, Node]) -> Node:
    """Gives the rate, or zero where the event would overdraw a state."""
    factors = _factors(rate)
    for name, change in changes.items():
        state = writer.model.states[name]
        held = writer.names[name]
        # A rate in proportion to a population is zero already when its last individual is gone.
        safe_from = -1 if state.population and held in factors else 0
        if state.signed or (isinstance(change, Literal) and change.value >= safe_from):
            continue
        needed = -change if state.population else -(change * (1 - ROUNDING))
        rate = where(held < needed, 0.0, rate)
    return rate


def _factors(rate: Node) -> set[Node]:
    """Gives the nodes to which a rate is proportional."""
    factors = set()
    pending = [rate]
    while pending:
        node = pending.pop()
        if node in factors:
            continue
        factors.add(node)
        if node.text == "*":
            pending += node.arguments
        elif node.text == "/":
            pending.append(node.arguments[0])
    return factors
