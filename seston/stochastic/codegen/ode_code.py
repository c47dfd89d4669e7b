"""Writes the routine through which the ode solver sees a model. `ode_rows` lists what it can be asked."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_

from seston.model.expressions.curves import Curve
from seston.model.expressions.operations import COMPARISONS
from seston.model.expressions.trees import Call, Tree, call
from seston.stochastic.codegen.graph import Literal, Node, apply, fold, number, poison, translate, truth, walk, where
from seston.stochastic.codegen.layout import Layout
from seston.stochastic.codegen.measure_code import measured_values, write_latest, write_peaks, write_sums
from seston.stochastic.codegen.phases import Phases
from seston.stochastic.codegen.pulse_code import triggers, write_pulses
from seston.stochastic.codegen.writer import Hoisted, Writer, row
from seston.stochastic.jit import ode_rows as ode

# What the routine is given beside its block, as one array. Arrays come with their element's type.
ARRAYS = {
    "work": "float64",
    "replicates": "uint64",
    "keys": "uint64",
    "stoichiometry": "int64",
    "pulse_stoichiometry": "int64",
}
ARGUMENTS = (*ARRAYS, "cut_back", "limit_flows", "nan_on_failure")
SIGNATURE = ("int64", "float64*", "int64*")


@dataclass(frozen=True)
class OdeSource:
    routine: str
    # Works out what depends only on constants.
    preparation: str
    # The solver's settings that describe the block.
    settings: dict[int, int]
    # The columns of the table of stops that the block takes, in their order.
    inputs: list[tuple[str, ...]]
    shared_constants: slice


def write_ode(layout: Layout) -> OdeSource:
    model, rows = layout.model, layout.rows
    hoisted = Hoisted(rows)
    code, exchanged = Writer(hoisted, narrow=True), rows.span("exchanged", map(str, range(ode.EXCHANGED_ROWS)))
    firsts = {f"first_{kind}": rows.span(kind, model.states).start for kind in ("slope", "empty")}
    firsts["first_saved"], shared = (
        rows.span("saved", map(str, range(len(model.recorded)))).start,
        rows.span("constant", layout.shared_constants),
    )
    lines = ["day_of_year", *(name for name, forcing in model.forcing.items() if forcing.file)]
    switches = {
        each: ("switch", str(n)) for n, each in enumerate(layout.switches.places) if each in layout.switches.named
    }
    due = {name: ("due", name) for name, pulse in model.pulses.items() if not pulse.when}
    inputs = [
        ("time",),
        *((kind, name) for kind in ("base", "trend") for name in lines),
        *switches.values(),
        *due.values(),
    ]
    firsts["first_input"] = rows.span("input", map(" ".join, inputs)).start

    def given_input(*key: str) -> Node:
        return row(rows["input", " ".join(key)])

    constants: dict[Tree, Node] = {
        name: Node(row(rows["constant", name]).text, shared=True)
        for name in (*layout.per_replicate_constants, *layout.shared_constants)
    }
    # The solver's trial states may dip below zero, where rates were never meant to be evaluated.
    bounded = {
        name: row(rows["state", name])
        for name, state in model.states.items()
        if not (state.signed or model.ode_below_zero)
    }

    def phases_at(time: Node) -> Phases:
        given: dict[Tree, Node] = {
            "t": time,
            **constants,
            **{name: apply("max", x, 0.0) for name, x in bounded.items()},
        }
        offset = time - given_input("time")
        given |= {name: apply("fma", given_input("trend", name), offset, given_input("base", name)) for name in lines}
        return Phases(layout, code, given | {each: given_input(*key) for each, key in switches.items()}, noise=False)

    time, instant = row(exchanged.start + ode.T), row(exchanged.start + ode.TIME)
    phases, ahead = phases_at(time), row(exchanged.start + ode.AHEAD)
    amounts = {mover.amount: rate for mover, rate in phases.rates.items()} | phases.changes(layout.processes)
    conditions = [*phases.outcome_signs().values(), *phases.outcomes_met().values(), *triggers(phases).values()]
    conditions += [value for _, value in measured_values(phases)]
    empty = {name: truth(phases.held("empty", name)) for name in bounded}

    for n, name in enumerate(ARGUMENTS):
        code.line(
            f"{name} = pointer(arguments[{n}], numpy.{ARRAYS[name]})" if name in ARRAYS else f"{name} = arguments[{n}]"
        )
    code.line("i, boundary, step, part = 0, 0, 0, 0")
    with code.under(f"if task == {ode.DERIVE}:"):
        code.store(amounts)
        flows = [phases.flows(mover) for mover in layout.processes]
        slopes = {name: fold("+", (flow[name] for flow in flows if name in flow)) for name in model.states}
        code.store({rows["slope", name]: slope for name, slope in slopes.items()})
        drained = fold("min", (where(empty[n] & (x <= 0.0), slopes[n], 0.0) for n, x in bounded.items())) < 0.0
        with code.under(f"if {(lanes := code.any(drained & ~truth(poison(slopes.values()))))}:"):
            tables = "".join(
                f"at(block, {n}, 0), " for n in (0, layout.amounts.start, firsts["first_empty"], firsts["first_slope"])
            )
            code.line(f"invoke(limit_flows, ({tables}stoichiometry, work, {lanes}))")
    with code.under(f"if task == {ode.WATCH}:"):
        compared = [node for node in walk([*conditions, *amounts.values()], _is_shared) if node.text in COMPARISONS]
        signs = [*compared, *((x < 0.0) & ~empty[name] for name, x in bounded.items())]
        # One number that changes when any of them does.
        code.store(
            {
                exchanged.start + ode.SIGN: fold(
                    "+", (where(s, math.sqrt(n + math.pi), 0.0) for n, s in enumerate(signs))
                )
            }
        )
    with code.under(f"if task == {ode.LIMIT_STEP}:"):
        formulas, soon = [*model.rate_formulas, *model.conditions], [phases_at(time + ahead * n) for n in (1.0, 2.0)]
        reaches = list(_reaches(layout.switches.curved_parts(formulas), [phases, *soon]))
        code.store({exchanged.start + ode.REACH: fold("min", [Literal(math.inf), *reaches]) * ahead})
    with code.under(f"if task == {ode.SAVE}:"):
        code.store(dict(enumerate(phases.recorded(), firsts["first_saved"])))
    with code.under(f"if task == {ode.APPLY_EVENTS}:"):
        if model.pulses:
            write_pulses(phases, instant, {name: given_input(*key) for name, key in due.items()}, Literal(0.0))
            code.store({rows["input", " ".join(key)]: Literal(0.0) for key in due.values()})
        else:
            phases.test_outcomes(instant)
        write_latest(phases)
    with code.under(f"if task == {ode.GATHER}:"):
        # A lane that takes no step has a negative weight.
        write_peaks(phases, instant, (weight := row(exchanged.start + ode.WEIGHT)) >= 0.0)
        write_sums(phases, weight)
    sizes = {
        "states": len(model.states),
        "randoms": 0 if model.ode_below_zero else len(layout.random),
        "inputs": len(inputs),
        "quantities": len(model.recorded),
        "measures": len(model.measures),
        "first_gathered_at": rows["gathered at", next(iter(model.measures))] if model.measures else 0,
        "peaks": reduce(or_, (measure.is_peak << n % 63 for n, measure in enumerate(model.measures.values())), 0),
    }
    watched = any(not outcome.once_present for outcome in model.outcomes.values()) or triggers(phases) or model.measures
    choices = {"paced": int(bool(reaches)), "watched": int(bool(watched))}
    settings = firsts | sizes | choices | {"exchanged": exchanged.start, "first_amount": layout.amounts.start}
    names = {"exchanged": "first_exchanged", "paced": "limits_step", "randoms": "random_processes"}
    places = {getattr(ode, names.get(name, name).upper()): value for name, value in settings.items()}
    return OdeSource(code.source("task, block, arguments"), hoisted.writer.source("block, i"), places, inputs, shared)


def _is_shared(node: Node) -> bool:
    return node.shared


def _reaches(parts: Iterable[Call], instants: Sequence[Phases]) -> Iterator[Node]:
    """How far a step may go, so as not to pass over something in a formula of time.

    It looks at three evenly spaced instants, and gives multiples of their spacing.
    The error of a step shows nothing of a day that lies wholly between the instants at which it looks.
    """
    for part in parts:
        bends = part.operation not in ("sin", "cos", "tan", "exp", "tanh")
        watched: list[Tree]
        if isinstance(part.operation, Curve):  # One stretch between two of its points at a time.
            counted = Curve(part.operation.x, tuple(map(float, range(len(part.operation.x)))), hold=False)
            watched, bends = [call(counted, part.arguments[0])], False
        else:
            watched = [call("-", part.arguments[0], other) for other in part.arguments[1:]] or [part.arguments[0]]
        for tree in watched:
            now, soon, later = (number(translate(tree, phases.names)) for phases in instants)
            if bends:  # The step goes just past the next root of a parabola, unless it is there already.
                curve = (later - soon * 2.0 + now) * 0.5
                slope = soon - now - curve
                root = apply("sqrt", slope * slope - curve * now * 4.0)
                term = (slope + where(slope < 0.0, -root, root)) * -0.5
                yield from (where(ahead > 1e-3, ahead * (1 + 1e-6), math.inf) for ahead in (term / curve, now / term))
            else:
                room = apply("abs", now) * 0.5 + 1.0 if part.operation in ("exp", "tanh") else Literal(math.pi / 4)
                yield room / apply("abs", soon - now)
