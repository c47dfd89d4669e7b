"""Writes graphs as Numba source, each distinct value once. No text of the user's reaches it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import count

from seston.model.expressions.operations import COMPARISONS
from seston.stochastic.codegen.graph import Literal, Lookup, Node, number, truth, walk
from seston.stochastic.codegen.layout import Rows
from seston.stochastic.jit.sizes import BLOCK

EACH_VECTOR = "for i in range(0, lanes, WIDTH):"
_FORMS = {
    **{sign: f"{{}} {sign} {{}}" for sign in (*"+-*/&|", *COMPARISONS)},
    "negate": "-{}", "~": "~{}", "abs": "fabs({})", "round": "rint({})",
    "min": "minimum({}, {})", "max": "maximum({}, {})",
    "//": "divide_down({}, {})[0]", "%": "divide_down({}, {})[1]",
    **{name: f"{name}({{}})" for name in ("sqrt", "floor", "ceil", "exp", "log")},
    **{name: f"{name}({{}}, {{}}, {{}})" for name in ("where", "fma")},
}  # fmt: skip
# What all replicates share is worked out seldom, so it is left to the C library, whose last bits seeded runs rely on.
_VECTOR_FUNCTIONS = {"sin": "sin", "cos": "cos", "tanh": "tanh", "pow": "power"}
_IMPORTS = """\
from math import inf, nan
import numpy
from seston.stochastic.jit.elementary import cos, divide_down, exp, log, power, sin, tanh
from seston.stochastic.jit.lanes import *
from seston.stochastic.jit.lookup import lookup
"""


_NARROW = """\
from seston.stochastic.jit.narrow import at, double, load, store
from seston.stochastic.jit.sizes import NARROW as BLOCK
"""


def row(index: int) -> Node:
    """What a row of the block holds when it is read."""
    return Node(f"load(block, {index}, i)")


class Writer:
    """The body of one routine. Values that all replicates share are left to the `clock`, if there is one."""

    def __init__(self, clock: Clock | Hoisted | None = None, *, narrow: bool = False) -> None:
        """With `narrow`, it is for the vectors and the tables of the ode solver."""
        self._clock, self.narrow = clock, narrow
        self._lines: list[str] = []
        self._depth = 1
        self._numbers = count()
        self._globals: dict[str, str] = {}
        self._by_text: dict[str, str] = {}
        self._by_node: dict[Node, str] = {}

    def source(self, arguments: str) -> str:
        functions = [f"{name} = {text}" for text, name in self._globals.items()]
        return "\n".join(
            [
                _IMPORTS + _NARROW * self.narrow,
                *functions,
                f"def routine({arguments}):",
                *self._lines,
                "    return 0",
                "",
            ]
        )

    def line(self, text: str) -> None:
        self._lines.append("    " * self._depth + text)

    @contextmanager
    def under(self, header: str) -> Iterator[None]:
        """An indented block. What is worked out inside it is not known after it."""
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
        self._by_text = {text: name for text, name in self._by_text.items() if not text.startswith("load")}
        self._by_node = {}

    def store(self, values: Mapping[int, Node], table: str = "block") -> None:
        """Works out all the values, and only then stores them."""
        names = {index: self.value(number(node)) for index, node in values.items()}
        for index, name in names.items():
            self.line(f"store({table}, {index}, i, {name})")
            if table == "block" and self._by_text.pop(row(index).text, ""):
                self._by_node = {}

    def any(self, condition: Node) -> str:
        return f"flags({self.value(truth(condition))})"

    def value(self, root: Node) -> str:
        """The name of a variable that holds the node."""
        for node in walk([root], self._is_known):
            arguments = [self._by_node[argument] for argument in node.arguments]
            if isinstance(node, Lookup):
                knots, values = (self._global(f"numpy.array({points})") for points in (node.curve.x, node.curve.y))
                self._name(node, f"lookup({arguments[0]}, {knots}, {values}, {int(not node.curve.hold)})")
            elif node.text in _VECTOR_FUNCTIONS and not node.shared:
                self._name(node, f"{_VECTOR_FUNCTIONS[node.text]}({', '.join(arguments)})")
            elif arguments and node.text not in _FORMS:
                self._name(node, f"{self._global(f'from_libm({node.text!r})')}({', '.join(arguments)})")
            else:
                self._name(node, _FORMS[node.text].format(*arguments) if arguments else node.text)
        return self._by_node[root]

    def _global(self, text: str) -> str:
        return self._globals.setdefault(text, f"G{len(self._globals)}")

    def _is_known(self, node: Node) -> bool:
        if node not in self._by_node and self._clock and node.shared and not isinstance(node, Literal):
            self._name(node, self._clock.vector(node) + " != 0.0" * node.mask)
        return node in self._by_node

    def _name(self, node: Node, text: str) -> None:
        if text not in self._by_text:
            self._by_text[text] = f"v{next(self._numbers)}"
            self.line(f"{self._by_text[text]} = {text}")
        self._by_node[node] = self._by_text[text]


class Clock:
    """What depends only on time and shared constants is worked out once, with steps for lanes.

    The result is a table with a page for every BLOCK steps. The kernel reads the column `now`.
    """

    def __init__(self) -> None:
        self.rows = Rows()
        self.inputs: dict[str, tuple[str, ...]] = {}
        self._writer = Writer()

    def input(self, *key: str) -> Node:
        """A row that the timeline fills."""
        node = Node(row(self.rows[key]).text, shared=True)
        self.inputs[node.text] = key
        return node

    def scalar(self, node: Node) -> str:
        key = self.inputs.get(node.text) or ("result", self._writer.value(number(node)))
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
    """In the place of a `Clock`: what depends only on constants is worked out once, and kept in rows of the block."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self.writer = Writer(narrow=True)

    def vector(self, node: Node) -> str:
        if not node.arguments:
            return node.text
        if (key := ("hoisted", self.writer.value(number(node)))) not in self._rows:
            self.writer.store({self._rows[key]: node})
        return row(self._rows[key]).text
