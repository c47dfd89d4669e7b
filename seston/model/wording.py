"""Outcomes and measures in words, with their actual thresholds."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

from seston.model.definition import Model
from seston.model.entries import Measure, Outcome, Window
from seston.model.expressions.parser import NAME, TIME_NAMES
from seston.model.expressions.trees import Call, Expression, Tree, evaluate, names_in, subtrees
from seston.model.times import format_duration, format_time

_MONTHS = "January February March April May June July August September October November December".split()  # noqa: SIM905
# A name that is no function, no part of a number, of an index or of units, and has no index itself.
_PLAIN_NAME = re.compile(rf"(?<![\w.\[/])(?:{NAME})(?![\w(\[\]])")


def outcome_text(model: Model, outcome: Outcome, constants: Mapping[str, float] | None = None) -> str:
    """Writes an outcome in words. With `constants`, their values and units stand in place of their names."""
    text = _with_values(model, outcome.condition.text, constants or {})
    if outcome.lasting:
        length = outcome.lasting.tree
        lasting = format_duration(length, model.time_unit) if isinstance(length, float) else outcome.lasting.text
        text += f" for {lasting}"
    # The text without constants is stored in results, where an `after` that stands alone is not named.
    names_after = constants is not None or outcome.before or outcome.window or outcome.lasting
    window = replace(outcome.window or Window(), after=outcome.after if names_after else None, before=outcome.before)
    return ", ".join([text, *_window_words(model, window)])


def measure_text(model: Model, measure: Measure, constants: Mapping[str, float] | None = None) -> str:
    """Writes a measure in words. With `constants`, their values and units stand in place of their names."""
    formula = _with_values(model, measure.value.text.strip(), constants or {})
    return ", ".join([f"{measure.kind}({formula})", *_window_words(model, measure.window)])


def _window_words(model: Model, window: Window) -> Iterator[str]:
    def moment(time: Expression) -> str:
        return format_time(time.tree, model.time_unit, model.start) if isinstance(time.tree, float) else time.text

    if window.after:
        yield f"from {moment(window.after)} on"
    if window.before:
        yield f"before {moment(window.before)}"
    if window.season:
        first, last = (f"{day} {_MONTHS[month - 1]}" for month, day in window.season)
        yield f"from {first} to {last}"
    if window.yearly:
        yield "in each year"


def _with_values(model: Model, text: str, constants: Mapping[str, float]) -> str:
    def value_of(match: re.Match[str]) -> str:
        name = match[0]
        if name not in constants:
            return name
        units = (model.lets.get(name) or model.parameters[name]).units
        number = f"{constants[name]:.4g}"
        return number if units in ("", "1") else f"{number} {units}"

    return _PLAIN_NAME.sub(value_of, text)


def threshold_in(tree: Tree, constants: Mapping[str, float]) -> tuple[Tree, float] | None:
    """Finds what a condition first compares with a fixed level, and that level. Comparisons of time do not count."""
    for part in reversed(list(subtrees(tree))):
        if isinstance(part, Call) and part.operation in ("<", "<=", ">", ">="):
            left, right = part.arguments
            for side, level in ((left, right), (right, left)):
                side_varies = names_in(side) - {*constants, *TIME_NAMES}
                if side_varies and names_in(level) <= constants.keys():
                    return side, evaluate(level, constants)
    return None
