"""Writes a model's routine for a replicate that slides. It locates the thresholds, and can pin each to a side."""

from dataclasses import dataclass, replace

from seston.model.expressions.speeds import speed_of
from seston.model.expressions.trees import Call, Tree
from seston.model.thresholds import at_position, nearest_level, position_of, switches_within, thresholds_in
from seston.model.values import formula_of
from seston.stochastic.codegen.graph import Node, apply, number, translate, where
from seston.stochastic.codegen.layout import Layout
from seston.stochastic.codegen.measure_code import write_latest
from seston.stochastic.codegen.ode_code import OdeSource, OdeWriter
from seston.stochastic.codegen.step_writer import StepWriter
from seston.stochastic.codegen.writer import row
from seston.stochastic.jit import ode_rows as ode
from seston.stochastic.jit import ode_slide_rows as slide

# A position that is pinned to a side is this share of its level beyond it, or else the tiniest amount.
_BEYOND = 1e-12
_TINIEST = 1e-300
# It stands for a position in a formula. No name of a model has a space.
_POSITION = "the position"


@dataclass(frozen=True)
class SlidingSource(OdeSource):
    """The source of a routine that slides, and what the array `slide` must say of it, by place."""

    places: dict[int, int]


def write_sliding_ode(layout: Layout) -> SlidingSource:
    writer = _SlidingWriter(layout)
    source = writer.write()
    # A surface may let go and hold again within a step, though no state changes meanwhile.
    settings = source.settings | {ode.CAN_SLIDE: 1, ode.WATCHED: 1, ode.LIMITS_STEP: 1}
    return SlidingSource(**vars(replace(source, settings=settings)), places=writer.places)


class _SlidingWriter(OdeWriter):
    """The code of a model's routine, with the two more tasks of `ode_slide_rows`."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        model = layout.model
        observed = [observation.distribution for observation in model.observations.values()]
        saved = [let.value for let in model.lets.values() if let.save]
        in_order_of_use = thresholds_in(model, [*model.rate_formulas, *model.event_formulas, *observed, *saved])
        changed = {name for process in model.processes.values() for name in process.change}
        # The states that have gates. Each stands for its gate, and is its position.
        self._gated = [name for name in self._bounded if name in changed]
        numbered: dict[Tree, None] = dict.fromkeys([*self._thresholds_in_rates, *self._gated, *in_order_of_use])
        self._numbers = {threshold: n for n, threshold in enumerate(numbered)}

        def first_row(kind: str) -> int:
            return layout.rows.span(f"threshold {kind}", map(str, self._numbers.values())).start

        self.places = {
            slide.THRESHOLDS: len(self._numbers),
            slide.IN_RATES: len(self._thresholds_in_rates) + len(self._gated),
            slide.FIRST_GATE: len(self._thresholds_in_rates),
            slide.FIRST_GAP: first_row("gap"),
            slide.FIRST_SPEED: first_row("speed"),
            slide.FIRST_PIN: first_row("pin"),
            slide.FIRST_SIDE: first_row("side"),
            slide.CLOCK_SPEED: layout.rows["clock speed",],
            slide.FIRST_LATEST: layout.rows["latest", next(iter(model.measures))] if model.measures else 0,
        }
        self._gaps: dict[Call, Node] = {}
        self._now = StepWriter(layout, self._code, self._pinned_names(in_order_of_use), noise=False)

    def _row_of(self, threshold: Tree, first: int) -> int:
        return self.places[first] + self._numbers[threshold]

    def _pinned_names(self, thresholds: list[Call]) -> dict[Tree, Node]:
        """Gives the model's names and thresholds as nodes, in which each threshold obeys its pin."""
        model = self._layout.model
        names = dict(self._now.names)

        def add(switches: list[Call]) -> None:
            for switch in switches:
                if switch in self._numbers and switch not in names:
                    names[switch] = self._pinned(switch, names)

        for name in model.uses:
            if name in model.lets and name not in self._now.given:
                tree = model.lets[name].value.tree
                add(switches_within(tree))
                names[name] = translate(tree, names)
        add(thresholds)
        return names

    def _pinned(self, threshold: Call, names: dict[Tree, Node]) -> Node:
        """Gives a threshold's value, and notes its gap."""
        position = number(translate(position_of(threshold), names))
        level = translate(nearest_level(threshold, _POSITION), {_POSITION: position})
        gap = position - level
        self._gaps[threshold] = gap
        side = row(self._row_of(threshold, slide.FIRST_SIDE))
        on_side = level + side * (apply("abs", level) * _BEYOND + _TINIEST)
        is_pinned = apply("abs", gap) <= row(self._row_of(threshold, slide.FIRST_PIN))
        return translate(at_position(threshold, _POSITION), {_POSITION: where(is_pinned, on_side, position)})

    def _write_slopes(self) -> None:
        """Stores the slopes. A process stands still if it would take from a state whose gate is closed."""
        values = self._rates_and_changes()
        for process, rate in self._now.rates.items():
            for state, change in process.formulas.items():
                if state in self._bounded:
                    is_closed = row(self._row_of(state, slide.FIRST_SIDE)) < 0.0
                    takes = rate * self._now.formula(change) < 0.0
                    values[process.amount] = where(is_closed & takes, 0.0, values[process.amount])
        self._store_slopes(values)

    def _write_other_tasks(self) -> None:
        with self._code.under(f"if task == {slide.LOCATE}:"):
            self._write_gaps_and_speeds()
        with self._code.under(f"if task == {slide.NOTE_LATEST}:"):
            write_latest(self._now)

    def _write_gaps_and_speeds(self) -> None:
        model = self._layout.model
        clock_speed = row(self.places[slide.CLOCK_SPEED])
        speeds = {name: row(self._layout.rows["slope", name]) for name in model.states}
        speeds["t"] = clock_speed
        speeds |= {name: self._input("trend", name) * clock_speed for name in self._lines}
        names = self._now.names | {_speed_name(name): speed for name, speed in speeds.items()}

        def speed_of_name(name: str) -> Tree:
            return _speed_name(name) if _speed_name(name) in names else 0.0

        for name in model.uses:
            formula = formula_of(model, name)
            if formula and (speed := speed_of(formula.tree, speed_of_name)) != 0.0:
                names[_speed_name(name)] = translate(speed, names)
        values = {}
        for threshold, gap in self._gaps.items():
            speed = speed_of(position_of(threshold), speed_of_name)
            values[self._row_of(threshold, slide.FIRST_GAP)] = gap
            values[self._row_of(threshold, slide.FIRST_SPEED)] = translate(speed, names)
        for state in self._gated:
            values[self._row_of(state, slide.FIRST_GAP)] = names[state]
            values[self._row_of(state, slide.FIRST_SPEED)] = speeds[state]
        self._code.store(values)


def _speed_name(name: str) -> str:
    return f"speed of {name}"
