"""Writes libSBML's formulas as the text of Seston's expressions."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from math import e, isfinite
from typing import Any, NamedTuple, NoReturn

import libsbml

from seston.errors import InputError
from seston.model.expressions.parser import MAX_DEPTH, MAX_LENGTH

CHOICE, LOGIC, COMPARISON, SUM, PRODUCT, ATOM = range(6)


class Formula(NamedTuple):
    text: str
    binding: int = ATOM
    # If it takes something away: by sign, the parts whose difference it is.
    halves: "Mapping[int, Formula] | None" = None

    def above(self, binding: int) -> str:
        """The text, in brackets unless it binds more tightly than this."""
        return self.text if self.binding > binding else f"({self.text})"


def _by_type(forms: Mapping[str, Any]) -> dict[int, Any]:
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
    first = parts[0].above(binding if binding == LOGIC else binding - 1)
    text = f" {sign} ".join([first, *(part.above(binding) for part in parts[1:])])
    return Formula(text, binding, _halves(sign, binding, parts))


def _halves(sign: str, binding: int, parts: list[Formula]) -> dict[int, Formula] | None:
    if binding == SUM:
        # Pairs are counted as A * (A - 1), where nothing runs backwards.
        if sign == "-" and not parts[0].halves and parts[-1].text.isdigit():
            return None
        return _gathered([(-1 if n and sign == "-" else 1, part) for n, part in enumerate(parts)])
    split = [n for n, part in enumerate(parts[: 1 if sign == "/" else None]) if part.halves]
    if binding != PRODUCT or len(split) != 1:
        return None
    whole = [part._replace(halves=None) for part in parts]
    before, after = whole[: split[0]], whole[split[0] + 1 :]
    return {
        side: chain(sign, binding, [*before, half, *after]) for side, half in (parts[split[0]].halves or {}).items()
    }


def _gathered(terms: list[tuple[int, Formula]]) -> dict[int, Formula] | None:
    sides: dict[int, list[Formula]] = {1: [], -1: []}
    for sign, term in terms:
        for side, half in (term.halves or {1: term}).items():
            sides[sign * side].append(half)
    if not sides[-1]:
        return None
    return {side: chain("+", SUM, each) if len(each) > 1 else each[0] for side, each in sides.items() if each}


def number(value: float) -> Formula:
    text = repr(float(value)).removesuffix(".0")
    return Formula(text, SUM, {-1: number(-value)}) if value < 0 else Formula(text)


@dataclass(frozen=True)
class Translator:
    # What each id stands for, and the model's function definitions.
    symbols: Mapping[str, Formula]
    functions: Mapping[str, Any]
    place: str
    # Collects what time is compared with.
    instants: list[Formula]

    def formula(self, node: Any, depth: int = 0) -> Formula:
        if node is None:
            self.fail("the formula is missing.")
        if depth > MAX_DEPTH:
            self.fail(f"nested deeper than the limit of {MAX_DEPTH} operations, or a function calls itself.")
        parts = []
        for index in range(node.getNumChildren()):
            parts.append(self.formula(node.getChild(index), depth + 1))
        try:
            found = self._operation(node, parts, depth)
        except (IndexError, TypeError):
            self.fail(f"{node.getName()!r} has too few arguments.")
        if len(found.text) > MAX_LENGTH:
            self.fail(f"longer than the limit of {MAX_LENGTH} characters.")
        return found

    def _operation(self, node: Any, parts: list[Formula], depth: int) -> Formula:
        kind, name, texts = node.getType(), node.getName(), [part.text for part in parts]
        if node.isNumber():
            if not isfinite(node.getValue()):
                self.fail(f"{node.getValue()} is not a finite number.")
            return number(node.getValue())
        if kind == libsbml.AST_NAME:
            return self.symbols.get(name) or self.fail(f"{name!r} has no value, or cannot be used here.")
        if kind == libsbml.AST_FUNCTION:
            return self._expanded(name, parts, depth)
        if kind == libsbml.AST_MINUS and len(parts) == 1:
            return Formula(f"-{parts[0].above(PRODUCT)}", SUM, _gathered([(-1, parts[0])]))
        if kind == libsbml.AST_FUNCTION_PIECEWISE:
            pieces = [f"{a.above(CHOICE)} if {b.above(CHOICE)} else " for a, b in list(pairwise(parts))[::2]]
            return Formula("".join(pieces) + (texts[-1] if len(parts) % 2 else "0 / 0"), CHOICE)
        if kind in _COMPARISONS:
            self.instants.extend(part for part in parts if "t" in texts and part.text != "t")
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
        function = self.functions.get(name) or self.fail(f"there is no function definition {name!r}.")
        names = [function.getArgument(index).getName() for index in range(function.getNumArguments())]
        if len(names) != len(arguments):
            self.fail(f"{name!r} takes {len(names)} arguments, not {len(arguments)}.")
        inner = Translator(dict(zip(names, arguments, strict=True)), self.functions, self.place, self.instants)
        return inner.formula(function.getBody(), depth + 1)

    def fail(self, cause: str) -> NoReturn:
        raise InputError(f"{self.place}: {cause}") from None
