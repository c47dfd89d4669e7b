"""The terms that `discover` tries in each state's equation, and their values in the data."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from seston.analysis.discover.time_series import TimeSeries
from seston.arrays import Floats
from seston.errors import InputError, suggest
from seston.messages import option
from seston.model.distributions import split_arguments
from seston.model.expressions.parser import parse
from seston.model.expressions.trees import evaluate


def as_list(given: str | Iterable[str]) -> list[str]:
    """Reads a list, or a text with commas between its items. Empty items are left out."""
    items = split_arguments(given) if isinstance(given, str) else given
    return [item.strip() for item in items if item.strip()]


def terms_by_state(states: list[str], given: Any) -> dict[str, list[str]]:
    """Gives each state the terms that were given for it or for all states, or else the quadratic ones."""
    by_state = given if isinstance(given, Mapping) else dict.fromkeys(states, given or ())
    for state in by_state:
        if state not in states:
            raise InputError(f"{option('terms', name=state)}: there is no such state. {suggest(state, states)}")
    terms = {}
    for state in states:
        distinct = list(dict.fromkeys(as_list(by_state.get(state, ()))))
        terms[state] = distinct or _quadratic_terms(state, states)
    return terms


def _quadratic_terms(state: str, states: list[str]) -> list[str]:
    products = [f"{state} * {other}" for other in states]
    other_squares = [f"{other} * {other}" for other in states if other != state]
    return ["1", *states, *products, *other_squares]


def term_values(series: TimeSeries, state: str, terms: Sequence[str]) -> Floats:
    """Evaluates the terms of one state in every row of the data, as [row, term]."""
    place = option("terms")
    if len(terms) >= len(series.times):
        raise InputError(
            f"Too few observations: {len(series.times)} complete rows for the {len(terms)} terms of {state!r}. "
            f"There must be more rows than terms. Give fewer {place} or {option('columns')}."
        )
    table = np.transpose(list(series.values.values())).tolist()
    rows = [dict(zip(series.values, row, strict=True)) for row in table]
    columns = []
    for text in terms:
        term = parse(text, place)
        if unknown := sorted(term.names - series.values.keys()):
            raise InputError(f"{place}: unknown name {unknown[0]!r}. {suggest(unknown[0], series.values)}")
        column = [evaluate(term.tree, row) for row in rows]
        if not 0 < math.hypot(*column) < 1e150:
            raise InputError(f"{place}: {term.text} is zero in every row, or not finite in some. Leave it out.")
        columns.append(column)
    return np.transpose(columns)
