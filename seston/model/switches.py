"""Switches: the parts of formulas that jump at times which are known before the run, as `t < 200` or `floor(t)` do.

A switch's value is decided here, so that no method decides it by rounding. Steps are split where a switch names a time.
A threshold on a curve, as in `sunlight > 0`, names none: like the rest of a rate, it is read at each step's start.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import numpy as np

from seston.arrays import Floats
from seston.errors import InputError
from seston.model.definition import Model
from seston.model.expressions.arrays import on_arrays
from seston.model.expressions.curves import Curve
from seston.model.expressions.operations import COMPARISONS
from seston.model.expressions.parser import TIME_NAMES
from seston.model.expressions.trees import Call, Expression, Tree, names_in, subtrees
from seston.model.schedule import Schedule
from seston.model.times import DAY, SECONDS
from seston.model.values import constant_names

MAX_JUMPS = 10**6
_JUMPS = {*COMPARISONS, "floor", "ceil", "round", "sign", "//"}

LEVEL, STRAIGHT, CURVED = range(3)

# Gives a switch its value, from its position: the number whose passing a threshold makes it jump.
Rule = Callable[[Call, Any], Any]


def switch_in(tree: Tree) -> Call | None:
    """The operation that jumps at the top of a tree, if any. A remainder jumps because its quotient does."""
    if not isinstance(tree, Call):
        return None
    if tree.operation == "%":
        return Call("//", tree.arguments)
    return tree if (tree.operation.hold if isinstance(tree.operation, Curve) else tree.operation in _JUMPS) else None


def _bends(part: Call) -> bool:
    return isinstance(part.operation, Curve) or part.operation in ("abs", "min", "max", "clip")


class Switches:
    def __init__(self, model: Model, own: Collection[str] = ()) -> None:
        """`own` names the constants of which each replicate has its own value."""
        self.model, self._constants = model, set(constant_names(model))
        # The lets and forcings that are made of time and constants alone, and how each changes between named times.
        self._formulas: dict[str, Tree] = {}
        self._degrees = dict.fromkeys(TIME_NAMES, STRAIGHT)
        for name, used in model.uses.items():
            forcing = model.forcing.get(name)
            if name not in self._constants and self._known(used) and not (forcing and (forcing.file or forcing.noise)):
                formula = forcing.default if forcing else model.lets[name].value
                assert formula
                self._formulas[name] = formula.tree
                self._degrees[name] = self._degree(formula.tree)
        in_rates = self._within(model.rate_formulas)
        acting = in_rates | self._within(model.event_formulas)
        found = acting | self._within(let.value for let in model.lets.values() if let.save)
        # An equality of time holds for an instant only. A rate would never see it, so there it lasts for a step.
        self.stretched = [s for s in in_rates if s.operation in ("==", "!=") and any(map(self._degree, s.arguments))]
        self.splitting = [each for each in acting if self._degree(each) == LEVEL and each not in self.stretched]
        # Each with its place in the model file. A clock for each replicate is slow, so it serves only named times.
        self.places = {
            each: place
            for each, place in found.items()
            if each in self.splitting or not model.sources(names_in(each)).intersection(own)
        }
        self.named = [each for each in self.places if self._degree(each) == LEVEL]
        # Where a rate or a condition bends at a named time. Only the ode solver stops there.
        parts = self._parts([*model.rate_formulas, *model.conditions])
        self.corners = [p for p in parts if _bends(p) and max(map(self._degree, p.arguments)) == STRAIGHT]
        self.in_rates, self.acting = set(in_rates), set(acting)
        self.names = model.sources(name for each in self.places for name in names_in(each))
        self.corner_names = model.sources(name for each in self.corners for name in names_in(each))

    def _known(self, names: Iterable[str]) -> bool:
        return all(name in self._constants or name in self._formulas or name in TIME_NAMES for name in names)

    def _degree(self, tree: Tree) -> int:
        if not isinstance(tree, Call):
            return self._degrees.get(tree, LEVEL) if isinstance(tree, str) else LEVEL
        first, *others = degrees = [self._degree(argument) for argument in tree.arguments]
        if tree.operation in ("+", "-", "negate", "abs", "min", "max", "clip", "if", "and", "or", "not"):
            return max(degrees)
        if tree.operation == "*":
            return min(sum(degrees), CURVED)
        if tree.operation in ("/", "%", "//") and others != [LEVEL]:
            return CURVED
        if tree.operation in ("/", "%"):
            return first
        straight = STRAIGHT if switch_in(tree) else LEVEL
        return LEVEL if max(degrees) <= straight else CURVED

    def _within(self, formulas: Iterable[Expression]) -> dict[Call, str]:
        return {switch: place for part, place in self._parts(formulas).items() if (switch := switch_in(part))}

    def curved_parts(self, formulas: Iterable[Expression]) -> list[Call]:
        """The waves, the bells, and the bends and comparisons of curves, through which time alone enters formulas."""
        return [
            part
            for part in self._parts(formulas)
            if self._degree(part) == CURVED and part not in self.corners
            if _bends(part) or part.operation in (*COMPARISONS, "sign", "sin", "cos", "tan", "exp", "tanh")
        ]

    def _parts(self, formulas: Iterable[Expression]) -> dict[Call, str]:
        """The operations on time and constants alone, in the formulas and in all that they use, each with its place."""
        model, formulas = self.model, list(formulas)
        used = model.sources(name for formula in formulas for name in formula.names)
        formulas += [let.value for name, let in model.lets.items() if name in used]
        formulas += [f.default for name, f in model.forcing.items() if name in used and f.default and not f.file]
        return {
            part: formula.place
            for formula in formulas
            for part in subtrees(formula.tree)
            if isinstance(part, Call) and self._known(names := names_in(part)) and not names <= self._constants
        }

    def varies_between_jumps(self, formulas: Iterable[Expression]) -> bool:
        """Whether time or a forcing enters the formulas other than at named times."""
        pending, seen = [formula.tree for formula in formulas], set()
        while pending:
            if isinstance(tree := pending.pop(), Call):
                pending += () if switch_in(tree) is tree and tree in self.splitting else tree.arguments
            elif self._degree(tree) or (tree in self.model.forcing and tree not in self._formulas):
                return True
            elif isinstance(tree, str) and tree in self.model.lets and tree not in seen:
                seen.add(tree)
                pending.append(self.model.lets[tree].value.tree)
        return False

    def evaluate(
        self, known: Mapping[str, Any], rule: Rule, bends: list[Any] | None = None, corners: bool = False
    ) -> None:
        """Calls `rule` for every switch, the inner ones first. `known` has time and the constants.

        `bends` gets the side that each bend has taken: those within switches, and with `corners` those too.
        """
        names = self.names | self.corner_names if corners else self.names
        values: dict[Tree, Any] = {name: np.asarray(known[name]) for name in names & known.keys()}

        def value(tree: Tree) -> Any:
            if not isinstance(tree, Call):
                return values[tree] if isinstance(tree, str) else np.float64(tree)
            if tree not in values:
                arguments, switch = [value(argument) for argument in tree.arguments], switch_in(tree)
                if bends is not None and _bends(tree) and self._degree(tree.arguments[0]) < CURVED:
                    first, *others = arguments
                    points = [np.searchsorted(tree.operation.x, first)] if isinstance(tree.operation, Curve) else []
                    bends.extend(points or [first < other for other in others or [0]])
                if switch is None or switch not in self.places:
                    return on_arrays(tree.operation)(*arguments) * 1.0
                if tree.operation == "%":
                    return arguments[0] - arguments[1] * value(switch)
                combine = {1: np.positive, 2: np.divide if tree.operation == "//" else np.subtract}[len(arguments)]
                values[tree] = rule(tree, combine(*arguments))
            return values[tree]

        with np.errstate(all="ignore"):
            for name in (name for name in self._formulas if name in names):
                values[name] = value(self._formulas[name])
            for part in (*self.places, *self.corners * corners):
                value(part)


class TimedSwitches:
    """A model's switches in one run, with numbers for the constants. Values come as [switch, time]."""

    def __init__(self, switches: Switches, schedule: Schedule, constants: Mapping[str, float]) -> None:
        self.switches, self.schedule, self.constants = switches, schedule, constants
        self._dated = "day_of_year" in switches.names | switches.corner_names
        self._day = DAY / SECONDS[schedule.time_unit]
        # The day of the year is rounded to microseconds.
        self._least_slack = 1e-11 * float(schedule.step) + 3e-11 * self._day * (self._dated)

    def slack(self, times: Any) -> Any:
        """Instants that are this close are the same."""
        return self._least_slack + 1e-12 * np.abs(times)

    def plain(self, times: Floats) -> Floats:
        """As arithmetic gives them. This is sound only away from a jump."""
        return self._rows(times, self._days(times), _value)

    def after(self, times: Floats) -> Floats:
        """Just after each instant."""
        return self.plain(times + self.slack(times))

    def at(self, times: Floats) -> Floats:
        """At each instant itself. A position that would reach its threshold within the slack is on it."""
        ahead = np.outer([0, 1], self.slack(times))

        def rule(switch: Call, position: Any) -> Any:
            now, soon = np.broadcast_to(position, ahead.shape)
            threshold = _nearest_threshold(switch, now)
            return _value(switch, np.where(np.abs(now - threshold) <= np.abs(soon - now), threshold, now))

        return self._rows(times + ahead, self._days(times) + ahead / self._day, rule)

    def _days(self, times: Floats) -> Floats:
        return self.schedule.day_of_year(times) if self._dated else times

    def _rows(self, times: Floats, days: Floats, rule: Rule) -> Floats:
        found: dict[Call, Any] = {}
        known = {**self.constants, "t": times, "day_of_year": days}
        self.switches.evaluate(known, lambda switch, position: found.setdefault(switch, rule(switch, position)))
        rows = np.empty((len(found), times.shape[-1]))
        for row, switch in zip(rows, self.switches.places, strict=True):
            row[:] = found[switch]
        return rows

    def jumps(self, times: Floats, among: Collection[Call], *, corners: bool = False) -> Floats:
        """When some switches jump between these rising times, or with `corners` also bend. The times are left out."""
        if not (among or (corners and self.switches.corners)) or len(times) < 2:
            return np.zeros(0)
        low, high = times[:-1] + self.slack(times[:-1]), times[1:] - self.slack(times[1:])
        low, high, parts = low[low < high], high[low < high], 2
        # Each round keeps the parts of each interval in which something jumps or bends. The last keeps only jumps.
        while len(low):
            last = (high - low <= np.maximum(parts * np.spacing(high), 1e-6 * self._least_slack)).all()
            points = np.minimum(low[:, None] + np.outer(high - low, np.arange(parts + 1) / parts), high[:, None])
            points[:, -1] = high
            sides = self._sides(points.ravel(), among, bends=corners or not last, corners=corners).reshape(
                -1, *points.shape
            )
            differ = (sides[:, :, 1:] != sides[:, :, :-1]).any(axis=0)
            low, high = points[:, :-1][differ], points[:, 1:][differ]
            parts = max(2, 4096 // (len(low) + 1))
            if last:
                break
            if len(low) > MAX_JUMPS:
                raise InputError(
                    f"{self.switches.places[next(iter(among))]}: this or another formula of time jumps more than "
                    f"{MAX_JUMPS:,} times, which is the limit. Use its mean, or shorten the run."
                )
        # Rounding gives 2.5 where that is meant, and the same times on every processor.
        found = np.array([float(f"{time:.13g}") for time in high.tolist()])
        return found[np.diff(found, prepend=-np.inf) > self.slack(found)]

    def _sides(self, times: Floats, among: Collection[Call], *, bends: bool, corners: bool) -> Floats:
        """Rows that differ between two times if there is a jump between them."""
        days, sides = self._days(times), list[Any]()

        def rule(switch: Call, position: Any) -> Any:
            value = _value(switch, position)
            if switch in among:
                sides.append(position > 0 if switch.operation in ("==", "!=") else np.where(value == value, value, 0))
            return value

        self.switches.evaluate(
            {**self.constants, "t": times, "day_of_year": days}, rule, sides if bends else None, corners
        )
        # The time at which the present year began, coarsely.
        new_year = [np.rint((times / self._day - days + 0.25 * np.pi) / 10)] * (self._dated)
        return np.array(np.broadcast_arrays(times, *sides, *new_year)[1:])


def _value(switch: Call, position: Any) -> Any:
    if switch.operation in COMPARISONS:
        return on_arrays(switch.operation)(position, 0.0) * 1.0
    return on_arrays("floor" if switch.operation == "//" else switch.operation)(position)


def _nearest_threshold(switch: Call, position: Floats) -> Any:
    if isinstance(curve := switch.operation, Curve):
        return np.take(curve.x, np.searchsorted(np.add(curve.x[1:], curve.x[:-1]) / 2, position))
    if switch.operation == "round":
        return np.floor(position) + 0.5
    return np.rint(position) if switch.operation in ("floor", "ceil", "//") else 0.0
