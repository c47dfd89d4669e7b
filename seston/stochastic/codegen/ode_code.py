"""Writes the routine that the `ode` method calls. Its lanes are instants of one replicate."""

from seston.model.expressions.curves import Curve
from seston.model.expressions.operations import COMPARISONS
from seston.model.expressions.trees import Tree
from seston.stochastic.codegen.graph import Literal, Lookup, Node, apply, fold, poison, truth, walk
from seston.stochastic.codegen.layout import Layout
from seston.stochastic.codegen.phases import Phases
from seston.stochastic.codegen.pulse_code import triggers, write_pulses
from seston.stochastic.codegen.writer import Writer
from seston.stochastic.jit.sizes import BAD_CHANGE, EMPTIED

ARGUMENTS = {
    "task": "int64", "block": "float64*", "work": "float64*", "replicates": "uint64*", "keys": "uint64*",
    "pulse_ledger": "int64*", "cut_back": "int64",
}  # fmt: skip
DERIVE, PROBE, SETTLE, SWITCH = range(4)


def lines_of(layout: Layout) -> list[str]:
    """The inputs that are straight lines between two stops of the solver."""
    return ["day_of_year", *(name for name, forcing in layout.model.forcing.items() if forcing.file)]


def write_ode(layout: Layout) -> tuple[str, dict[str, slice]]:
    """The source, and the rows through which Python talks to it."""
    model, rows, code = layout.model, layout.rows, Writer()
    spans = {kind: rows.span(kind, model.states) for kind in ("slope", "empty")}
    spans |= {kind: rows.span(kind, lines_of(layout)) for kind in ("base", "trend")}
    spans |= {"saved": rows.span("saved", model.saved), "shared": rows.span("constant", layout.shared_constants)}

    def held(*key: str, shared: bool = False) -> Node:
        return Node(f"load(block, {rows[key]}, i)", shared=shared)

    time, instant = held("t", shared=True), held("time")
    offset = time - held("origin", shared=True)
    given: dict[Tree, Node] = {
        name: held("constant", name, shared=True) for name in (*layout.own_constants, *layout.shared_constants)
    }
    spans["given switch"] = rows.span("given switch", map(str, range(len(layout.switches.places))))
    given |= {each: held("given switch", str(n), shared=True) for n, each in enumerate(layout.switches.places)}
    for name in lines_of(layout):
        given[name] = held("base", name, shared=True) + held("trend", name, shared=True) * offset
    # The solver's trial states may dip below zero, where rates were never meant to be evaluated.
    bounded = [name for name, state in model.states.items() if not state.signed]
    given |= {name: apply("max", held("state", name), 0.0) for name in bounded}
    phases = Phases(layout, code, given | {"t": time}, noise=False)
    amounts = {mover.amount: rate for mover, rate in phases.rates.items()} | phases.changes(layout.processes)
    met, conditions = phases.outcomes_met(), triggers(phases)
    code.line("i, boundary, step, part, lenient = 0, 0, 0, 0, 0")

    with code.under(f"if task <= {PROBE}:"):
        code.store(amounts)
        with code.under(f"if task == {DERIVE}:"):
            flows = [phases.flows(mover) for mover in layout.processes]
            slopes = {name: fold("+", (flow[name] for flow in flows if name in flow)) for name in model.states}
            code.store({rows["slope", name]: slope for name, slope in slopes.items()})
            phases.fail_if(poison(slopes.values()), BAD_CHANGE, {})
            drained = (truth(held("empty", s)) & (held("state", s) <= 0.0) & (slopes[s] < 0.0) for s in bounded)
            phases.fail_if(fold("or", drained), EMPTIED, {})
            code.line("return 0")
        news = [phases.outcome_news(instant)]
        news += [apply("==", holds, held("armed", name)) for name, holds in conditions.items()]
        news += [(held("state", name) < 0.0) & ~held("empty", name) for name in bounded]
        saved = {rows["saved", name]: phases.names[name] for name in model.saved}
        code.store(saved | {rows["news",]: fold("or", news)})
    with code.under(f"if task == {SETTLE}:"):
        if model.pulses:
            timed = {name: held("due", name) for name, pulse in model.pulses.items() if not pulse.when}
            write_pulses(phases, instant, timed, Literal(0.0))
        else:
            phases.test_outcomes(instant)
    switches = _switches([*amounts.values(), *met.values(), *conditions.values()])
    spans["switch"] = rows.span("switch", map(str, range(len(switches))))
    if switches:
        with code.under(f"if task == {SWITCH}:"):
            code.store(dict(enumerate(switches, spans["switch"].start)))
    return code.source(", ".join(ARGUMENTS)), spans


def _switches(roots: list[Node]) -> list[Node]:
    """Values that depend on time alone and change exactly where some formula jumps or bends."""
    found = []
    for node in walk(roots):
        if node.shared and node.text in (*COMPARISONS, "floor", "ceil", "round"):
            found.append(node)
        elif node.shared and isinstance(node, Lookup):
            knots = (-1e300, *node.curve.x)
            found.append(Lookup(Curve(knots, tuple(map(float, range(len(knots)))), hold=True), *node.arguments))
        elif node.shared and node.text in ("//", "%"):
            found.append(apply("//", *node.arguments))
        elif node.shared and node.text in ("min", "max", "abs"):
            found.append(apply("<", *(*node.arguments, Literal(0.0))[:2]))
    return found
