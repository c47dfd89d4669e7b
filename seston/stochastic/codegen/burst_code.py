"""Writes the code of a burst: the time for which white noise lets a process run alone, beyond one step's worth.

The rate falls as the process uses its states up. So a burst of length w takes the share 1 - exp(-mu w) of a state
that is lost at the rate mu x, as in the R package pomp. Other rates are followed in several turns, in each of which
the rate is taken as linear in the amount. Counts are binomial, so a burst overdraws nothing.
"""

import math
from collections.abc import Mapping

from seston.model.expressions.trees import Tree
from seston.stochastic.codegen.event_code import ROUNDING
from seston.stochastic.codegen.graph import Literal, Node, apply, fold, nan_if_not_finite, truth, where
from seston.stochastic.codegen.layout import Reaction
from seston.stochastic.codegen.step_writer import StepWriter
from seston.stochastic.codegen.writer import addresses, row

# The slope of a rate is measured over this share of what the states can afford, or over one event if that is more.
PROBE = 1e-6
# Below this size, three terms of a series are more exact than the difference from one of an exponential.
SERIES_BELOW = 1e-4


def direction_of(process: Reaction, rate: Node) -> Node:
    """Gives -1 where a process runs backwards, and 1 elsewhere."""
    return Literal(1.0) if process.random else where(rate < 0.0, -1.0, 1.0)


class Burst:
    """The code that takes one vector through the burst of one process, and applies that to the states."""

    def __init__(self, writer: StepWriter, process: Reaction, times: Mapping[Tree, Node], length: Node) -> None:
        self._writer = writer
        self._process = process
        self._given = {**writer.given, **times}
        self._length = length
        # The row of what is left of the burst, in steps.
        self._left = writer.rows["burst", process.name]
        self._states = {name: writer.names[name] for name in process.changes}
        self._is_counted = truth(Node("double(random)") if process.random else Literal(0.0))
        now = self._at(self._states)
        self._direction = direction_of(process, now.rates[process])

    def write(self) -> None:
        writer = self._writer
        code = writer.code
        with code.under(f"if {code.any(row(self._left) > 0.0)}:"):
            code.store({writer.rows["before burst", name]: state for name, state in self._states.items()})
            with code.under("for turn in range(2**32):"):
                self._write_turn()
                with code.under(f"if not {code.any(row(self._left) > 0.0)}:"):
                    code.line("break")

    def _write_turn(self) -> None:
        """Writes code that takes each lane some way through its burst."""
        rate = self._rate(self._states)
        changes = self._changes(self._states)
        room = self._room(changes)
        hazard = rate / room
        decline = self._decline(hazard, room, changes)

        # A turn lasts at least a step, which bounds the work. Its error still vanishes with the step's length.
        speed = apply("max", hazard, apply("abs", decline))
        longest = apply("max", Literal(1.0) / apply("sqrt", speed * self._length), 1.0)
        steps = apply("min", row(self._left), longest)
        time = steps * self._length
        # The second limit leaves a part of each state, even where the rate does not begin to fall until late.
        mean = rate * time * apply("min", _mean_decay(decline * time), _mean_decay(hazard * time * 2.0) * 2.0)

        # A formula that has no value ends the burst. The next step then reports it.
        is_sound = nan_if_not_finite([mean, room, *changes.values()]) <= 0.0
        affordable = where(self._is_counted, apply("floor", room + ROUNDING), room)
        runs = is_sound & (mean > 0.0) & (affordable > 0.0)
        amount = self._writer.rows["burst amount",]
        updates = {amount: where(runs, mean, 0.0), self._left: where(runs, row(self._left) - steps, 0.0)}
        if self._process.random:
            # There are as many trials as the events after which the rate would have fallen to zero.
            until_zero = where(decline > 0.0, apply("max", apply("round", rate / decline), 1.0), math.inf)
            updates[self._writer.rows["trials",]] = where(runs, apply("min", affordable, until_zero), 1.0)
        self._writer.code.store(updates)
        if self._process.random:
            self._write_count(amount)
        self._write_move(row(amount), changes)

    def _at(self, states: Mapping[str, Node]) -> StepWriter:
        """Gives the model's formulas for other values of the states that the process changes."""
        given: dict[Tree, Node] = {**self._given}
        given.update(states.items())
        return StepWriter(self._writer.layout, self._writer.code, given, noise=True)

    def _rate(self, states: Mapping[str, Node]) -> Node:
        """Gives the rate in the burst's direction. What the burst has added may slow it, but never speeds it up.

        So noise on a birth leaves the mean growth alone, whether or not the birth also uses up food.
        """
        held = {name: apply("min", state, self._writer.held("before burst", name)) for name, state in states.items()}
        rates = [self._at(values).rates[self._process] * self._direction for values in (states, held)]
        return apply("max", fold("min", rates), 0.0)

    def _changes(self, states: Mapping[str, Node]) -> dict[str, Node]:
        """Gives what one unit of the amount does to each state, in the burst's direction."""
        there = self._at(states)
        return {name: there.formula(self._process.formulas[name]) * self._direction for name in states}

    def _room(self, changes: Mapping[str, Node]) -> Node:
        """Gives the amount that would empty the scarcest state."""
        limits = [
            where(change < 0.0, self._states[name] / -change, math.inf)
            for name, change in changes.items()
            if not self._writer.model.states[name].signed
        ]
        return fold("min", limits)

    def _decline(self, hazard: Node, room: Node, changes: Mapping[str, Node]) -> Node:
        """Gives the rate at which the process slows itself. For a loss at the rate mu x, that is mu."""
        probe = room * PROBE
        probe = where(self._is_counted, apply("max", apply("floor", probe), 1.0), probe)
        later = {name: state + probe * changes[name] for name, state in self._states.items()}
        later_hazard = self._rate(later) / self._room(self._changes(later))
        decline = (hazard - later_hazard) * room / probe
        return where(truth(nan_if_not_finite([decline])), 0.0, decline)

    def _write_count(self, amount: int) -> None:
        """Writes code that, in a random run, replaces the mean in a row by a binomial count."""
        writer = self._writer
        code = writer.code
        trials = writer.rows["trials",]
        probability = writer.rows["share",]
        counter = writer.rows["burst counter",]
        with code.under("if random:"):
            mean = apply("min", row(amount), row(trials))
            code.store({amount: mean, probability: mean / row(trials), counter: Node("double(step)")})
            # The sampler has only one counter, so each part of a step and each turn gets a key of its own.
            key = f"{writer.layout.key('burst', self._process.name)} ^ numpy.uint64(part << 32 | turn)"
            tables = addresses(amount, trials, probability, counter)
            code.line(f"invoke(draw_binomials, ({tables}, work, at(replicates, 0, i), {key}))")
        code.forget_rows()

    def _write_move(self, amount: Node, changes: Mapping[str, Node]) -> None:
        writer = self._writer
        moved = {}
        for name, state in self._states.items():
            value = state + amount * changes[name]
            if not writer.model.states[name].signed:
                value = apply("max", value, 0.0)  # Only rounding could take it lower.
            moved[writer.rows["state", name]] = where(amount, value, state)
        writer.code.store(moved)


def _mean_decay(exponent: Node) -> Node:
    """Gives (1 - exp(-x)) / x, which is the mean of an exponential decay from 1 to exp(-x)."""
    series = (exponent * (1 / 6) - 0.5) * exponent + 1.0
    return where(apply("abs", exponent) < SERIES_BELOW, series, (Literal(1.0) - apply("exp", -exponent)) / exponent)
