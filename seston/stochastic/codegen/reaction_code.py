"""Writes the code that finds the amounts of processes, and that applies processes and pulses to the states."""

import math
from collections.abc import Mapping, Sequence

from seston.stochastic.codegen.graph import Literal, Node, apply, fold, nan_if_not_finite, truth, where
from seston.stochastic.codegen.layout import Reaction
from seston.stochastic.codegen.step_writer import StepWriter
from seston.stochastic.codegen.writer import addresses, row
from seston.stochastic.jit.sizes import BAD_CHANGE, BAD_PULSE, BAD_RATE

# The last few of a population are often overdrawn by chance, and that is sound. A step that is expected to take
# more than this fraction of a state is too long. Below it, chance overdraws twenty individuals in under 0.2 % of steps.
LARGE_FRACTION = 0.5


def varying_changes(writer: StepWriter, reactions: Sequence[Reaction]) -> dict[int, Node]:
    """Gives the changes that are not plain numbers, by the row in which they belong."""
    return {
        index: writer.formula(reaction.formulas[state])
        for reaction in reactions
        for state, index in reaction.changes.items()
        if index not in writer.layout.literals
    }


def copies_of_means(writer: StepWriter, amounts: Mapping[int, Node]) -> dict[int, Node]:
    """Gives copies of the amounts that may overdraw a guarded state, by the row in which they belong.

    The sampler overwrites amounts with counts, and an overdraw is judged by their means.
    """
    layout = writer.layout
    return {
        writer.rows["mean", process.name]: amounts[process.amount]
        for process in layout.random
        if process.amount in amounts and layout.taken_by(process) & layout.guarded.keys()
    }


def flows(writer: StepWriter, reaction: Reaction) -> dict[str, Node]:
    """Gives what a reaction's stored amount does to each state."""
    amount = row(reaction.amount)
    by_state = {}
    for state, index in reaction.changes.items():
        if index in writer.layout.literals:
            by_state[state] = amount * writer.layout.literals[index]
        else:  # A change may be 0/0 when nothing happens, as a quota is when no cells are left.
            by_state[state] = where(amount, amount * row(index), 0.0)
    return by_state


def net_flows(writer: StepWriter) -> dict[str, Node]:
    """Gives what the stored amounts of all processes do to each state. A state that none changes is left out."""
    terms: dict[str, list[Node]] = {}
    for process in writer.layout.processes:
        for state, flow in flows(writer, process).items():
            terms.setdefault(state, []).append(flow)
    return {state: fold("+", terms[state]) for state in terms}


def write_amounts(writer: StepWriter, length: Node, unless: str = "") -> None:
    """Writes code that stores each process's rate times `length`, and its changes.

    A bad rate is a fault, unless the condition whose source is `unless` holds.
    """
    layout = writer.layout
    amounts = {process.amount: rate * length for process, rate in writer.rates.items()}
    writer.code.store(amounts | copies_of_means(writer, amounts) | varying_changes(writer, layout.processes))
    if layout.random:
        means = [amounts[process.amount] for process in layout.random]
        sound = fold("min", means) + nan_if_not_finite(means) >= 0.0
        writer.fail_if(~sound, BAD_RATE, unless=unless)


def write_process_moves(writer: StepWriter, start: Node, length: Node, *, net: bool) -> None:
    """Writes code that applies the processes' stored amounts. With `net`, they may take what the same step brings."""
    code = writer.code
    layout = writer.layout
    if not _write_move(writer, layout.processes, BAD_CHANGE, net=net):
        return
    with code.under("if short:"):
        if layout.guarded:
            tables = addresses(0, layout.processes[0].amount, layout.means.start, layout.overdraws.start)
            code.line(f"invoke(judge_overdraws, ({tables}, stoichiometry, work, short))")
        _write_cut(writer, layout.processes, layout.cuts, "stoichiometry")
        _note_overdraws(writer, start, length)


def write_pulse_moves(writer: StepWriter) -> None:
    """Writes code that applies the pulses' stored amounts."""
    layout = writer.layout
    if _write_move(writer, layout.pulses, BAD_PULSE, net=False):
        with writer.code.under("if short:"):
            _write_cut(writer, layout.pulses, layout.pulse_cuts, "pulse_stoichiometry")


def _write_move(writer: StepWriter, reactions: Sequence[Reaction], reason: int, *, net: bool) -> bool:
    """Writes code that moves the lanes which overdraw no state, and sets the bits of the others in `short`.

    Tells whether the reactions change any state. If not, it writes nothing.
    """
    losses, gains = _losses_and_gains(writer, reactions)
    if not losses:
        return False
    left = {state: fold("+", [writer.names[state], *losses[state]]) for state in losses}
    moved = {state: fold("+", [left[state], *gains[state]]) for state in losses}
    balances = moved if net else left
    lowest = fold("min", (balances[state] for state in losses if losses[state]), math.inf)
    short = lowest < Literal(0.0)
    writer.fail_if(nan_if_not_finite(moved.values()), reason)
    writer.code.line(f"short = {writer.code.any(short)}")
    writer.code.store({writer.rows["state", state]: where(short, writer.names[state], moved[state]) for state in moved})
    return True


def _losses_and_gains(
    writer: StepWriter, reactions: Sequence[Reaction]
) -> tuple[dict[str, list[Node]], dict[str, list[Node]]]:
    """Sorts each state's flows by their sign. A signed state cannot be overdrawn, so all its flows count as gains."""
    losses: dict[str, list[Node]] = {state: [] for reaction in reactions for state in reaction.changes}
    gains: dict[str, list[Node]] = {state: [] for state in losses}
    for reaction in reactions:
        for state, flow in flows(writer, reaction).items():
            change = writer.layout.literals.get(reaction.changes[state])
            if writer.model.states[state].signed:
                gains[state].append(flow)
            elif not reaction.random or change is None:  # The sign is known only at run time.
                losses[state].append(apply("min", flow, 0.0))
                gains[state].append(apply("max", flow, 0.0))
            elif change < 0:
                losses[state].append(flow)
            else:
                gains[state].append(flow)
    return losses, gains


def _write_cut(writer: StepWriter, reactions: Sequence[Reaction], cuts: slice, stoichiometry: str) -> None:
    """Writes the call of `cut_back`, which moves the lanes in `short`."""
    tables = addresses(0, reactions[0].amount, cuts.start)
    counter = f"{writer.layout.key('cuts')}, step, part"
    writer.code.line(
        f"invoke(cut_back, ({tables}, {stoichiometry}, work, at(replicates, 0, i), short, {counter}, BLOCK))"
    )
    writer.code.forget_rows()


def _note_overdraws(writer: StepWriter, start: Node, length: Node) -> None:
    """Writes code that notes the large overdraws. That of a pool counts only if it has caused an outcome."""
    layout = writer.layout
    for state, outcomes in layout.guarded.items():
        fraction = writer.held("overdraw", state)
        # No shorter step would prevent what a large factor of white noise takes, so that part does not count.
        takers = [process for process in layout.noisy if state in layout.taken_by(process)]
        if takers:
            factors = [writer.held("factor", taker.name) for taker in takers]
            fraction /= fold("max", [Literal(1.0), *factors])
        process = writer.held("overdrawer", state)
        for name in outcomes:
            happened = fraction > LARGE_FRACTION
            if name:
                happened &= truth(writer.formula(writer.model.outcomes[name].test))
                happened &= writer.held("outcome", name) >= math.inf
            writer.note_incident(("overdrawn", state, name), happened, start, fraction / length, process)
