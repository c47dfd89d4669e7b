"""Outcomes and measures in words, with their actual thresholds."""

import re
from collections.abc import Iterator, Mapping

from seston.model.definition import Measure, Model, Outcome, Window
from seston.model.expressions.parser import NAME, TIME_NAMES
from seston.model.expressions.trees import Call, Expression, Tree, evaluate, names_in, subtrees
from seston.model.times import format_duration, format_time

_MONTHS = "January February March April May June July August September October November December".split()  # noqa: SIM905


def outcome_text(model: Model, outcome: Outcome, constants: Mapping[str, float] | None = None) -> str:
    """With `constants`, their values and units stand in place of their names."""
    text = _with_values(model, outcome.condition.text, constants or {})
    if outcome.lasting:
        tree = outcome.lasting.tree
        text += f" for {format_duration(tree, model.time_unit) if isinstance(tree, float) else outcome.lasting.text}"
    window = outcome.window or Window()
    # The first release did not name an `after` that stood alone.
    named = constants is not None or outcome.before or outcome.window or outcome.lasting
    after = outcome.after if named else None
    return ", ".join(
        [
            text,
            *_window_words(
                model, Window(after=after, before=outcome.before, season=window.season, yearly=window.yearly)
            ),
        ]
    )


def measure_text(model: Model, measure: Measure, constants: Mapping[str, float] | None = None) -> str:
    formula = _with_values(model, measure.value.text.strip(), constants or {})
    return ", ".join([f"{measure.kind}({formula})", *_window_words(model, measure.window)])


def _window_words(model: Model, window: Window) -> Iterator[str]:
    def moment(time: Expression) -> str:
        return format_time(time.tree, model.time_unit, model.start) if isinstance(time.tree, float) else time.text

    yield from [f"from {moment(window.after)} on"] if window.after else ()
    yield from [f"before {moment(window.before)}"] if window.before else ()
    if window.season:
        yield "from " + " to ".join(f"{day} {_MONTHS[month - 1]}" for month, day in window.season)
    yield from ["in each year"] * window.yearly


def _with_values(model: Model, text: str, constants: Mapping[str, float]) -> str:
    def value(found: re.Match[str]) -> str:
        if (name := found.group()) not in constants:
            return name
        units = {**model.parameters, **model.lets}[name].units
        return f"{constants[name]:.4g}" + f" {units}" * (units not in ("", "1"))

    return re.sub(rf"(?<![\w.\[/])(?:{NAME})(?![\w(\[\]])", value, text)


def threshold_in(tree: Tree, constants: Mapping[str, float]) -> tuple[Tree, float] | None:
    """What a condition first compares with a fixed level, and that level. Comparisons of time do not count."""
    for part in reversed(list(subtrees(tree))):
        if isinstance(part, Call) and part.operation in ("<", "<=", ">", ">="):
            for side, level in (part.arguments, part.arguments[::-1]):
                if names_in(side) - {*constants, *TIME_NAMES} and names_in(level) <= constants.keys():
                    return side, evaluate(level, constants)
    return None
