"""Row filters such as `Depth == 1 and site == "north"`."""

import operator
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seston.errors import InputError
from seston.io.tables.table import Column, Table

_SIGNS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}
_TOKEN = re.compile(r"""("[^"]*"|'[^']*'|`[^`]*`|[<>=!]=|[<>=&|]|\band\b|\bor\b)""")
_MIRROR = str.maketrans("<>", "><")


@dataclass(frozen=True)
class Clause:
    name: str
    sign: str
    value: float | str


# Any of the alternatives, each of which needs all its clauses.
Filter = list[list[Clause]]


def parse_filter(text: str, place: str) -> Filter:
    tokens = [token.strip() for token in _TOKEN.split(text) if token.strip(" ()")]
    alternatives: Filter = [[]]
    chain: list[str] = []
    grouped = re.search(r"(^|and|or|[&|])\s*\([^()]*(\bor\b|\|)", text) and re.search(r"\band\b|&", text)
    for token in (*tokens, "and") if tokens else ():
        if token not in ("and", "or", "&", "|"):
            chain.append(token)
            continue
        signs = chain[1::2]
        if grouped or len(chain) not in (3, 5) or not {*signs} <= {*_SIGNS, "==", "=", "!="}:
            raise InputError(
                f'{place}: {text!r} is not a row filter. Write comparisons joined by "and" and "or", '
                "without brackets, as in: Depth == 1 and site == 'north'"
            )
        for left, sign, right in zip(chain[::2], signs, chain[2::2], strict=False):
            if isinstance(_operand(left), float):
                left, sign, right = right, sign.translate(_MIRROR), left
            alternatives[-1].append(Clause(str(_operand(left, True)), "==" if sign == "=" else sign, _operand(right)))
        chain = []
        if token in ("or", "|"):
            alternatives.append([])
    return alternatives


def _operand(token: str, as_name: bool = False) -> float | str:
    if token[0] in "\"'`":
        return token[1:-1]
    token = token.lstrip("( ")
    token = token if "(" in token else token.rstrip(") ")
    try:
        return token if as_name else float(token)
    except ValueError:
        return token


def apply_filter(table: Table, alternatives: Filter) -> Table:
    if not any(alternatives):
        return table
    met = [np.all([_holds(table, clause) for clause in clauses], axis=0) for clauses in alternatives]
    if not np.any(met):
        names = dict.fromkeys(clause.name for clauses in alternatives for clause in clauses)
        values = "; ".join(f"{name} has {examples(table.column(name))}" for name in names)
        raise InputError(f"{table.label}: the filter leaves no rows. In the file, {values}.")
    return table.rows(np.any(met, axis=0))


def examples(column: Column) -> str:
    distinct = list(dict.fromkeys(map(str, column.cells)))
    return ", ".join(distinct[:12]) + ", ..." * (len(distinct) > 12)


def _holds(table: Table, clause: Clause) -> NDArray[np.bool_]:
    column, value = table.column(clause.name), clause.value
    cells: NDArray[Any]
    if isinstance(value, float):
        cells = table.numbers(column, strict=False)
        # Single precision keeps a depth of 0.1 as 0.100000001.
        cells = np.where(np.isclose(cells, value, rtol=1e-7, atol=0), value, cells)
    else:
        cells, value = np.array([str(cell).casefold() for cell in column.cells], object), value.casefold()
    return np.asarray({**_SIGNS, "==": operator.eq, "!=": operator.ne}[clause.sign](cells, value), bool)
