"""Writes the second-order step: the midpoint leap of Anderson, Ganguly and Kurtz (2011).

The states move half a step along their mean slopes, and the rates are worked out again there. Counts are drawn only
once, so they stay whole, and each still carries all its changes.
"""

from collections.abc import Mapping

from seston.model.expressions.trees import Tree, names_in, subtrees
from seston.model.switches import switch_in
from seston.stochastic.codegen.graph import Node, apply, fold, poison, translate, truth, where
from seston.stochastic.codegen.measure_code import write_sums
from seston.stochastic.codegen.phases import Phases
from seston.stochastic.codegen.writer import row


def write_midpoint(start: Phases, times: Mapping[Tree, Node], length: Node) -> None:
    """Replaces the stored amounts and changes, which are those of the step's start."""
    layout, model = start.layout, start.model
    flows, states = [start.flows(mover) for mover in layout.processes], dict[Tree, Node]()
    for name, state in model.states.items():
        held = start.names[name]
        if own := [flow[name] for flow in flows if name in flow]:
            # Even a step that empties a state has half of it left at its middle. Less would stop its outflow.
            middle = apply("fma", fold("+", own), 0.5, held)
            states[name] = middle if state.signed else apply("max", middle, held * 0.5)
    middle_phases = Phases(layout, start.code, {**start.given, **times, **states, **_jumps(start)}, noise=True)
    values = {}
    for mover, rate in middle_phases.rates.items():
        # A rate such as x * (x - 1) is negative between whole numbers.
        amount = apply("max", rate * length, 0.0) if mover.random else rate * length
        values[mover.amount] = amount
    values |= middle_phases.changes(layout.processes)
    # Where a formula has no value at the middle, the whole step falls back on its start.
    broken = truth(poison(values.values()))
    values = {index: where(broken, row(index), node) for index, node in values.items()}
    start.code.store(values | start.means(values))
    write_sums(middle_phases, length)


def _jumps(start: Phases) -> dict[Tree, Node]:
    """The jumps that depend on populations keep their values, or `x >= 1` would fail for the last individual."""
    model = start.model
    counted = {name for name, state in model.states.items() if state.population}
    acting = [*model.rate_formulas, *(measure.value for measure in model.measures.values())]
    used = model.sources(name for formula in acting for name in formula.names)
    formulas = [*acting, *(let.value for name, let in model.lets.items() if name in used)]
    jumps = (tree for formula in formulas for tree in subtrees(formula.tree) if switch_in(tree) is tree)
    return {tree: translate(tree, start.names) for tree in jumps if model.sources(names_in(tree)) & counted}
