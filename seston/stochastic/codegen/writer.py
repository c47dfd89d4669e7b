"""Writes graphs as Numba source, each distinct value once. No text of the user's reaches it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count

from seston.model.expressions.operations import COMPARISONS
from seston.stochastic.codegen.graph import Literal, Lookup, Node, number, truth, walk
from seston.stochastic.codegen.layout import Rows
from seston.stochastic.jit.sizes import BLOCK

EACH_VECTOR = "for i in range(0, lanes, WIDTH):"
# The source of each operation, with a place for each argument.
_FORMS = {
    **{sign: "{} " + sign + " {}" for sign in (*"+-*/&|", *COMPARISONS)},
    **{name: name + "({})" for name in ("sqrt", "floor", "ceil", "exp", "log")},
    "negate": "-{}",
    "~": "~{}",
    "abs": "fabs({})",
    "round": "rint({})",
    "min": "minimum({}, {})",
    "max": "maximum({}, {})",
    "//": "divide_down({}, {})[0]",
    "%": "divide_down({}, {})[1]",
    "where": "where({}, {}, {})",
    "fma": "fma({}, {}, {})",
}
# These serve values that differ between replicates.
# What all replicates share is worked out seldom, so it is left to the C library, whose last bits seeded runs rely on.
_VECTOR_FUNCTIONS = {"sin": "sin", "cos": "cos", "tanh": "tanh", "pow": "power"}
_IMPORTS = """\
from math import inf, nan
import numpy
from seston.stochastic.jit.elementary import cos, divide_down, exp, log, power, sin, tanh
from seston.stochastic.jit.lanes import *
from seston.stochastic.jit.lookup import lookup
"""
_NARROW_IMPORTS = """\
from seston.stochastic.jit.narrow import at, double, load, store
from seston.stochastic.jit.sizes import NARROW as BLOCK
"""


def row(index: int) -> Node:
    """Gives what a row of the block holds when it is read."""
    return Node(f"load(block, {index}, i)")


def addresses(*rows: int, column: str = "i") -> str:
    """Gives the source of the addresses of some rows of the block, as arguments of a shared routine."""
    return ", ".join(f"at(block, {index}, {column})" for index in rows)


class Writer:
    """The body of one routine. Values that all replicates share are left to the `clock`, if there is one.

    With `narrow`, it is for the vectors and the tables of the ode solver.
    """

    def __init__(self, clock: Clock | Hoisted | None = None, *, narrow: bool = False) -> None:
        self._clock = clock
        self._narrow = narrow
        self._lines: list[str] = []
        self._depth = 1
        self._numbers = count()
        self._globals: dict[str, str] = {}
        # The variables that hold what is known at this place, by the text of their formula and by its node.
        self._by_text: dict[str, str] = {}
        self._by_node: dict[Node, str] = {}

    def source(self, arguments: str) -> str:
        """Gives a whole module, which defines the function `routine` with these arguments."""
        imports = _IMPORTS + _NARROW_IMPORTS if self._narrow else _IMPORTS
        definitions = [f"{name} = {text}" for text, name in self._globals.items()]
        return "\n".join([imports, *definitions, f"def routine({arguments}):", *self._lines, "    return 0", ""])

    def unpack_arguments(self, names: Sequence[str], array_types: Mapping[str, str]) -> None:
        """Writes lines that give each element of the array `arguments` its name. Some are the addresses of arrays."""
        for n, name in enumerate(names):
            if name in array_types:
                self.line(f"{name} = pointer(arguments[{n}], numpy.{array_types[name]})")
            else:
                self.line(f"{name} = arguments[{n}]")

    def line(self, text: str) -> None:
        self._lines.append("    " * self._depth + text)

    @contextmanager
    def under(self, header: str) -> Iterator[None]:
        """Opens an indented block. What is worked out inside it is not known after it."""
        self.line(header)
        if header.startswith(("for", "while")):
            self.forget_rows()
        outside = set(self._by_text.items())
        self._depth += 1
        before = len(self._lines)
        yield
        if len(self._lines) == before:
            self.line("pass")
        self._depth -= 1
        self._by_text = {text: name for text, name in self._by_text.items() if (text, name) in outside}
        self._by_node = {}

    def forget_rows(self) -> None:
        """Makes later code read the rows again, since something else may have written to them."""
        self._by_text = {text: name for text, name in self._by_text.items() if not text.startswith("load")}
        self._by_node = {}

    def store(self, values: Mapping[int, Node], table: str = "block") -> None:
        """Works out all the values, and only then stores them."""
        names = {index: self.value(number(node)) for index, node in values.items()}
        for index, name in names.items():
            self.line(f"store({table}, {index}, i, {name})")
            if table == "block" and row(index).text in self._by_text:
                del self._by_text[row(index).text]
                self._by_node = {}

    def any(self, condition: Node) -> str:
        """Gives the source of an integer that has a bit for each lane in which the condition holds."""
        return f"flags({self.value(truth(condition))})"

    def value(self, root: Node) -> str:
        """Writes the lines that work out a node, and gives the name of the variable that holds it."""
        for node in walk([root], self._is_at_hand):
            self._name(node, self._text_of(node))
        return self._by_node[root]

    def _text_of(self, node: Node) -> str:
        """Gives the source of a node whose arguments are in variables."""
        if not node.arguments:
            return node.text
        arguments = [self._by_node[argument] for argument in node.arguments]
        if isinstance(node, Lookup):
            knots = self._global(f"numpy.array({node.curve.x})")
            values = self._global(f"numpy.array({node.curve.y})")
            return f"lookup({arguments[0]}, {knots}, {values}, {int(not node.curve.hold)})"
        if node.text in _FORMS:
            return _FORMS[node.text].format(*arguments)
        if node.text in _VECTOR_FUNCTIONS and not node.shared:
            function = _VECTOR_FUNCTIONS[node.text]
        else:
            function = self._global(f"from_libm({node.text!r})")
        return f"{function}({', '.join(arguments)})"

    def _global(self, text: str) -> str:
        """Gives the name of a global variable with this definition."""
        return self._globals.setdefault(text, f"G{len(self._globals)}")

    def _is_at_hand(self, node: Node) -> bool:
        """Tells whether a variable holds the node. If the clock works the node out, it fetches it first."""
        if node not in self._by_node and self._clock and node.shared and not isinstance(node, Literal):
            text = self._clock.vector(node)
            self._name(node, f"{text} != 0.0" if node.mask else text)
        return node in self._by_node

    def _name(self, node: Node, text: str) -> None:
        """Gives the node a variable, which it shares with any other node that has the same text."""
        if text not in self._by_text:
            self._by_text[text] = f"v{next(self._numbers)}"
            self.line(f"{self._by_text[text]} = {text}")
        self._by_node[node] = self._by_text[text]


class Clock:
    """The routine that works out once what depends only on time and shared constants, with steps for lanes.

    The result is a table with a page for every BLOCK steps. The kernel reads the column `now`.
    """

    def __init__(self) -> None:
        self.rows = Rows()
        self._inputs: dict[str, tuple[str, ...]] = {}
        self._writer = Writer()

    def input(self, *key: str) -> Node:
        """Gives a row that the timeline fills."""
        node = Node(row(self.rows[key]).text, shared=True)
        self._inputs[node.text] = key
        return node

    def scalar(self, node: Node) -> str:
        """Gives the node a row of the table, and gives the source with which the kernel reads it."""
        key = self._inputs.get(node.text) or ("result", self._writer.value(number(node)))
        if key not in self.rows:
            self._writer.store({self.rows[key]: node})
        return f"now[{self.rows[key] * BLOCK}]"

    def vector(self, node: Node) -> str:
        return f"double({self.scalar(node)})"

    def source(self) -> str:
        page = Writer()
        page._globals = self._writer._globals
        with page.under("for n in range(0, length, WIDTH):"):
            page.line(f"block, i = at(table, n // BLOCK * {len(self.rows)}, 0), n % BLOCK")
            for line in self._writer._lines:
                page.line(line.strip())
        return page.source("table, constants, length")


class Hoisted:
    """The ode solver's `Clock`: a routine that works out what depends only on constants, into rows of the block."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self.writer = Writer(narrow=True)

    def vector(self, node: Node) -> str:
        """Gives the node a row of the block, and gives the source that reads it."""
        if not node.arguments:
            return node.text
        key = ("hoisted", self.writer.value(number(node)))
        if key not in self._rows:
            self.writer.store({self._rows[key]: node})
        return row(self._rows[key]).text
