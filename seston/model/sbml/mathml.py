"""Writes libSBML's formulas as the text of Seston's expressions."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from math import e, isfinite
from typing import Any, NamedTuple, NoReturn

import libsbml

from seston.errors import InputError
from seston.model.expressions.parser import MAX_DEPTH, MAX_LENGTH

# How tightly the outermost operation of a formula binds, from the loosest to the tightest.
CHOICE, LOGIC, COMPARISON, SUM, PRODUCT, ATOM = range(6)


class Formula(NamedTuple):
    """The text of an expression, and what is needed to make it a part of another."""

    text: str
    binding: int = ATOM
    # If it takes something away: by sign, the parts whose difference it is.
    halves: "Mapping[int, Formula] | None" = None

    def above(self, binding: int) -> str:
        """Gives the text, in brackets unless it binds more tightly than this."""
        return self.text if self.binding > binding else f"({self.text})"


def _by_type(forms: Mapping[str, Any]) -> dict[int, Any]:
    """Gives a table by libSBML's types of node, from one by their names."""
    return {getattr(libsbml, f"AST_{kind}"): form for kind, form in forms.items()}


_CONSTANTS = _by_type(
    {"NAME_TIME": "t", "NAME_AVOGADRO": "6.02214179e23", "CONSTANT_PI": "pi", "CONSTANT_E": repr(e)}
    | {"CONSTANT_TRUE": "True", "CONSTANT_FALSE": "False"}
)
# The sign, how it binds, and the value of no operands.
_CHAINS = _by_type({
    "PLUS": ("+", SUM, "0"), "MINUS": ("-", SUM, "0"), "TIMES": ("*", PRODUCT, "1"), "DIVIDE": ("/", PRODUCT, "1"),
    "LOGICAL_AND": ("and", LOGIC, "True"), "LOGICAL_OR": ("or", LOGIC, "False"),
})  # fmt: skip
_COMPARISONS = _by_type({
    "RELATIONAL_EQ": "==", "RELATIONAL_NEQ": "!=", "RELATIONAL_LT": "<", "RELATIONAL_LEQ": "<=",
    "RELATIONAL_GT": ">", "RELATIONAL_GEQ": ">=",
})  # fmt: skip
_SAME = ("abs", "exp", "ln", "floor", "sin", "cos", "tan", "sinh", "cosh", "tanh", "arcsin", "arccos", "arctan")
_CALLS = _by_type({
    **{f"FUNCTION_{name.upper()}": name + "({0})" for name in _SAME},
    "POWER": "pow({0}, {1})", "FUNCTION_POWER": "pow({0}, {1})", "FUNCTION_CEILING": "ceil({0})",
    "FUNCTION_ROOT": "pow({1}, 1 / ({0}))", "FUNCTION_LOG": "(log10({1}) / log10({0}))",
    "FUNCTION_SEC": "(1 / cos({0}))", "FUNCTION_CSC": "(1 / sin({0}))", "FUNCTION_COT": "(1 / tan({0}))",
    "FUNCTION_SECH": "(1 / cosh({0}))", "FUNCTION_CSCH": "(1 / sinh({0}))", "FUNCTION_COTH": "(1 / tanh({0}))",
    "FUNCTION_ARCSEC": "acos(1 / ({0}))", "FUNCTION_ARCCSC": "asin(1 / ({0}))", "FUNCTION_ARCCOT": "atan(1 / ({0}))",
    "FUNCTION_ARCSINH": "(sign({0}) * log(abs({0}) + sqrt(({0}) ** 2 + 1)))",
    "FUNCTION_ARCCSCH": "(sign({0}) * log(1 / abs({0}) + sqrt(({0}) ** -2 + 1)))",
    "FUNCTION_ARCCOSH": "log(({0}) + sqrt(({0}) ** 2 - 1))",
    "FUNCTION_ARCSECH": "log(1 / ({0}) + sqrt(({0}) ** -2 - 1))",
    "FUNCTION_ARCTANH": "(log((1 + ({0})) / (1 - ({0}))) / 2)",
    "FUNCTION_ARCCOTH": "(log((({0}) + 1) / (({0}) - 1)) / 2)",
    "FUNCTION_QUOTIENT": "(sign(({0}) / ({1})) * (abs({0}) // abs({1})))",
    "FUNCTION_REM": "(sign({0}) * (abs({0}) % abs({1})))",
    "LOGICAL_NOT": "(not ({0}))", "LOGICAL_IMPLIES": "(not ({0}) or ({1}))",
})  # fmt: skip
_FOLDS = _by_type({"FUNCTION_MIN": "min({}, {})", "FUNCTION_MAX": "max({}, {})", "LOGICAL_XOR": "(({}) != ({}))"})


def chain(sign: str, binding: int, parts: list[Formula]) -> Formula:
    """Joins parts by an operator, with brackets where they are needed."""
    # Operators group from the left, so the first part may bind as loosely as this one. But `and` is not `or`.
    first = parts[0].above(binding if binding == LOGIC else binding - 1)
    text = f" {sign} ".join([first, *(part.above(binding) for part in parts[1:])])
    if binding == SUM:
        return Formula(text, binding, _halves_of_sum(sign, parts))
    if binding == PRODUCT:
        return Formula(text, binding, _halves_of_product(sign, parts))
    return Formula(text, binding)


def _halves_of_sum(sign: str, parts: list[Formula]) -> dict[int, Formula] | None:
    first, *others = parts
    # Pairs are counted as A * (A - 1), where nothing runs backwards.
    if sign == "-" and not first.halves and parts[-1].text.isdigit():
        return None
    sign_of_others = -1 if sign == "-" else 1
    return _gathered([(1, first), *((sign_of_others, part) for part in others)])


def _halves_of_product(sign: str, parts: list[Formula]) -> dict[int, Formula] | None:
    """Multiplies out the one factor that is a difference, if there is just one. A divisor does not count."""
    factors = parts[:1] if sign == "/" else parts
    differences = [(position, part.halves) for position, part in enumerate(factors) if part.halves]
    if len(differences) != 1:
        return None
    position, halves = differences[0]
    whole = [part._replace(halves=None) for part in parts]
    before = whole[:position]
    after = whole[position + 1 :]
    return {side: chain(sign, PRODUCT, [*before, half, *after]) for side, half in halves.items()}


def _gathered(terms: list[tuple[int, Formula]]) -> dict[int, Formula] | None:
    """Gives the halves of a sum of terms with signs: all that is added, and all that is taken away."""
    sides: dict[int, list[Formula]] = {1: [], -1: []}
    for sign, term in terms:
        for side, half in (term.halves or {1: term}).items():
            sides[sign * side].append(half)
    if not sides[-1]:
        return None
    return {side: _sum(parts) for side, parts in sides.items() if parts}


def _sum(parts: list[Formula]) -> Formula:
    return chain("+", SUM, parts) if len(parts) > 1 else parts[0]


def _piecewise(parts: list[Formula]) -> Formula:
    """Writes a choice. Its parts are pairs of a value and a condition, and then perhaps a value for otherwise."""
    pieces = zip(parts[::2], parts[1::2], strict=False)
    text = "".join(f"{value.above(CHOICE)} if {condition.above(CHOICE)} else " for value, condition in pieces)
    otherwise = parts[-1].text if len(parts) % 2 else "0 / 0"
    return Formula(text + otherwise, CHOICE)


def number(value: float) -> Formula:
    text = repr(float(value)).removesuffix(".0")
    return Formula(text, SUM, {-1: number(-value)}) if value < 0 else Formula(text)


@dataclass(frozen=True)
class Translator:
    """The translator of the formulas of one element."""

    # What each id stands for, and the model's function definitions.
    symbols: Mapping[str, Formula]
    functions: Mapping[str, Any]
    place: str
    # Collects what time is compared with.
    instants: list[Formula]

    def formula(self, node: Any, depth: int = 0) -> Formula:
        """Translates a node of libSBML's tree, with all that is below it."""
        if node is None:
            self.fail("the formula is missing.")
        if depth > MAX_DEPTH:
            self.fail(f"nested deeper than the limit of {MAX_DEPTH} operations, or a function calls itself.")
        parts = []
        for index in range(node.getNumChildren()):
            parts.append(self.formula(node.getChild(index), depth + 1))
        try:
            formula = self._operation(node, parts, depth)
        except (IndexError, TypeError):
            self.fail(f"{node.getName()!r} has too few arguments.")
        if len(formula.text) > MAX_LENGTH:
            self.fail(f"longer than the limit of {MAX_LENGTH} characters.")
        return formula

    def _operation(self, node: Any, parts: list[Formula], depth: int) -> Formula:
        """Translates one node, whose children are the `parts`."""
        kind = node.getType()
        name = node.getName()
        texts = [part.text for part in parts]
        if node.isNumber():
            if not isfinite(node.getValue()):
                self.fail(f"{node.getValue()} is not a finite number.")
            return number(node.getValue())
        if kind == libsbml.AST_NAME:
            if name not in self.symbols:
                self.fail(f"{name!r} has no value, or cannot be used here.")
            return self.symbols[name]
        if kind == libsbml.AST_FUNCTION:
            return self._expanded(name, parts, depth)
        if kind == libsbml.AST_MINUS and len(parts) == 1:
            return Formula(f"-{parts[0].above(PRODUCT)}", SUM, _gathered([(-1, parts[0])]))
        if kind == libsbml.AST_FUNCTION_PIECEWISE:
            return _piecewise(parts)
        if kind in _COMPARISONS:
            if "t" in texts:
                self.instants.extend(part for part in parts if part.text != "t")
            return Formula(f" {_COMPARISONS[kind]} ".join(part.above(COMPARISON) for part in parts), COMPARISON)
        if kind in _CHAINS:
            sign, binding, empty = _CHAINS[kind]
            return chain(sign, binding, parts) if parts else Formula(empty)
        if kind in _FOLDS:
            return Formula(reduce(_FOLDS[kind].format, texts), ATOM if len(parts) > 1 else CHOICE)
        if form := _CONSTANTS.get(kind) or _CALLS.get(kind):
            return Formula(form.format(*texts))
        word = {libsbml.AST_FUNCTION_DELAY: "delay", libsbml.AST_FUNCTION_RATE_OF: "rateOf"}.get(kind, name)
        self.fail(f"the function {word!r} is not supported.")

    def _expanded(self, name: str, arguments: list[Formula], depth: int) -> Formula:
        """Writes out the call of a function that the model defines."""
        function = self.functions.get(name)
        if not function:
            self.fail(f"there is no function definition {name!r}.")
        names = [function.getArgument(index).getName() for index in range(function.getNumArguments())]
        if len(names) != len(arguments):
            self.fail(f"{name!r} takes {len(names)} arguments, not {len(arguments)}.")
        inner = Translator(dict(zip(names, arguments, strict=True)), self.functions, self.place, self.instants)
        return inner.formula(function.getBody(), depth + 1)

    def fail(self, cause: str) -> NoReturn:
        raise InputError(f"{self.place}: {cause}") from None
