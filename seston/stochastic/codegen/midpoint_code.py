"""Writes the second-order step: the midpoint leap of Anderson, Ganguly and Kurtz (2011).

The states move half a step along their mean slopes, and the rates are worked out again there. Counts are drawn only
once, so they stay whole, and each still carries all its changes.
"""

from collections.abc import Mapping

from seston.model.expressions.trees import Tree, names_in, subtrees
from seston.model.switches import switch_in
from seston.stochastic.codegen.graph import Node, apply, nan_if_not_finite, translate, truth, where
from seston.stochastic.codegen.layout import Reaction
from seston.stochastic.codegen.measure_code import write_sums
from seston.stochastic.codegen.reaction_code import copies_of_means, net_flows, varying_changes
from seston.stochastic.codegen.step_writer import StepWriter
from seston.stochastic.codegen.writer import row


def write_midpoint(
    start: StepWriter, times: Mapping[Tree, Node], length: Node, shares: Mapping[Reaction, Node]
) -> None:
    """Writes code that replaces the stored amounts and changes, which are those of the step's start.

    The processes in `shares` run for only that part of the step.
    """
    given = {**start.given, **times, **_middle_states(start), **_population_jumps(start)}
    middle = StepWriter(start.layout, start.code, given, noise=True)
    for process, share in shares.items():
        middle.rates[process] *= share
    values = {}
    for process, rate in middle.rates.items():
        # A rate such as x * (x - 1) is negative between whole numbers.
        values[process.amount] = apply("max", rate * length, 0.0) if process.random else rate * length
    values |= varying_changes(middle, start.layout.processes)
    # Where a formula has no value at the middle, the whole step falls back on its start.
    broken = truth(nan_if_not_finite(values.values()))
    values = {index: where(broken, row(index), node) for index, node in values.items()}
    start.code.store(values | copies_of_means(start, values))
    write_sums(middle, length)


def _middle_states(start: StepWriter) -> dict[Tree, Node]:
    """Gives the states that processes change, after half of the stored amounts."""
    states: dict[Tree, Node] = {}
    for name, flow in net_flows(start).items():
        held = start.names[name]
        states[name] = apply("fma", flow, 0.5, held)
        if not start.model.states[name].signed:
            # Even a step that empties a state has half of it left at its middle. Less would stop its outflow.
            states[name] = apply("max", states[name], held * 0.5)
    return states


def _population_jumps(start: StepWriter) -> dict[Tree, Node]:
    """Gives the values at the step's start of the jumps that depend on populations.

    They keep those values, or `x >= 1` would fail for the last individual.
    """
    model = start.model
    populations = {name for name, state in model.states.items() if state.population}
    acting = [*model.rate_formulas, *(measure.value for measure in model.measures.values())]
    used = model.sources(name for formula in acting for name in formula.names)
    used_lets = [let.value for name, let in model.lets.items() if name in used]
    jumps: dict[Tree, Node] = {}
    for formula in (*acting, *used_lets):
        for tree in subtrees(formula.tree):
            if switch_in(tree) is tree and model.sources(names_in(tree)) & populations:
                jumps[tree] = translate(tree, start.names)
    return jumps
