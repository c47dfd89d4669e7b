"""Reads outcomes and measures, with the windows in which they count."""

import re
from calendar import monthrange
from dataclasses import replace

from seston.errors import InputError, suggest
from seston.model.distributions import CALL, split_arguments
from seston.model.entries import DayOfYear, Measure, Outcome, Window
from seston.model.expressions.parser import parse
from seston.model.expressions.trees import Expression
from seston.model.reading.entries import labels_of
from seston.model.reading.fields import Fields
from seston.model.reading.timing import TimeReader, as_expression

WINDOW_KEYS = ("after", "before", "season", "per")
MEASURES = ("max", "min", "mean", "final", "peak_time", "integral", "time")
_LEAP_YEAR = 2000


def read_outcome(times: TimeReader, entry: Fields) -> Outcome:
    window = _window(times, entry)
    lasting = None
    if "lasting" in entry:
        lasting = as_expression(times.length(entry, "lasting"), times.time_unit, entry.place("lasting"))
    return Outcome(
        **labels_of(entry),
        condition=entry.expression("value"),
        after=window.after if window.after and window.after.tree != 0.0 else None,
        before=window.before,
        window=replace(window, after=None, before=None) if window.season or window.yearly else None,
        lasting=lasting,
    )


def read_measure(times: TimeReader, entry: Fields) -> Measure:
    text = str(entry.value("value"))
    place = entry.place("value")
    written = CALL.fullmatch(text)
    if not (written and _is_one_argument(written["arguments"])):
        raise InputError(
            f"{place}: a measure is one of {', '.join(MEASURES)}, with one expression in its brackets, as in "
            f'"max(chlorophyll)". It cannot be {text!r}. Do any arithmetic inside the brackets.'
        )
    kind = written["function"]
    if kind not in MEASURES:
        raise InputError(f"{place}: there is no measure {kind!r}. {suggest(kind, MEASURES)}")
    value = parse(written["arguments"], place, entry.scope)
    return Measure(**labels_of(entry), kind=kind, value=value, window=_window(times, entry))


def _is_one_argument(text: str) -> bool:
    """Tells whether the text between a first and a last bracket is one argument. In "max(a) - min(b)" it is not."""
    depth = 0
    for character in text:
        if character == "(":
            depth += 1
        elif character == ")":
            depth -= 1
        if depth < 0:
            return False
    return len(split_arguments(text)) == 1


def _window(times: TimeReader, entry: Fields) -> Window:
    def moment(key: str) -> Expression | None:
        if key not in entry:
            return None
        return as_expression(times.moment(entry, key, entry.value(key)), times.time_unit, entry.place(key))

    after = moment("after")
    before = moment("before")
    if after and before and not times.dates.missing_start:
        _check_order(after, before)
    season = _season(entry) if "season" in entry else None
    yearly = "per" in entry and entry.choice("per", ["year"]) == "year"
    return Window(after=after, before=before, season=season, yearly=yearly)


def _check_order(after: Expression, before: Expression) -> None:
    if isinstance(after.tree, float) and isinstance(before.tree, float) and after.tree >= before.tree:
        raise InputError(f"{before.place}: is not later than `after`, so nothing would count. Swap them.")


def _season(entry: Fields) -> tuple[DayOfYear, DayOfYear]:
    days = entry.table["season"]
    place = entry.place("season")
    if not (isinstance(days, list) and len(days) == 2):
        raise InputError(f'{place}: give its first and its last day, as in ["06-01", "08-31"].')
    return read_day(days[0], place), read_day(days[1], place)


def read_day(given: object, place: str) -> DayOfYear:
    """Reads a day of the year, such as "08-31"."""
    if written := re.fullmatch(r"(\d\d?)-(\d\d?)", str(given).strip()):
        month, day = map(int, written.groups())
        if 1 <= month <= 12 and 1 <= day <= monthrange(_LEAP_YEAR, month)[1]:
            return month, day
    raise InputError(f'{place}: "{given}" is not a day of the year. Write the month and then the day, as in "08-31".')
