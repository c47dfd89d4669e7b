"""Arithmetic as a graph of nodes, from which the kernel's source is written."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import reduce

from seston.model.expressions.curves import Curve
from seston.model.expressions.operations import COMPARISONS
from seston.model.expressions.trees import Call, Tree
from seston.model.switches import switch_in


def _operator(operation: str) -> Callable[[Node, Node | float], Node]:
    return lambda a, b: apply(operation, a, b)


class Node:
    """One vector value: a leaf, with its source text, or an operation on other nodes.

    It is `shared` if it is the same for all replicates, and a `mask` if it is true or false.
    """

    __slots__ = ("arguments", "mask", "shared", "text")

    def __init__(
        self, text: str, arguments: tuple[Node, ...] = (), *, shared: bool = False, mask: bool = False
    ) -> None:
        self.text = text
        self.arguments = arguments
        self.mask = mask
        self.shared: bool = all(argument.shared for argument in arguments) if arguments else shared

    __add__ = _operator("+")
    __sub__ = _operator("-")
    __mul__ = _operator("*")
    __truediv__ = _operator("/")
    __lt__ = _operator("<")
    __le__ = _operator("<=")
    __gt__ = _operator(">")
    __ge__ = _operator(">=")
    __and__ = _operator("and")
    __or__ = _operator("or")

    def __neg__(self) -> Node:
        return apply("negate", self)

    def __invert__(self) -> Node:
        return apply("not", self)


class Literal(Node):
    """A plain number."""

    __slots__ = ("value",)

    def __init__(self, value: float) -> None:
        super().__init__(f"double({float(value)!r})", shared=True)
        self.value = value


class Lookup(Node):
    """The value of a lookup table."""

    __slots__ = ("curve",)

    def __init__(self, curve: Curve, argument: Node) -> None:
        super().__init__("lookup", (number(argument),))
        self.curve = curve


def number(value: Node | float) -> Node:
    """Gives a value as a node that is a number. A mask becomes one or zero."""
    if not isinstance(value, Node):
        return Literal(value)
    return Node("where", (value, Literal(1.0), Literal(0.0))) if value.mask else value


def truth(value: Node) -> Node:
    """Gives a value as a mask, which is true where it is not zero."""
    return value if value.mask else apply("!=", value, 0.0)


def where(condition: Node, chosen: Node | float, otherwise: Node | float) -> Node:
    return Node("where", (truth(condition), number(chosen), number(otherwise)))


def fold(operation: str, nodes: Iterable[Node], empty: float = 0.0) -> Node:
    """Joins nodes from left to right with one operation. Gives `empty` if there are none."""
    nodes = list(nodes)
    return reduce(lambda a, b: apply(operation, a, b), nodes) if nodes else Literal(empty)


def nan_if_not_finite(nodes: Iterable[Node]) -> Node:
    """Gives zero where all values are finite, and NaN elsewhere. So one test serves for many values."""
    total = number(0.0)
    for node in nodes:
        total = apply("fma", node, 0.0, total)
    return total


def apply(operation: str, *given: Node | float) -> Node:
    """Applies an operation of the expression language, with Python's meaning."""
    nodes = [value if isinstance(value, Node) else Literal(value) for value in given]
    match operation, nodes:
        case "if", [condition, chosen, otherwise]:
            return where(condition, chosen, otherwise)
        case "not", [a]:
            return Node("~", (truth(a),), mask=True)
        case "and" | "or", [a, b] if a.mask and b.mask:
            return Node("&" if operation == "and" else "|", (a, b), mask=True)
        case "and", [a, b]:
            return where(a, b, a)
        case "or", [a, b]:
            return where(a, a, b)
        case "negate", [Literal(value=value)]:
            return Literal(-value)
        case "clip", [x, low, high]:
            return apply("min", apply("max", x, low), high)
        case "sign", [x]:
            return where(x > 0.0, 1.0, where(x < 0.0, -1.0, x))
        case "*", [a, Literal(value=1.0)] | [Literal(value=1.0), a]:
            return number(a)
        case "pow", [x, Literal(value=0.5)]:
            return apply("sqrt", x)
        case "pow", [x, Literal(value=power)] if abs(power) in (1, 2, 3, 4):
            product = fold("*", [number(x)] * int(abs(power)))
            return product if power > 0 else Literal(1.0) / product
    return Node(operation, tuple(map(number, nodes)), mask=operation in COMPARISONS)


def translate(tree: Tree, names: Mapping[Tree, Node]) -> Node:
    """Turns a formula into nodes. `names` has a node for each name, and for each switch whose value is given."""
    if isinstance(tree, str):
        return names[tree]
    if not isinstance(tree, Call):
        return Literal(tree)
    switch = switch_in(tree)
    if switch and switch in names:
        if switch is tree:
            return truth(names[switch]) if tree.operation in COMPARISONS else names[switch]
        # The formula is a remainder, and the switch is its quotient.
        dividend, divisor = (number(translate(argument, names)) for argument in tree.arguments)
        return _remainder(dividend, divisor, names[switch])
    nodes = [translate(argument, names) for argument in tree.arguments]
    if isinstance(tree.operation, Curve):
        return Lookup(tree.operation, nodes[0])
    return apply(tree.operation, *nodes)


def _remainder(dividend: Node, divisor: Node, quotient: Node) -> Node:
    """Gives what a division leaves. At the start of a cycle that is zero, whatever rounding leaves."""
    remainder = apply("fma", -divisor, quotient, dividend)
    return where(remainder / divisor <= apply("abs", quotient) * 1e-15, 0.0, remainder)


def walk(roots: Iterable[Node], skip: Callable[[Node], bool] = lambda _: False) -> Iterator[Node]:
    """Gives each node once, after its arguments. It does not recurse, since chains of lets can be long."""
    seen: set[Node] = set()
    pending = [(root, False) for root in reversed(list(roots))]
    while pending:
        node, ready = pending.pop()
        if ready:
            yield node
        elif node not in seen and not skip(node):
            seen.add(node)
            pending.append((node, True))
            pending += [(argument, False) for argument in reversed(node.arguments)]
