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
from seston.model.schedule import SLACK_OF_STEP, SLACK_OF_TIME, Schedule
from seston.model.times import DAY, SECONDS
from seston.model.values import constant_names, formula_of

MAX_JUMPS = 10**6
_JUMPS = {*COMPARISONS, "floor", "ceil", "round", "sign", "//"}
# These operations keep a straight line straight, between the points at which they bend or jump.
_KEEPING_DEGREE = ("+", "-", "negate", "abs", "min", "max", "clip", "if", "and", "or", "not")
_WAVES_AND_THRESHOLDS = (*COMPARISONS, "sign", "sin", "cos", "tan", "exp", "tanh")

# The degree of a formula says how it changes in time, between the times that switches name.
LEVEL, STRAIGHT, CURVED = range(3)

# Gives a switch its value, from its position: the number whose passing a threshold makes it jump.
Rule = Callable[[Call, Any], Any]


def switch_in(tree: Tree) -> Call | None:
    """Gives the operation that jumps at the top of a tree, if any. A remainder jumps because its quotient does."""
    if not isinstance(tree, Call):
        return None
    if tree.operation == "%":
        return Call("//", tree.arguments)
    jumps = tree.operation.hold if isinstance(tree.operation, Curve) else tree.operation in _JUMPS
    return tree if jumps else None


def _bends(part: Call) -> bool:
    return isinstance(part.operation, Curve) or part.operation in ("abs", "min", "max", "clip")


class Switches:
    """The switches of a model. `per_replicate` names the constants of which each replicate has its own value."""

    def __init__(self, model: Model, per_replicate: Collection[str] = ()) -> None:
        self.model = model
        self._constants = set(constant_names(model))
        # The lets and forcings that are made of time and constants alone, and their degrees.
        self._formulas: dict[str, Tree] = {}
        self._degrees = dict.fromkeys(TIME_NAMES, STRAIGHT)
        for name, used in model.uses.items():
            formula = formula_of(model, name)
            is_noisy = name in model.forcing and model.forcing[name].noise
            if formula and not is_noisy and name not in self._constants and self._are_known(used):
                self._formulas[name] = formula.tree
                self._degrees[name] = self._degree(formula.tree)

        in_rates = self._switches_in(model.rate_formulas)
        acting = in_rates | self._switches_in(model.event_formulas)
        all_switches = acting | self._switches_in(let.value for let in model.lets.values() if let.save)
        self.in_rates = set(in_rates)
        # The switches that can change a path. The others are only in lets that are saved.
        self.acting = set(acting)
        # An equality of time holds for an instant only. A rate would never see it, so there it lasts for a step.
        self.stretched = [switch for switch in in_rates if self._is_equality_of_time(switch)]
        # The switches at whose jumps a step is split.
        self.splitting = [switch for switch in acting if self._degree(switch) == LEVEL and switch not in self.stretched]
        # Each with its place in the model file. A clock for each replicate is slow, so it serves only named times.
        self.places = {
            switch: place
            for switch, place in all_switches.items()
            if switch in self.splitting or self._names_behind([switch]).isdisjoint(per_replicate)
        }
        # The switches that name the times of their jumps.
        self.named = [switch for switch in self.places if self._degree(switch) == LEVEL]
        # Where a rate or a condition bends at a named time. Only the ode solver stops there.
        parts = self._parts([*model.rate_formulas, *model.conditions])
        self.corners = [part for part in parts if _bends(part) and max(map(self._degree, part.arguments)) == STRAIGHT]
        self.names = self._names_behind(self.places)
        self.corner_names = self._names_behind(self.corners)

    def instants_in(self, formulas: Iterable[Expression]) -> list[str]:
        """Lists the place of each equality of time in the formulas and in all that they use."""
        return [place for switch, place in self._switches_in(formulas).items() if self._is_equality_of_time(switch)]

    def _names_behind(self, trees: Iterable[Tree]) -> set[str]:
        """Gives the names that some trees use, directly or not."""
        return self.model.sources(name for tree in trees for name in names_in(tree))

    def _are_known(self, names: Iterable[str]) -> bool:
        """Tells whether the values of these names follow from time and the constants alone."""
        return all(name in self._constants or name in self._formulas or name in TIME_NAMES for name in names)

    def _is_equality_of_time(self, switch: Call) -> bool:
        return switch.operation in ("==", "!=") and any(self._degree(side) != LEVEL for side in switch.arguments)

    def _degree(self, tree: Tree) -> int:
        """Tells whether a tree is LEVEL, STRAIGHT or CURVED in time, between the times that switches name."""
        if not isinstance(tree, Call):
            return self._degrees.get(tree, LEVEL) if isinstance(tree, str) else LEVEL
        degrees = [self._degree(argument) for argument in tree.arguments]
        if tree.operation in _KEEPING_DEGREE:
            return max(degrees)
        if tree.operation == "*":
            return min(sum(degrees), CURVED)
        if tree.operation in ("/", "%", "//") and degrees[1] != LEVEL:
            return CURVED
        if tree.operation in ("/", "%"):
            return degrees[0]
        # A switch on a straight line is level between its jumps. Any other function is level only if its arguments are.
        highest_allowed = STRAIGHT if switch_in(tree) else LEVEL
        return LEVEL if max(degrees) <= highest_allowed else CURVED

    def _switches_in(self, formulas: Iterable[Expression]) -> dict[Call, str]:
        """Gives the switches in the formulas and in all that they use, each with its place."""
        return {switch: place for part, place in self._parts(formulas).items() if (switch := switch_in(part))}

    def curved_parts(self, formulas: Iterable[Expression]) -> list[Call]:
        """Lists the waves, the bells, and the bends and comparisons of curves, through which time alone enters."""
        curved = [part for part in self._parts(formulas) if self._degree(part) == CURVED and part not in self.corners]
        return [part for part in curved if _bends(part) or part.operation in _WAVES_AND_THRESHOLDS]

    def _parts(self, formulas: Iterable[Expression]) -> dict[Call, str]:
        """Gives the operations on time and constants alone, in the formulas and in all that they use, with places."""
        formulas = list(formulas)
        used = self._names_behind(formula.tree for formula in formulas)
        for name in (*self.model.lets, *self.model.forcing):
            if name in used and (definition := formula_of(self.model, name)):
                formulas.append(definition)
        parts = {}
        for formula in formulas:
            for part in subtrees(formula.tree):
                if isinstance(part, Call) and self._is_of_time_alone(part):
                    parts[part] = formula.place
        return parts

    def _is_of_time_alone(self, part: Call) -> bool:
        names = names_in(part)
        return self._are_known(names) and not names <= self._constants

    def varies_between_jumps(self, formulas: Iterable[Expression]) -> bool:
        """Tells whether time or a forcing enters the formulas other than at named times."""
        pending = [formula.tree for formula in formulas]
        seen_lets = set()
        while pending:
            tree = pending.pop()
            if isinstance(tree, Call):
                if not (switch_in(tree) is tree and tree in self.splitting):
                    pending.extend(tree.arguments)
            elif self._degree(tree) != LEVEL or (tree in self.model.forcing and tree not in self._formulas):
                return True
            elif isinstance(tree, str) and tree in self.model.lets and tree not in seen_lets:
                seen_lets.add(tree)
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
            if tree in values:
                return values[tree]
            arguments = [value(argument) for argument in tree.arguments]
            if bends is not None and _bends(tree) and self._degree(tree.arguments[0]) < CURVED:
                bends.extend(_sides_of_bend(tree, arguments))
            switch = switch_in(tree)
            if switch is None or switch not in self.places:
                return on_arrays(tree.operation)(*arguments) * 1.0
            if tree.operation == "%":
                return arguments[0] - arguments[1] * value(switch)
            values[tree] = rule(tree, _position(tree, arguments))
            return values[tree]

        with np.errstate(all="ignore"):
            for name, formula in self._formulas.items():
                if name in names:
                    values[name] = value(formula)
            for switch in self.places:
                value(switch)
            if corners:
                for corner in self.corners:
                    value(corner)


def _sides_of_bend(bend: Call, arguments: list[Any]) -> list[Any]:
    """Gives arrays whose values change wherever an operation bends."""
    first, *others = arguments
    if isinstance(bend.operation, Curve):
        return [np.searchsorted(bend.operation.x, first)]
    if not others:
        return [first < 0]
    return [first < other for other in others]


def _position(switch: Call, arguments: list[Any]) -> Any:
    """Gives the number whose passing a threshold makes a switch jump."""
    if len(arguments) == 1:
        return np.positive(*arguments)
    return np.divide(*arguments) if switch.operation == "//" else np.subtract(*arguments)


class TimedSwitches:
    """A model's switches in one run, with numbers for the constants. Values come as [switch, time]."""

    def __init__(self, switches: Switches, schedule: Schedule, constants: Mapping[str, float]) -> None:
        self.switches = switches
        self.schedule = schedule
        self.constants = constants
        self._uses_day_of_year = "day_of_year" in switches.names | switches.corner_names
        self._day = DAY / SECONDS[schedule.time_unit]
        self._least_slack = SLACK_OF_STEP * float(schedule.step)
        if self._uses_day_of_year:  # That is rounded to microseconds.
            self._least_slack += 3e-11 * self._day

    def slack(self, times: Any) -> Any:
        """Gives the distance from each instant within which another instant counts as the same."""
        return self._least_slack + SLACK_OF_TIME * np.abs(times)

    def same_within(self, times: Any) -> Any:
        """Gives the distance within which two stops are one instant, since one jump may be within the slack of both."""
        return 2 * self.slack(times)

    def plain(self, times: Floats) -> Floats:
        """Gives the values as plain arithmetic does. This is sound only away from a jump."""
        return self._rows(times, self._days(times), _value)

    def after(self, times: Floats) -> Floats:
        """Gives the values just after each instant."""
        return self.plain(times + self.slack(times))

    def at(self, times: Floats) -> Floats:
        """Gives the values at each instant itself. A position that reaches its threshold within the slack is on it."""
        ahead = np.outer([0, 1], self.slack(times))

        def rule(switch: Call, position: Any) -> Any:
            now, soon = np.broadcast_to(position, ahead.shape)
            threshold = _nearest_threshold(switch, now)
            return _value(switch, np.where(np.abs(now - threshold) <= np.abs(soon - now), threshold, now))

        return self._rows(times + ahead, self._days(times) + ahead / self._day, rule)

    def _days(self, times: Floats) -> Floats:
        return self.schedule.day_of_year(times) if self._uses_day_of_year else times

    def _known(self, times: Floats, days: Floats) -> dict[str, Any]:
        return {**self.constants, "t": times, "day_of_year": days}

    def _rows(self, times: Floats, days: Floats, rule: Rule) -> Floats:
        values: dict[Call, Any] = {}

        def record(switch: Call, position: Any) -> Any:
            return values.setdefault(switch, rule(switch, position))

        self.switches.evaluate(self._known(times, days), record)
        rows = np.empty((len(values), times.shape[-1]))
        for row, switch in zip(rows, self.switches.places, strict=True):
            row[:] = values[switch]
        return rows

    def jumps(self, times: Floats, among: Collection[Call], *, corners: bool = False) -> Floats:
        """Finds when some switches jump between these rising times, or with `corners` also bend.

        The given times themselves are left out.
        """
        has_corners = corners and self.switches.corners
        if not (among or has_corners) or len(times) < 2:
            return np.zeros(0)
        low = times[:-1] + self.slack(times[:-1])
        high = times[1:] - self.slack(times[1:])
        is_open = low < high
        low = low[is_open]
        high = high[is_open]

        # Each round keeps the parts of each interval in which something jumps or bends. The last keeps only jumps.
        parts = 2
        while len(low):
            is_last = (high - low <= np.maximum(parts * np.spacing(high), 1e-6 * self._least_slack)).all()
            points = np.minimum(low[:, None] + np.outer(high - low, np.arange(parts + 1) / parts), high[:, None])
            points[:, -1] = high
            sides = self._sides(points.ravel(), among, bends=corners or not is_last, corners=corners)
            sides = sides.reshape(-1, *points.shape)
            changes = (sides[:, :, 1:] != sides[:, :, :-1]).any(axis=0)
            low = points[:, :-1][changes]
            high = points[:, 1:][changes]
            if is_last:
                break
            if len(low) > MAX_JUMPS:
                raise InputError(
                    f"{self.switches.places[next(iter(among))]}: this or another formula of time jumps more than "
                    f"{MAX_JUMPS:,} times, which is the limit. Use its mean, or shorten the run."
                )
            parts = max(2, 4096 // (len(low) + 1))

        return self._distinct(high)

    def _distinct(self, jumps: Floats) -> Floats:
        """Rounds some rising times, and leaves out each that is safely within the slack of the last one kept.

        Rounding gives 2.5 where that is meant, and the same times on every processor.
        """
        kept: list[float] = []
        for time, slack in zip(jumps.tolist(), self.slack(jumps).tolist(), strict=True):
            if not kept or time - kept[-1] > 0.9 * slack:
                kept.append(float(f"{time:.13g}"))
        return np.array(kept)

    def _sides(self, times: Floats, among: Collection[Call], *, bends: bool, corners: bool) -> Floats:
        """Gives rows that differ between two times if there is a jump between them."""
        days = self._days(times)
        sides: list[Any] = []

        def rule(switch: Call, position: Any) -> Any:
            value = _value(switch, position)
            if switch in among:
                is_equality = switch.operation in ("==", "!=")
                # NaN would differ from itself.
                sides.append(position > 0 if is_equality else np.where(np.isnan(value), 0, value))
            return value

        self.switches.evaluate(self._known(times, days), rule, sides if bends else None, corners)
        if self._uses_day_of_year:
            # The time at which the present year began, coarsely.
            sides.append(np.rint((times / self._day - days + 0.25 * np.pi) / 10))
        return np.array(np.broadcast_arrays(times, *sides)[1:])


def _value(switch: Call, position: Any) -> Any:
    """Gives a switch's value at a position."""
    if switch.operation in COMPARISONS:
        return on_arrays(switch.operation)(position, 0.0) * 1.0
    return on_arrays("floor" if switch.operation == "//" else switch.operation)(position)


def _nearest_threshold(switch: Call, position: Floats) -> Any:
    if isinstance(switch.operation, Curve):
        points = switch.operation.x
        middles = np.add(points[1:], points[:-1]) / 2
        return np.take(points, np.searchsorted(middles, position))
    if switch.operation == "round":
        return np.floor(position) + 0.5
    return np.rint(position) if switch.operation in ("floor", "ceil", "//") else 0.0
