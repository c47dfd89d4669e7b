"""Reads outcomes and measures, with the windows in which they count."""

import re
from calendar import monthrange
from dataclasses import replace
from datetime import date

from seston.errors import InputError, suggest
from seston.model.definition import DayOfYear, Measure, Outcome, Window
from seston.model.distributions import split_arguments
from seston.model.expressions.parser import parse
from seston.model.expressions.trees import Expression
from seston.model.reading.entries import labels_of
from seston.model.reading.fields import Fields
from seston.model.reading.timing import TimeReader, as_expression

WINDOW_KEYS = ("after", "before", "season", "per")
MEASURES = ("max", "min", "mean", "final", "peak_time", "integral", "time")


def read_outcome(times: TimeReader, entry: Fields) -> Outcome:
    window, lasting = _window(times, entry), None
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
    text, place = str(entry.own("value")), entry.place("value")
    found = re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", text, re.DOTALL)
    if not (found and _is_one_argument(found[2])):
        raise InputError(
            f"{place}: a measure is one of {', '.join(MEASURES)}, with one expression in its brackets, as in "
            f'"max(chlorophyll)". It cannot be {text!r}. Do any arithmetic inside the brackets.'
        )
    if found[1] not in MEASURES:
        raise InputError(f"{place}: there is no measure {found[1]!r}. {suggest(found[1], MEASURES)}")
    value = parse(found[2], place, entry.scope)
    return Measure(**labels_of(entry), kind=found[1], value=value, window=_window(times, entry))


def _is_one_argument(text: str) -> bool:
    depths = (
        text[:end].count("(") - text[:end].count(")") for end in range(len(text) + 1) if text[end - 1 : end] == ")"
    )
    return len(split_arguments(text)) == 1 and min(depths, default=0) >= 0


def _window(times: TimeReader, entry: Fields) -> Window:
    def moment(key: str) -> Expression | None:
        if key not in entry:
            return None
        return as_expression(times.moment(entry, key, entry.own(key)), times.time_unit, entry.place(key))

    after, before, season = moment("after"), moment("before"), None
    if (
        after
        and before
        and isinstance(after.tree, float)
        and isinstance(before.tree, float)
        and after.tree >= before.tree
    ):
        raise InputError(f"{before.place}: is not later than `after`, so nothing would count. Swap them.")
    if "season" in entry:
        if not (isinstance(days := entry.table["season"], list) and len(days) == 2):
            raise InputError(f'{entry.place("season")}: give its first and its last day, as in ["06-01", "08-31"].')
        season = read_day(days[0], entry.place("season")), read_day(days[1], entry.place("season"))
    return Window(
        after=after, before=before, season=season, yearly="per" in entry and bool(entry.choice("per", ["year"]))
    )


def read_day(given: object, place: str) -> DayOfYear:
    found = None if isinstance(given, date) else re.fullmatch(r"(\d\d?)-(\d\d?)", str(given).strip())
    month, day = map(int, found.groups()) if found else (0, 0)
    if not (1 <= month <= 12 and 1 <= day <= monthrange(2000, month)[1]):
        raise InputError(
            f'{place}: "{given}" is not a day of the year. Write the month and then the day, as in "08-31".'
        )
    return month, day
