"""Parses expressions into small trees, allowing only listed forms."""

import ast
import math
import re
from collections.abc import Mapping
from datetime import date
from functools import reduce
from itertools import pairwise
from typing import NoReturn, Protocol

from seston.errors import InputError, suggest
from seston.model.expressions.curves import Curve
from seston.model.expressions.operations import ARGUMENT_COUNTS, FUNCTIONS, SYNONYMS
from seston.model.expressions.trees import Expression, Measured, Tree, call
from seston.model.times import parse_date
from seston.model.units.parsing import UnknownUnits, parse_units

MAX_DEPTH = 200
MAX_LENGTH = 100_000
NAME = r"[^\W\d]\w*"
KEYWORDS = frozenset({"and", "or", "not", "if", "else"})
CONSTANTS = {"pi": math.pi, "True": 1.0, "False": 0.0}
TIME_NAMES = frozenset({"t", "day_of_year"})
RESERVED = KEYWORDS | CONSTANTS.keys() | TIME_NAMES


class Unresolved(Exception):
    """The reason why a scope cannot make sense of an expression."""


class Scope(Protocol):
    """The things that a model adds to the language: lookup tables, dates, indices and sums."""

    @property
    def curves(self) -> Mapping[str, Curve]: ...

    def time_of(self, written: str, place: str) -> Measured | None:
        """Gives the time of what looks like a date, or None if it is to be read as a subtraction."""

    def expand(self, tree: Tree) -> Tree:
        """Writes out the forms "[]" (name, indices), "for" (term, index, dimension, condition) and "sum"."""


def parse(source: object, place: str, scope: Scope | None = None) -> Expression:
    """Reads an expression from a number, a date or text. `place` opens any error message."""
    if isinstance(source, date):
        source = str(parse_date(source, place))  # With its time of day, it cannot pass for a subtraction.
    if isinstance(source, bool) or not isinstance(source, int | float | str):
        raise InputError(f"{place}: expected a number or an expression in quotes, not {source!r}.")
    if isinstance(source, float) and not math.isfinite(source):
        raise InputError(f"{place}: {source} is not a finite number.")
    text = " ".join(str(source).split())
    return Expression(text, _Parser(text, place, scope).tree(), place)


_DAY = r"[0-9]{4}-[0-9]{1,2}-[0-9]{1,2}"
_TIME_OF_DAY = r"[T ][0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]+)?)?(?:Z|[-+][0-9]{2}:[0-9]{2})?"
_TOKEN = re.compile(
    rf"(?P<date>{_DAY}(?:{_TIME_OF_DAY}|(?![0-9_.]|[eE][-+]?[0-9]| ?\[)))"
    rf"|(?P<number>(?:[0-9][0-9_]*\.?[0-9_]*|\.[0-9][0-9_]*)(?:[eE][-+]?[0-9]+)?(?: ?\[[^\]]*\])?)"
    rf"|(?P<loop>for (?P<index>{NAME}) in\b)|(?P<name>{NAME})|(?P<sign>\*\*|//|[<>=!]=|[-+*/%^<>(),\[\]])|(?P<other>\S)"
)
_SYMBOLS: dict[type, str] = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%",
    ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=",
    ast.Pow: "pow", ast.And: "and", ast.Or: "or", ast.Not: "not", ast.USub: "negate",
}  # fmt: skip
_HINTS = {"=": " Write == to compare.", "&": " Write 'and'.", "|": " Write 'or'.", "−": " Write a plain -."}


class _Parser:
    """The parser of one expression.

    It lets Python's parser see only signs and placeholders, so that any word can be a user's name.
    """

    def __init__(self, text: str, place: str, scope: Scope | None) -> None:
        self.text = text
        self.place = place
        self.scope = scope
        # The name or the number that each placeholder stands for.
        self.leaves: dict[str, str | float] = {}

    def tree(self) -> Tree:
        if len(self.text) > MAX_LENGTH:
            self.fail(f"longer than the limit of {MAX_LENGTH} characters. Split it into lets.")
        try:
            masked = " ".join(self.mask(token) for token in _TOKEN.finditer(self.text))
            tree = self.convert(ast.parse(masked, mode="eval").body, 0)
            return self.scope.expand(tree) if self.scope else tree
        except Unresolved as cause:
            self.fail(str(cause))
        except SyntaxError as error:
            if "too many" not in error.msg:
                self.fail("not a complete expression. Check its brackets, and write * for every product.")
        except (RecursionError, MemoryError):
            pass
        self.too_deep()

    def mask(self, token: re.Match[str]) -> str:
        """Gives what Python's parser is to see in place of a token."""
        word = token.group()
        if token.lastgroup == "other":
            self.fail(f"{word!r} is not allowed in an expression.{_HINTS.get(word, '')}")
        if token.lastgroup == "sign" or word in KEYWORDS:
            return "**" if word == "^" else word
        if token.lastgroup == "loop":
            return f"for {self.placeholder(token['index'])} in"
        if token.lastgroup == "date":
            return self.mask_date(word)
        leaf = word if token.lastgroup == "name" else self.number(word)
        if leaf == math.inf:
            self.fail(f"{word} is too large for a number (the limit is 1.8e308).")
        return self.placeholder(leaf)

    def placeholder(self, leaf: str | float) -> str:
        """Gives a new placeholder, which stands for a name or a number."""
        placeholder = f"_{len(self.leaves)}"
        self.leaves[placeholder] = leaf
        return placeholder

    def mask_date(self, word: str) -> str:
        """Gives what Python's parser is to see in place of a date: a time, or else a subtraction."""
        if not self.scope:
            self.fail("a date cannot stand here. To subtract, put a space on each side of the minus.")
        time = self.scope.time_of(word, self.place)
        if time is None:
            return " - ".join(self.placeholder(float(number)) for number in word.split("-"))
        return self.placeholder(time)

    def number(self, word: str) -> float:
        """Reads a number, which may have units in square brackets."""
        digits, bracket, units = word.removesuffix("]").partition("[")
        value = float(digits.replace("_", ""))
        if not bracket:
            return value
        if not self.scope:
            self.fail("a number cannot have units here. Give it in the model's units.")
        try:
            parse_units(units)
        except UnknownUnits:
            self.fail(f"the units {units!r} are unknown. Write them as in 1/day or mg/L.")
        return Measured.of(value, units)

    def convert(self, node: ast.expr, depth: int) -> Tree:
        """Turns a node of Python's syntax into a tree."""
        if depth > MAX_DEPTH:
            self.too_deep()

        def convert(*nodes: ast.expr) -> list[Tree]:
            return [self.convert(child, depth + 1) for child in nodes]

        match node:
            case ast.Name(placeholder):
                leaf = self.leaves[placeholder]
                return CONSTANTS.get(leaf, leaf) if isinstance(leaf, str) else leaf
            case ast.BinOp(left, sign, right):
                return call(_SYMBOLS[type(sign)], *convert(left, right))
            case ast.UnaryOp(sign, operand):
                return _unary(sign, *convert(operand))
            case ast.BoolOp(word, operands):
                return self.chain(_SYMBOLS[type(word)], convert(*operands), depth)
            case ast.Compare(left, signs, rest):
                pairs = zip(signs, pairwise(convert(left, *rest)), strict=True)
                return self.chain("and", [call(_SYMBOLS[type(sign)], *pair) for sign, pair in pairs], depth)
            case ast.IfExp(condition, chosen, otherwise):
                return call("if", *convert(condition, chosen, otherwise))
            case ast.Subscript(ast.Name() as family, index) if self.scope:
                indices = index.elts if isinstance(index, ast.Tuple) else [index]
                return call("[]", *convert(family, *indices))
            case ast.GeneratorExp(term, [loop]) if self.scope and len(loop.ifs) < 2:
                parts = convert(term, loop.target, loop.iter)
                included = self.convert(loop.ifs[0], depth + 1) if loop.ifs else 1.0
                return call("for", *parts, included)
            case ast.Call(ast.Name(placeholder), arguments, []) if isinstance(self.leaves[placeholder], str):
                name = self.function(str(self.leaves[placeholder]), len(arguments))
                parts = convert(*arguments)
                if self.scope and name in self.scope.curves:
                    return _look_up(self.scope.curves[name], parts[0])
                return self.chain(name, parts, depth) if name in ("min", "max") else call(name, *parts)
        self.fail("only arithmetic, comparisons, 'a if c else b' and functions are allowed.")

    def chain(self, operation: str, parts: list[Tree], depth: int) -> Tree:
        """Joins any number of parts, from the left, by an operation that takes two."""
        if depth + len(parts) > MAX_DEPTH:
            self.too_deep()
        return reduce(lambda left, right: call(operation, left, right), parts)

    def function(self, written: str, argument_count: int) -> str:
        """Checks that a function exists and takes so many arguments, and gives its standard name."""
        name = SYNONYMS.get(written, written)
        known = list(FUNCTIONS)
        if self.scope:
            known += ["sum", *self.scope.curves]
        if name not in known:
            self.fail(f"there is no function {name!r}. {suggest(name, known)}")
        wanted = ARGUMENT_COUNTS.get(name, 1)
        if name in ("min", "max"):
            if argument_count < 2:
                self.fail(f"{name} takes two or more arguments.")
        elif argument_count != wanted:
            noun = "argument" if wanted == 1 else "arguments"
            self.fail(f"{name} takes {wanted} {noun}, not {argument_count}.")
        return name

    def too_deep(self) -> NoReturn:
        self.fail(f"nested deeper than the limit of {MAX_DEPTH} operations. Split it into lets.")

    def fail(self, cause: str) -> NoReturn:
        shown = self.text if len(self.text) <= 120 else self.text[:117] + "..."
        raise InputError(f'{self.place}: in "{shown}": {cause}') from None


def _unary(sign: ast.unaryop, operand: Tree) -> Tree:
    """Applies a sign or a `not`. A negative number is a plain number, and keeps its units."""
    if isinstance(sign, ast.UAdd):
        return operand
    if isinstance(sign, ast.USub) and isinstance(operand, Measured):
        return Measured.of(-operand, operand.units)
    if isinstance(sign, ast.USub) and isinstance(operand, float):
        return -operand
    return call(_SYMBOLS[type(sign)], operand)


def _look_up(curve: Curve, argument: Tree) -> Tree:
    """Calls a lookup table. For one that repeats, the argument is first brought into its period."""
    if curve.periodic:
        first = curve.x[0]
        period = curve.x[-1] - first
        argument = call("+", call("%", call("-", argument, first), period), first)
    return call(curve, argument)
