"""Writes the routine through which the ode solver sees a model. `ode_rows` lists what it can be asked."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from seston.model.expressions.curves import Curve
from seston.model.expressions.operations import COMPARISONS
from seston.model.expressions.trees import Call, Tree, call
from seston.model.thresholds import position_of, thresholds_in
from seston.stochastic.codegen.graph import (
    Literal,
    Node,
    apply,
    fold,
    nan_if_not_finite,
    number,
    translate,
    truth,
    walk,
    where,
)
from seston.stochastic.codegen.layout import Layout
from seston.stochastic.codegen.measure_code import measured_values, write_latest, write_peaks, write_sums
from seston.stochastic.codegen.outcome_code import outcome_signs, outcomes_met, write_outcome_tests
from seston.stochastic.codegen.pulse_code import triggers, write_pulses
from seston.stochastic.codegen.reaction_code import net_flows, varying_changes
from seston.stochastic.codegen.step_writer import StepWriter
from seston.stochastic.codegen.writer import Hoisted, Writer, addresses, row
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
# Where a state is rounded to a whole number above this, each jump is too small a share of it to stop for. It is chosen.
FINE_STAIRS = 1000.0
SIGNATURE = ("int64", "float64*", "int64*")
PREPARATION_SIGNATURE = ("float64*", "int64")


@dataclass(frozen=True)
class OdeSource:
    """The source of a model's routine for the ode solver, and what the solver must know of its block."""

    routine: str
    # A routine that works out what depends only on constants.
    preparation: str
    # The solver's settings that describe the block, by their places in `ode_rows`.
    settings: dict[int, int]
    # The columns of the table of stops that the block takes, in their order.
    inputs: list[tuple[str, ...]]
    shared_constants: slice


def write_ode(layout: Layout) -> OdeSource:
    return OdeWriter(layout).write()


class OdeWriter:
    """The code of a model's routine, which has one branch for each task."""

    def __init__(self, layout: Layout) -> None:
        model = layout.model
        rows = layout.rows
        self._layout = layout
        self._hoisted = Hoisted(rows)
        self._code = Writer(self._hoisted, narrow=True)

        # These are straight lines between two stops.
        self._lines = ["day_of_year", *(name for name, forcing in model.forcing.items() if forcing.file)]
        self._switches = {
            switch: str(n) for n, switch in enumerate(layout.switches.places) if switch in layout.switches.named
        }
        self._timed_pulses = [name for name, pulse in model.pulses.items() if not pulse.when]
        self._inputs: list[tuple[str, ...]] = [
            ("time",),
            *(("base", name) for name in self._lines),
            *(("trend", name) for name in self._lines),
            *(("switch", place) for place in self._switches.values()),
            *(("due", name) for name in self._timed_pulses),
        ]

        self._first_exchanged = rows.span("exchanged", map(str, range(ode.EXCHANGED_ROWS))).start
        self._first_slope = rows.span("slope", model.states).start
        self._first_empty = rows.span("empty", model.states).start
        self._first_saved = rows.span("saved", map(str, range(len(model.recorded)))).start
        self._shared_constants = rows.span("constant", layout.shared_constants)
        self._first_input = rows.span("input", map(" ".join, self._inputs)).start

        # The states that cannot be negative, as the block holds them. The solver's trial states may dip below zero.
        self._bounded = {
            name: row(rows["state", name])
            for name, state in model.states.items()
            if not (state.signed or model.ode_below_zero)
        }
        self._now = self._writer_at(self._exchanged(ode.T))
        self._thresholds_in_rates = thresholds_in(model, model.rate_formulas)

    def write(self) -> OdeSource:
        code = self._code
        code.unpack_arguments(ARGUMENTS, ARRAYS)
        code.line("i, boundary, step, part = 0, 0, 0, 0")
        with code.under(f"if task == {ode.DERIVE}:"):
            self._write_slopes()
        with code.under(f"if task == {ode.WATCH}:"):
            self._write_sign()
        with code.under(f"if task == {ode.LIMIT_STEP}:"):
            limits_step = self._write_reach()
        with code.under(f"if task == {ode.SAVE}:"):
            code.store(dict(enumerate(self._now.recorded(), self._first_saved)))
        with code.under(f"if task == {ode.APPLY_EVENTS}:"):
            self._write_events()
        with code.under(f"if task == {ode.GATHER}:"):
            self._write_measures()
        if self._thresholds_in_rates:
            with code.under(f"if task == {ode.WATCH_RATES}:"):
                self._store_sign(_comparisons_in(self._rates_and_changes().values()))
        self._write_other_tasks()
        return OdeSource(
            routine=code.source("task, block, arguments"),
            preparation=self._hoisted.writer.source("block, i"),
            settings=self._settings(limits_step),
            inputs=self._inputs,
            shared_constants=self._shared_constants,
        )

    def _write_other_tasks(self) -> None:
        """Writes the tasks that only the routine for sliding has."""

    def _exchanged(self, offset: int) -> Node:
        return row(self._first_exchanged + offset)

    def _input_row(self, *key: str) -> int:
        return self._layout.rows["input", " ".join(key)]

    def _input(self, *key: str) -> Node:
        return row(self._input_row(*key))

    def _was_empty(self, state: str) -> Node:
        return truth(self._now.held("empty", state))

    def _writer_at(self, time: Node) -> StepWriter:
        """Gives the model at a time between two stops."""
        layout = self._layout
        given: dict[Tree, Node] = {"t": time}
        for name in (*layout.per_replicate_constants, *layout.shared_constants):
            given[name] = Node(row(layout.rows["constant", name]).text, shared=True)
        for name, value in self._bounded.items():  # Rates were never meant to be evaluated below zero.
            given[name] = apply("max", value, 0.0)
        since_stop = time - self._input("time")
        for name in self._lines:
            given[name] = apply("fma", self._input("trend", name), since_stop, self._input("base", name))
        for switch, place in self._switches.items():
            given[switch] = self._input("switch", place)
        return StepWriter(layout, self._code, given, noise=False)

    def _rates_and_changes(self) -> dict[int, Node]:
        rates = {process.amount: rate for process, rate in self._now.rates.items()}
        return rates | varying_changes(self._now, self._layout.processes)

    def _store_slopes(self, rates_and_changes: dict[int, Node]) -> dict[str, Node]:
        """Stores these rates and changes, and the slopes that follow from them. Gives those slopes."""
        layout = self._layout
        self._code.store(rates_and_changes)
        flows = net_flows(self._now)
        slopes = {name: flows.get(name, Literal(0.0)) for name in layout.model.states}
        self._code.store({layout.rows["slope", name]: slope for name, slope in slopes.items()})
        return slopes

    def _write_slopes(self) -> None:
        """Stores the slopes, and has `limit_flows` correct them where an empty state would be drained."""
        code = self._code
        layout = self._layout
        slopes = self._store_slopes(self._rates_and_changes())
        slopes_of_empty = [
            where(self._was_empty(name) & (value <= 0.0), slopes[name], 0.0) for name, value in self._bounded.items()
        ]
        drained = fold("min", slopes_of_empty) < 0.0
        finite = ~truth(nan_if_not_finite(slopes.values()))
        lanes = code.any(drained & finite)
        with code.under(f"if {lanes}:"):
            tables = addresses(0, layout.amounts.start, self._first_empty, self._first_slope, column="0")
            code.line(f"invoke(limit_flows, ({tables}, stoichiometry, work, {lanes}))")

    def _write_sign(self) -> None:
        """Stores one number that changes whenever a comparison does, or a state runs out."""
        now = self._now
        watched = [
            *outcome_signs(now).values(),
            *outcomes_met(now).values(),
            *triggers(now).values(),
            *(value for _, value in measured_values(now)),
            *self._rates_and_changes().values(),
        ]
        running_out = [(value < 0.0) & ~self._was_empty(name) for name, value in self._bounded.items()]
        self._store_sign([*_comparisons_in(watched), *running_out])

    def _store_sign(self, conditions: Sequence[Node]) -> None:
        """Stores a number that changes whenever one of the conditions does, or a stair in the rates."""
        terms = [where(condition, math.sqrt(n + math.pi), 0.0) for n, condition in enumerate(conditions)]
        terms += [stair * math.sqrt(n + math.e) for n, stair in enumerate(self._stairs())]
        self._code.store({self._first_exchanged + ode.SIGN: fold("+", terms)})

    def _stairs(self) -> Iterator[Node]:
        """Gives the values that jump in the rates with no comparison: rounded states, and tables that hold."""
        for threshold in self._thresholds_in_rates:
            if threshold.operation not in (*COMPARISONS, "sign"):
                position = number(translate(position_of(threshold), self._now.names))
                largest = math.inf if isinstance(threshold.operation, Curve) else FINE_STAIRS
                yield where(apply("abs", position) < largest, translate(threshold, self._now.names), 0.0)

    def _write_reach(self) -> bool:
        """Stores how far a step may go. Tells whether any formula of time limits that."""
        model = self._layout.model
        time = self._exchanged(ode.T)
        ahead = self._exchanged(ode.AHEAD)
        instants = [self._now, self._writer_at(time + ahead), self._writer_at(time + ahead * 2.0)]
        parts = self._layout.switches.curved_parts([*model.rate_formulas, *model.conditions])
        reaches = [reach for part in parts for reach in _reaches(part, instants)]
        self._code.store({self._first_exchanged + ode.REACH: fold("min", [Literal(math.inf), *reaches]) * ahead})
        return bool(reaches)

    def _write_events(self) -> None:
        """Tests the outcomes, and fires the pulses. A timed pulse is due only once at its stop."""
        time = self._exchanged(ode.TIME)
        if self._layout.model.pulses:
            due = {name: self._input("due", name) for name in self._timed_pulses}
            write_pulses(self._now, time, due, Literal(0.0))
            self._code.store({self._input_row("due", name): Literal(0.0) for name in self._timed_pulses})
        else:
            write_outcome_tests(self._now, time)
        write_latest(self._now)

    def _write_measures(self) -> None:
        weight = self._exchanged(ode.WEIGHT)  # It is negative in a lane that takes no step.
        write_peaks(self._now, self._exchanged(ode.TIME), weight >= 0.0)
        write_sums(self._now, weight)

    def _settings(self, limits_step: bool) -> dict[int, int]:
        layout = self._layout
        model = layout.model
        measures = list(model.measures.values())
        peaks = 0
        for n, measure in enumerate(measures):
            peaks |= measure.is_peak << n % 63
        has_condition = any(not outcome.once_present for outcome in model.outcomes.values())
        watched = bool(has_condition or triggers(self._now) or measures)
        return {
            ode.LIMITS_STEP: int(limits_step),
            ode.WATCHED: int(watched),
            ode.PEAKS: peaks,
            ode.HAS_THRESHOLDS: int(bool(self._thresholds_in_rates)),
            ode.STATES: len(model.states),
            ode.INPUTS: len(self._inputs),
            ode.QUANTITIES: len(model.recorded),
            ode.MEASURES: len(measures),
            ode.FIRST_EXCHANGED: self._first_exchanged,
            ode.FIRST_SLOPE: self._first_slope,
            ode.FIRST_EMPTY: self._first_empty,
            ode.FIRST_AMOUNT: layout.amounts.start,
            ode.FIRST_INPUT: self._first_input,
            ode.FIRST_SAVED: self._first_saved,
            ode.FIRST_GATHERED_AT: layout.rows["gathered at", measures[0].name] if measures else 0,
        }


def _comparisons_in(nodes: Iterable[Node]) -> list[Node]:
    """Lists the comparisons behind some values, without those of constants."""
    return [node for node in walk(nodes, lambda node: node.shared) if node.text in COMPARISONS]


def _reaches(part: Call, instants: Sequence[StepWriter]) -> Iterator[Node]:
    """Gives limits on a step, so that it does not pass over something in one part of a formula of time.

    It looks at three evenly spaced instants, and gives multiples of their spacing.
    The error of a step shows nothing of a day that lies wholly between the instants at which it looks.
    """
    for tree in _watched_in(part):
        now, soon, later = (number(translate(tree, instant.names)) for instant in instants)
        change = apply("abs", soon - now)
        if part.operation in ("exp", "tanh"):
            yield (apply("abs", now) * 0.5 + 1.0) / change
        elif part.operation in ("sin", "cos", "tan") or isinstance(part.operation, Curve):
            yield Literal(math.pi / 4) / change
        else:
            yield from _just_past_roots(now, soon, later)


def _watched_in(part: Call) -> list[Tree]:
    """Gives the formulas whose course decides what a part does: its argument, or the gaps between its arguments."""
    first, *others = part.arguments
    if isinstance(part.operation, Curve):  # One stretch between two of its points at a time.
        knots = part.operation.x
        knot_number = Curve(knots, tuple(map(float, range(len(knots)))), hold=False)
        return [call(knot_number, first)]
    if others:
        return [call("-", first, other) for other in others]
    return [first]


def _just_past_roots(now: Node, soon: Node, later: Node) -> list[Node]:
    """Gives the distance to just past each root of the parabola through three values, or infinity if not ahead."""
    curvature = (later - soon * 2.0 + now) * 0.5
    slope = soon - now - curvature
    root = apply("sqrt", slope * slope - curvature * now * 4.0)
    # This form of the quadratic formula loses no digits.
    term = (slope + where(slope < 0.0, -root, root)) * -0.5
    distances = (term / curvature, now / term)
    return [where(distance > 1e-3, distance * (1 + 1e-6), math.inf) for distance in distances]
