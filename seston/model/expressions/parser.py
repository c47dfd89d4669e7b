"""Parses expressions into small trees, allowing only listed forms."""

import ast
import math
import re
from collections.abc import Mapping
from functools import reduce
from itertools import pairwise
from typing import NoReturn, Protocol

from seston.errors import InputError, suggest
from seston.model.expressions.curves import Curve
from seston.model.expressions.operations import ARGUMENT_COUNTS, FUNCTIONS, SYNONYMS
from seston.model.expressions.trees import Expression, Measured, Tree, call
from seston.model.units.parsing import UnknownUnits, parse_units

MAX_DEPTH = 200
MAX_LENGTH = 100_000
NAME = r"[^\W\d]\w*"
KEYWORDS = frozenset({"and", "or", "not", "if", "else"})
CONSTANTS = {"pi": math.pi, "True": 1.0, "False": 0.0}
TIME_NAMES = frozenset({"t", "day_of_year"})
RESERVED = KEYWORDS | CONSTANTS.keys() | TIME_NAMES


class Unresolved(Exception):
    """Why a scope cannot make sense of an expression."""


class Scope(Protocol):
    """What a model adds to the language."""

    @property
    def curves(self) -> Mapping[str, Curve]: ...

    def expand(self, tree: Tree) -> Tree:
        """Writes out the forms "[]" (name, indices), "for" (term, index, dimension, condition) and "sum"."""


def parse(source: object, place: str, scope: Scope | None = None) -> Expression:
    """An expression from a number or from text; `place` opens any error message."""
    if isinstance(source, bool) or not isinstance(source, int | float | str):
        raise InputError(f"{place}: expected a number or an expression in quotes, not {source!r}.")
    if isinstance(source, float) and not math.isfinite(source):
        raise InputError(f"{place}: {source} is not a finite number.")
    text = " ".join(str(source).split())
    return Expression(text, _Parser(text, place, scope).tree(), place)


_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9][0-9_]*\.?[0-9_]*|\.[0-9][0-9_]*)(?:[eE][-+]?[0-9]+)?(?: ?\[[^\]]*\])?)"
    rf"|(?P<loop>for (?P<index>{NAME}) in\b)|(?P<name>{NAME})|(?P<sign>\*\*|//|[<>=!]=|[-+*/%^<>(),\[\]])|(?P<other>\S)"
)
_SYMBOLS: dict[type, str] = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%",
    ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=",
    ast.Pow: "pow", ast.And: "and", ast.Or: "or", ast.Not: "not", ast.USub: "negate",
}  # fmt: skip
_HINTS = {"=": " Write == to compare.", "&": " Write 'and'.", "|": " Write 'or'.", "−": " Write a plain -."}


class _Parser:
    """Python's parser sees only signs and placeholders, so any word can be a user's name."""

    def __init__(self, text: str, place: str, scope: Scope | None) -> None:
        self.text, self.place, self.scope = text, place, scope
        self.leaves: dict[str, str | float] = {}

    def tree(self) -> Tree:
        if len(self.text) > MAX_LENGTH:
            self.fail(f"longer than the limit of {MAX_LENGTH} characters. Split it into lets.")
        masked = " ".join(self.mask(token) for token in _TOKEN.finditer(self.text))
        try:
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
        word = token.group()
        if token.lastgroup == "other":
            self.fail(f"{word!r} is not allowed in an expression.{_HINTS.get(word, '')}")
        if token.lastgroup == "sign" or word in KEYWORDS:
            return "**" if word == "^" else word
        placeholder = f"_{len(self.leaves)}"
        if token.lastgroup == "loop":
            self.leaves[placeholder] = token["index"]
            return f"for {placeholder} in"
        self.leaves[placeholder] = word if token.lastgroup == "name" else self.number(word)
        if self.leaves[placeholder] == math.inf:
            self.fail(f"{word} is too large for a number (the limit is 1.8e308).")
        return placeholder

    def number(self, word: str) -> float:
        digits, bracket, units = word.removesuffix("]").partition("[")
        value = float(digits.replace("_", ""))
        if bracket and not self.scope:
            self.fail("a number cannot have units here. Give it in the model's units.")
        try:
            return Measured.of(value, units) if bracket and parse_units(units) else value
        except UnknownUnits:
            self.fail(f"the units {units!r} are unknown. Write them as in 1/day or mg/L.")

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
                    return Measured.of(-inner, inner.units) if isinstance(inner, Measured) else -inner
                return inner if isinstance(sign, ast.UAdd) else call(_SYMBOLS[type(sign)], inner)
            case ast.BoolOp(word, operands):
                return chain(_SYMBOLS[type(word)], convert(*operands))
            case ast.Compare(left, signs, rest):
                pairs = zip(signs, pairwise(convert(left, *rest)), strict=True)
                return chain("and", [call(_SYMBOLS[type(sign)], *pair) for sign, pair in pairs])
            case ast.IfExp(condition, chosen, otherwise):
                return call("if", *convert(condition, chosen, otherwise))
            case ast.Subscript(ast.Name() as family, index) if self.scope:
                return call("[]", *convert(family, *(index.elts if isinstance(index, ast.Tuple) else [index])))
            case ast.GeneratorExp(term, [loop]) if self.scope and len(loop.ifs) < 2:
                return call("for", *convert(term, loop.target, loop.iter), *convert(*loop.ifs) or [1.0])
            case ast.Call(ast.Name(placeholder), arguments, []) if isinstance(self.leaves[placeholder], str):
                name, parts = self.function(str(self.leaves[placeholder]), len(arguments)), convert(*arguments)
                if self.scope and (curve := self.scope.curves.get(name)):
                    first, period = curve.x[0], curve.x[-1] - curve.x[0]
                    wrapped = call("+", call("%", call("-", parts[0], first), period), first)
                    return call(curve, wrapped if curve.periodic else parts[0])
                return chain(name, parts) if name in ("min", "max") else call(name, *parts)
        self.fail("only arithmetic, comparisons, 'a if c else b' and functions are allowed.")

    def function(self, name: str, given: int) -> str:
        name, known = SYNONYMS.get(name, name), [*FUNCTIONS, *(("sum", *self.scope.curves) if self.scope else ())]
        if name not in known:
            self.fail(f"there is no function {name!r}. {suggest(name, known)}")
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
