"""Parses expressions into small trees, allowing only listed forms, and evaluates them on single numbers."""

import ast
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import NamedTuple, NoReturn

from seston.model.errors import InputError, suggest
from seston.model.operations import ARGUMENT_COUNTS, FUNCTIONS, OPERATORS, SYNONYMS

MAX_DEPTH = 200
MAX_LENGTH = 100_000
NAME = r"[^\W\d]\w*"
KEYWORDS = frozenset({"and", "or", "not", "if", "else"})
CONSTANTS = {"pi": math.pi, "True": 1.0, "False": 0.0}
TIME_NAMES = frozenset({"t", "day_of_year"})
RESERVED = KEYWORDS | CONSTANTS.keys() | TIME_NAMES


class Call(NamedTuple):
    operation: str
    arguments: tuple["Tree", ...]


Tree = float | str | Call
"""A number, a name, or an operation on smaller trees."""


def call(operation: str, *arguments: Tree) -> Call:
    return Call(operation, arguments)


@dataclass(frozen=True)
class Expression:
    text: str
    tree: Tree
    place: str

    @property
    def names(self) -> frozenset[str]:
        return names_in(self.tree)


def subtrees(tree: Tree) -> Iterator[Tree]:
    pending = [tree]
    while pending:
        yield (tree := pending.pop())
        if isinstance(tree, Call):
            pending.extend(tree.arguments)


def names_in(tree: Tree) -> frozenset[str]:
    return frozenset(part for part in subtrees(tree) if isinstance(part, str))


def evaluate(tree: Tree, values: Mapping[str, float]) -> float:
    if isinstance(tree, Call):
        function = OPERATORS.get(tree.operation) or FUNCTIONS[tree.operation]
        return float(function(*[evaluate(argument, values) for argument in tree.arguments]))
    return values[tree] if isinstance(tree, str) else tree


def parse(source: object, place: str) -> Expression:
    """An expression from a number or from text; `place` opens any error message."""
    if isinstance(source, bool) or not isinstance(source, int | float | str):
        raise InputError(f"{place}: expected a number or an expression in quotes, not {source!r}.")
    if isinstance(source, float) and not math.isfinite(source):
        raise InputError(f"{place}: {source} is not a finite number.")
    text = " ".join(str(source).split())
    return Expression(text, _Parser(text, place).tree(), place)


_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9][0-9_]*\.?[0-9_]*|\.[0-9][0-9_]*)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})"
    r"|(?P<sign>\*\*|//|[<>=!]=|[-+*/%^<>(),])|(?P<other>\S)"
)
_SYMBOLS: dict[type, str] = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%",
    ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=",
    ast.Pow: "pow", ast.And: "and", ast.Or: "or", ast.Not: "not", ast.USub: "negate",
}  # fmt: skip
_HINTS = {"=": " Write == to compare.", "&": " Write 'and'.", "|": " Write 'or'.", "−": " Write a plain -."}


class _Parser:
    """Python's parser sees only signs and placeholders, so any word can be a user's name."""

    def __init__(self, text: str, place: str) -> None:
        self.text, self.place = text, place
        self.leaves: dict[str, str | float] = {}

    def tree(self) -> Tree:
        if len(self.text) > MAX_LENGTH:
            self.fail(f"longer than the limit of {MAX_LENGTH} characters. Split it into lets.")
        masked = " ".join(self.mask(token) for token in _TOKEN.finditer(self.text))
        try:
            return self.convert(ast.parse(masked, mode="eval").body, 0)
        except SyntaxError as error:
            if "too many" not in error.msg:
                self.fail("not a complete expression. Check its brackets, and write * for every product.")
        except (RecursionError, MemoryError):
            pass
        self.too_deep()

    def mask(self, token: re.Match[str]) -> str:
        word = token.group()
        if token.lastgroup == "other":
            self.fail(f"{word!r} is not allowed in an expression.{_HINTS.get(word, '')}")
        if token.lastgroup == "sign" or word in KEYWORDS:
            return "**" if word == "^" else word
        placeholder = f"_{len(self.leaves)}"
        self.leaves[placeholder] = word if token.lastgroup == "name" else float(word.replace("_", ""))
        if self.leaves[placeholder] == math.inf:
            self.fail(f"{word} is too large for a number (the limit is 1.8e308).")
        return placeholder

    def convert(self, node: ast.expr, depth: int) -> Tree:
        if depth > MAX_DEPTH:
            self.too_deep()

        def chain(operation: str, parts: list[Tree]) -> Tree:
            if depth + len(parts) > MAX_DEPTH:
                self.too_deep()
            return reduce(lambda left, right: call(operation, left, right), parts)

        def convert(*nodes: ast.expr) -> list[Tree]:
            return [self.convert(child, depth + 1) for child in nodes]

        match node:
            case ast.Name(placeholder):
                leaf = self.leaves[placeholder]
                return CONSTANTS.get(leaf, leaf) if isinstance(leaf, str) else leaf
            case ast.BinOp(left, sign, right):
                return call(_SYMBOLS[type(sign)], *convert(left, right))
            case ast.UnaryOp(sign, operand):
                (inner,) = convert(operand)
                if isinstance(sign, ast.USub) and isinstance(inner, float):
                    return -inner
                return inner if isinstance(sign, ast.UAdd) else call(_SYMBOLS[type(sign)], inner)
            case ast.BoolOp(word, operands):
                return chain(_SYMBOLS[type(word)], convert(*operands))
            case ast.Compare(left, signs, rest):
                pairs = zip(signs, pairwise(convert(left, *rest)), strict=True)
                return chain("and", [call(_SYMBOLS[type(sign)], *pair) for sign, pair in pairs])
            case ast.IfExp(condition, chosen, otherwise):
                return call("if", *convert(condition, chosen, otherwise))
            case ast.Call(ast.Name(placeholder), arguments, []) if isinstance(self.leaves[placeholder], str):
                name = self.function(str(self.leaves[placeholder]), len(arguments))
                parts = convert(*arguments)
                return chain(name, parts) if name in ("min", "max") else call(name, *parts)
        self.fail("only arithmetic, comparisons, 'a if c else b' and functions are allowed.")

    def function(self, name: str, given: int) -> str:
        name = SYNONYMS.get(name, name)
        if name not in FUNCTIONS:
            self.fail(f"there is no function {name!r}. {suggest(name, FUNCTIONS)}")
        if name in ("min", "max"):
            if given < 2:
                self.fail(f"{name} takes two or more arguments.")
        elif given != (wanted := ARGUMENT_COUNTS.get(name, 1)):
            self.fail(f"{name} takes {wanted} argument{'s' * (wanted > 1)}, not {given}.")
        return name

    def too_deep(self) -> NoReturn:
        self.fail(f"nested deeper than the limit of {MAX_DEPTH} operations. Split it into lets.")

    def fail(self, cause: str) -> NoReturn:
        shown = self.text if len(self.text) <= 120 else self.text[:117] + "..."
        raise InputError(f'{self.place}: in "{shown}": {cause}') from None
