"""Reads units as people spell them. Common words come from `spellings.toml`, since Pint is slow to start."""

from __future__ import annotations

import math
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from seston.model.times import SECONDS

Powers = Mapping[str, float]
# The kelvins at which each scale has its zero.
ZEROS = {"degC": 273.15, "degF": 459.67 / 1.8, "K": 0.0}
_MAX_LENGTH = 100
_TOKEN = re.compile(
    r"\s*(?:(?P<number>10\^-?\d+|\d*\.?\d+(?:[eE][-+]?\d+)?)|(?P<word>[^\W\d]+|[%#°‰])|(?P<sign>[*/()]))"
    r"(?:(?<![/*(])\^?(?P<power>-?\d(?:\.\d+)?))?"
)
_PLAIN_SIGNS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹−×", "-0123456789-*")
# Dots, hyphens and underscores between words multiply, as spaces do. So does the x of "x 10^6".
_MULTIPLYING = re.compile(r"[·⋅_]|\.(?!\d)|(?<=[a-zA-Z\d])-(?=[a-zA-Z])|^x ?(?=10)|(?<=\d) x (?=10)")
# A unit of mass or of moles, after which a substance may stand.
_AMOUNT = r"\b(?:[pnumkM]?(?:g|mol)|[um]M|t|tonnes?|lbs?|moles?|grams?)"
_TAKING_PREFIXES = ("m", "g", "s", "mol", "L", "J", "W", "Pa", "Wh", "cal", "lux")
_PINT_BASES = {"meter": "m", "kilogram": "g", "second": "s", "kelvin": "K", "mole": "mol"}


class UnknownUnits(Exception):
    """Text that is not units."""


def combined(first: Powers, second: Powers, power: float = 1) -> dict[str, float]:
    """Gives the powers of `first` times a power of `second`, without those that cancel."""
    powers = {key: first.get(key, 0) + power * second.get(key, 0) for key in {**first, **second}}
    return {key: value for key, value in powers.items() if abs(value) > 1e-9}


@dataclass(frozen=True)
class Unit:
    """A product of words with powers. `scale` is its size in the base units of its `dimensions`."""

    words: Powers = field(default_factory=dict)
    scale: float = 1.0
    dimensions: Powers = field(default_factory=dict)
    # What its masses or moles are of, as N in mg N/L, with their powers.
    substances: Powers = field(default_factory=dict)

    def times(self, other: Unit, power: float = 1) -> Unit:
        """Gives this unit times a power of another."""
        return Unit(
            words=combined(self.words, other.words, power),
            scale=self.scale * other.scale**power,
            dimensions=combined(self.dimensions, other.dimensions, power),
            substances=combined(self.substances, other.substances, power),
        )

    @property
    def substance(self) -> str:
        """The one substance that it is an amount of, or else empty text."""
        return next(iter(self.substances)) if list(self.substances.values()) == [1] else ""

    @property
    def zero(self) -> float | None:
        """The zero of its scale in kelvins, if it is a scale of temperature."""
        if self.dimensions != {"K": 1}:
            return None
        return next((ZEROS[word] for word in self.words if word in ZEROS), None)

    def __str__(self) -> str:
        words = [word for word in self.words if word != "count"] or list(self.words)
        above: list[str] = []
        below: list[str] = []
        for word in sorted(words, key=lambda word: word in SECONDS):  # Time comes last.
            power = self.words[word]
            side = above if power > 0 else below
            side.append(word if abs(power) == 1 else f"{word}^{abs(power):g}")
        return "/".join([" ".join(above) or "1", *below])


@cache
def spellings() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name("spellings.toml").read_text(encoding="utf-8"))


@lru_cache(maxsize=1024)
def parse_units(given: str) -> Unit:
    """Reads units. It raises `UnknownUnits`, which holds the text, if they cannot be read."""
    text = _with_plain_powers(given)
    if len(text) > _MAX_LENGTH:
        raise UnknownUnits(given)
    if text in ("-", "1"):
        return Unit()
    for pattern, replacement in spellings()["rewrites"]:
        text = re.sub(pattern, replacement, text)
    text, substances = _without_substances(text)
    text = _MULTIPLYING.sub(" ", text).strip()

    tokens = list(_TOKEN.finditer(text))
    if not tokens or "".join(token[0] for token in tokens) != text:
        raise UnknownUnits(given)
    try:
        unit = _product(tokens, all_capitals=given.isupper())
    except (UnknownUnits, OverflowError, ZeroDivisionError):
        raise UnknownUnits(given) from None
    # Tokens are left if a bracket closes that was never opened.
    if tokens or not 0 < unit.scale < math.inf:
        raise UnknownUnits(given)
    return replace(unit, substances=substances)


def _with_plain_powers(text: str) -> str:
    """Writes m⁻², m**-2 and m^{-2} all as m^-2, and makes all white space single spaces."""
    text = re.sub(r"[⁻⁰¹²³⁴-⁹]+", r"^\g<0>", text).translate(_PLAIN_SIGNS)
    text = " ".join(text.replace("**", "^").split())
    return re.sub(r"\^[({](-?\d)[)}]", r"^\1", text)


def _without_substances(text: str) -> tuple[str, dict[str, float]]:
    """Takes out the N of `mg N/L`, of `mgN/L`, of `mg NO3-N/L` and of `mg/L as N`.

    It gives the text that is left, and the power of each substance.
    """
    table = spellings()
    known = {name.lower(): name for name in table["substances"]}
    known |= {other.lower(): name for name, others in table["substance_synonyms"].items() for other in others}
    any_known = "|".join(map(re.escape, sorted(known, key=len, reverse=True)))
    # A lone "s" is a second.
    substance = rf"(?:[A-Za-z]+\d?[-+]?-)?(?!(?-i:s)\b)(?P<substance>{any_known})(?![\w^])(?!-\d)"
    powers: dict[str, float] = {}

    def take_out(match: re.Match[str], power: int) -> str:
        name = known[match["substance"].lower()]
        powers[name] = powers.get(name, 0) + power
        return match["units"]

    def after_an_amount(match: re.Match[str]) -> str:
        is_below_the_line = "/" in match.string[: match.start()]
        return take_out(match, -1 if is_below_the_line else 1)

    def at_the_end(match: re.Match[str]) -> str:
        has_amount = re.search(r"(?i)g\b|mol|pp[mb]|[um]M", match["units"])
        return take_out(match, 1) if has_amount else match[0]

    text = re.sub(rf"(?P<units>{_AMOUNT})[ _-]?\(?{substance}\)?", after_an_amount, text, flags=re.IGNORECASE)
    text = re.sub(rf"(?P<units>.*?\S)(?: as | of | |-){substance}$", at_the_end, text, flags=re.IGNORECASE)
    return text, {name: power for name, power in powers.items() if power}


def _product(tokens: list[re.Match[str]], all_capitals: bool) -> Unit:
    """Takes tokens off the list up to a closing bracket, and gives their product.

    As people mean it, all of `m2 s` in `umol/m2 s` is below the line.
    """
    unit = Unit()
    # 1 above the line, and -1 below it.
    side = 1
    needs_factor = False
    while tokens and tokens[0]["sign"] != ")":
        token = tokens.pop(0)
        needs_factor = token["sign"] in ("/", "*")
        if needs_factor:
            side = -1 if token["sign"] == "/" else 1
            continue
        if token["sign"] == "(":
            factor = _product(tokens, all_capitals)
            if not tokens:
                raise UnknownUnits
            token = tokens.pop(0)  # The closing bracket has the power.
        elif token["number"]:
            number = float(token["number"].replace("10^", "1e"))
            factor = Unit({f"{number:g}": 1} if number != 1 else {}, number)
        else:
            factor = _word(token["word"], all_capitals)
        power = float(token["power"] or 1)
        unit = unit.times(factor, power if power < 0 else power * side)
    if needs_factor:
        raise UnknownUnits
    return unit


class _Vocabulary(NamedTuple):
    """The standard spelling that each word stands for."""

    as_written: dict[str, str]
    in_small_letters: dict[str, str]


@cache
def _vocabulary() -> _Vocabulary:
    table = spellings()
    plain = {word: word for word in table["words"]}
    plain |= {other: word for word, others in table["synonyms"].items() for other in others}
    plain |= {f"{other}s": word for other, word in plain.items() if len(other) > 2 or other in ("hr", "yr", "lb")}
    letters = {size: letter for letter, size in table["prefixes"].items() if len(letter) == 1}
    prefixed = {}
    for prefix, size in reversed(table["prefixes"].items()):
        for spelling, word in plain.items():
            if word in _TAKING_PREFIXES:
                prefixed[prefix + spelling] = letters[size] + word
    meanings = prefixed | plain
    return _Vocabulary(meanings | table["cased"], {word.lower(): meaning for word, meaning in meanings.items()})


def _word(word: str, all_capitals: bool) -> Unit:
    """Reads one word. Where all the units are in capitals, as in MG/L, its case tells nothing."""
    table = spellings()
    vocabulary = _vocabulary()
    meaning = vocabulary.in_small_letters.get(word.lower())
    if not all_capitals or word in table["cased"]:
        meaning = vocabulary.as_written.get(word, meaning)
    if meaning is None:
        return _from_pint(word)

    prefix = "" if meaning in table["words"] else meaning[0]
    base = meaning.removeprefix(prefix)
    if base not in table["words"] or not meaning.isalpha():
        return parse_units(meaning)
    size, _, powers = table["words"][base].partition(" ")
    dimensions = {name: float(power or 1) for name, power in re.findall(r"([a-zA-Z]+)(-?\d)?", powers)}
    return Unit({meaning: 1}, float(size) * table["prefixes"].get(prefix, 1), dimensions)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@cache
def _from_pint(word: str) -> Unit:
    try:
        quantity = _registry().Quantity(1.0, _registry().parse_units(word)).to_base_units()
    except Exception:  # Pint's parser fails in many ways.
        raise UnknownUnits(word) from None
    powers = {name: float(power) for name, power in quantity.unit_items() if name not in ("count", "radian")}
    scale = quantity.magnitude * 1000 ** powers.get("kilogram", 0)
    return Unit({word: 1}, scale, {_PINT_BASES.get(name, name): power for name, power in powers.items()})
