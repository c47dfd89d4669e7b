"""Row filters such as `Depth == 1 and site == "north"`."""

import operator
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seston.errors import InputError
from seston.io.tables.table import Table

_COMPARISONS = {
    "<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt,
    "==": operator.eq, "=": operator.eq, "!=": operator.ne,
}  # fmt: skip
_OR = ("or", "|")
_AND = ("and", "&")
_TOKEN = re.compile(r"""("[^"]*"|'[^']*'|`[^`]*`|[<>=!]=|[<>=&|]|\band\b|\bor\b)""")
_OR_IN_BRACKETS = re.compile(r"(^|and|or|[&|])\s*\([^()]*(\bor\b|\|)")
_MIRROR = str.maketrans("<>", "><")


@dataclass(frozen=True)
class Clause:
    """One comparison of a column with a number or with text."""

    name: str
    sign: str
    value: float | str


# Any of the alternatives, each of which needs all its clauses.
Filter = list[list[Clause]]


def parse_filter(text: str, place: str) -> Filter:
    """Reads a filter. Empty text gives one alternative without clauses, which every row meets."""
    tokens = [token.strip() for token in _TOKEN.split(text) if token.strip(" ()")]
    if not tokens:
        return [[]]
    # Brackets are ignored, which would change the meaning of (a or b) and c.
    needs_brackets = _OR_IN_BRACKETS.search(text) and re.search(r"\band\b|&", text)
    alternatives = [_split(alternative, _AND) for alternative in _split(tokens, _OR)]
    if needs_brackets or not all(_is_comparison(chain) for chains in alternatives for chain in chains):
        raise InputError(
            f'{place}: {text!r} is not a row filter. Write comparisons joined by "and" and "or", '
            "without brackets, as in: Depth == 1 and site == 'north'"
        )
    return [[clause for chain in chains for clause in _clauses(chain)] for chains in alternatives]


def _split(tokens: list[str], separators: tuple[str, ...]) -> list[list[str]]:
    groups: list[list[str]] = [[]]
    for token in tokens:
        if token in separators:
            groups.append([])
        else:
            groups[-1].append(token)
    return groups


def _is_comparison(chain: list[str]) -> bool:
    """Tells whether some tokens have the form `a < b`, or `a < b < c`."""
    return len(chain) in (3, 5) and all(sign in _COMPARISONS for sign in chain[1::2])


def _clauses(chain: list[str]) -> list[Clause]:
    """Gives a clause for each sign in a comparison, with the column on the left."""
    clauses = []
    for position in range(1, len(chain), 2):
        left, sign, right = chain[position - 1 : position + 2]
        if sign == "=":
            sign = "=="
        if isinstance(_value(left), float):
            clauses.append(Clause(_bare(right), sign.translate(_MIRROR), _value(left)))
        else:
            clauses.append(Clause(_bare(left), sign, _value(right)))
    return clauses


def _is_quoted(token: str) -> bool:
    return token[0] in "\"'`"


def _bare(token: str) -> str:
    """Takes the quotes or the brackets off an operand. Those of a name such as `Depth (m)` stay."""
    if _is_quoted(token):
        return token[1:-1]
    token = token.lstrip("( ")
    return token if "(" in token else token.rstrip(") ")


def _value(token: str) -> float | str:
    """Reads an operand as a number, or as text if it is in quotes or is no number."""
    text = _bare(token)
    try:
        return text if _is_quoted(token) else float(text)
    except ValueError:
        return text


def apply_filter(table: Table, alternatives: Filter) -> Table:
    """Gives the table of the rows that meet a filter. It is an error if there are none."""
    if not any(alternatives):
        return table
    by_alternative = [np.all([_holds(table, clause) for clause in clauses], axis=0) for clauses in alternatives]
    chosen = np.any(by_alternative, axis=0)
    if not chosen.any():
        names = dict.fromkeys(clause.name for clauses in alternatives for clause in clauses)
        examples = "; ".join(f"{name} has {table.column(name).examples}" for name in names)
        raise InputError(f"{table.label}: the filter leaves no rows. In the file, {examples}.")
    return table.rows(chosen)


def _holds(table: Table, clause: Clause) -> NDArray[np.bool_]:
    """Tells for each row whether it meets a clause. Text is compared without regard to case."""
    column = table.column(clause.name)
    compare = _COMPARISONS[clause.sign]
    if isinstance(clause.value, str):
        texts = np.array([str(cell).casefold() for cell in column.cells], object)
        return np.asarray(compare(texts, clause.value.casefold()), bool)
    numbers = table.numbers(column, strict=False)
    # Single precision keeps a depth of 0.1 as 0.100000001.
    numbers = np.where(np.isclose(numbers, clause.value, rtol=1e-7, atol=0), clause.value, numbers)
    return np.asarray(compare(numbers, clause.value), bool)
