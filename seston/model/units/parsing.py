"""Reads units as people spell them. Common words come from `spellings.toml`, since Pint is slow to start."""

from __future__ import annotations

import math
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from seston.model.times import SECONDS

Powers = Mapping[str, float]
# The kelvins at which each scale has its zero.
ZEROS = {"degC": 273.15, "degF": 459.67 / 1.8, "K": 0.0}
_TOKEN = re.compile(
    r"\s*(?:(?P<number>10\^-?\d+|\d*\.?\d+(?:[eE][-+]?\d+)?)|(?P<word>[^\W\d]+|[%#°‰])|(?P<sign>[*/()]))"
    r"(?:(?<![/*(])\^?(?P<power>-?\d(?:\.\d+)?))?"
)
_PINT_BASES = {"meter": "m", "kilogram": "g", "second": "s", "kelvin": "K", "mole": "mol"}


class UnknownUnits(Exception):
    """Text that is not units."""


def combined(first: Powers, second: Powers, power: float = 1) -> dict[str, float]:
    found = {key: first.get(key, 0) + power * second.get(key, 0) for key in {**first, **second}}
    return {key: value for key, value in found.items() if abs(value) > 1e-9}


@dataclass(frozen=True)
class Unit:
    """A product of words with powers. `scale` is its size in the base units of its `dimensions`."""

    words: Powers = field(default_factory=dict)
    scale: float = 1.0
    dimensions: Powers = field(default_factory=dict)
    # What its masses or moles are of, as N in mg N/L, with their powers.
    substances: Powers = field(default_factory=dict)

    def times(self, other: Unit, power: float = 1) -> Unit:
        parts = (
            combined(getattr(self, key), getattr(other, key), power) for key in ("words", "dimensions", "substances")
        )
        words, dimensions, substances = parts
        return Unit(words, self.scale * other.scale**power, dimensions, substances)

    @property
    def zero(self) -> float | None:
        """In kelvins, if it is a scale of temperature."""
        return (
            next((ZEROS[word] for word in self.words if word in ZEROS), None) if self.dimensions == {"K": 1} else None
        )

    def __str__(self) -> str:
        words = {word: power for word, power in self.words.items() if word != "count"} or self.words
        parts = {
            word + f"^{abs(power):g}" * (abs(power) != 1): power
            for word, power in sorted(words.items(), key=lambda item: item[0] in SECONDS)
        }
        above, below = ([part for part, power in parts.items() if power * sign > 0] for sign in (1, -1))
        return "/".join([" ".join(above) or "1", *below])


@cache
def spellings() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name("spellings.toml").read_text(encoding="utf-8"))


@lru_cache(maxsize=1024)
def parse_units(given: str) -> Unit:
    text = re.sub(r"[⁻⁰¹²³⁴-⁹]+", lambda found: "^" + found[0], given).translate(
        str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹−×", "-0123456789-*")
    )
    text = re.sub(r"\^[({](-?\d)[)}]", r"^\1", " ".join(text.replace("**", "^").split()))
    if len(text) > 100:
        raise UnknownUnits(given)
    if text in ("-", "1"):
        return Unit()
    for pattern, replacement in spellings()["rewrites"]:
        text = re.sub(pattern, replacement, text)
    text, substances = _without_substances(text)
    # Dots, hyphens and underscores between words multiply, as spaces do.
    text = re.sub(r"[·⋅_]|\.(?!\d)|(?<=[a-zA-Z\d])-(?=[a-zA-Z])|^x ?(?=10)|(?<=\d) x (?=10)", " ", text).strip()
    tokens = list(_TOKEN.finditer(text))
    if not tokens or "".join(token[0] for token in tokens) != text:
        raise UnknownUnits(given)
    try:
        unit = _product(tokens, shouted=given.isupper())
    except (UnknownUnits, OverflowError, ZeroDivisionError):
        raise UnknownUnits(given) from None
    if tokens or not 0 < unit.scale < math.inf:
        raise UnknownUnits(given)
    return replace(unit, substances=substances)


def _without_substances(text: str) -> tuple[str, dict[str, float]]:
    """Takes out the N of `mg N/L`, of `mgN/L`, of `mg NO3-N/L` and of `mg/L as N`."""
    table, found = spellings(), dict[str, float]()
    known = {name.lower(): name for name in table["substances"]}
    known |= {other.lower(): name for name, others in table["substance_synonyms"].items() for other in others}
    any_one = "|".join(map(re.escape, sorted(known, key=len, reverse=True)))
    # A lone "s" is a second.
    substance = rf"(?:[A-Za-z]+\d?[-+]?-)?(?!(?-i:s)\b)({any_one})(?![\w^])(?!-\d)"

    def note(match: re.Match[str], power: int) -> str:
        name = known[match[2].lower()]
        found[name] = found.get(name, 0) + power
        return match[1]

    amount = r"(\b(?:[pnumkM]?(?:g|mol)|[um]M|t|tonnes?|lbs?|moles?|grams?))[ _-]?\(?"
    text = re.sub(
        rf"{amount}{substance}\)?", lambda m: note(m, -1 if "/" in text[: m.start()] else 1), text, flags=re.IGNORECASE
    )
    text = re.sub(
        rf"(.*?\S)(?: as | of | |-){substance}$",
        lambda m: note(m, 1) if re.search(r"(?i)g\b|mol|pp[mb]|[um]M", m[1]) else m[0],
        text,
        flags=re.IGNORECASE,
    )
    return text, {name: power for name, power in found.items() if power}


def _product(tokens: list[re.Match[str]], shouted: bool) -> Unit:
    """Takes tokens up to a closing bracket. As people mean it, all of `m2 s` in `umol/m2 s` is below the line."""
    unit, side, wanting = Unit(), 1, False
    while tokens and tokens[0]["sign"] != ")":
        token = tokens.pop(0)
        power, wanting = float(token["power"] or 1), token["sign"] in ("/", "*")
        if wanting:
            side = -1 if token["sign"] == "/" else 1
            continue
        if token["sign"]:
            factor = _product(tokens, shouted)
            if not tokens:
                raise UnknownUnits
            power = float(tokens.pop(0)["power"] or 1)
        elif token["number"]:
            number = float(token["number"].replace("10^", "1e"))
            factor = Unit({f"{number:g}": 1} if number != 1 else {}, number)
        else:
            factor = _word(token["word"], shouted)
        unit = unit.times(factor, power if power < 0 else power * side)
    if wanting:
        raise UnknownUnits
    return unit


@cache
def _vocabulary() -> tuple[dict[str, str], dict[str, str]]:
    """What each word stands for, as it is written and in small letters."""
    table = spellings()
    plain = {word: word for word in table["words"]}
    plain |= {other: word for word, others in table["synonyms"].items() for other in others}
    plain |= {f"{other}s": word for other, word in plain.items() if len(other) > 2 or other in ("hr", "yr", "lb")}
    letters = {size: letter for letter, size in table["prefixes"].items() if len(letter) == 1}
    prefixed = {
        prefix + other: letters[size] + word
        for prefix, size in reversed(table["prefixes"].items())
        for other, word in plain.items()
        if word in ("m", "g", "s", "mol", "L", "J", "W", "Pa", "Wh", "cal", "lux")
    }
    written = prefixed | plain
    return written | table["cased"], {word.lower(): meaning for word, meaning in written.items()}


def _word(word: str, shouted: bool) -> Unit:
    table, (written, lowered) = spellings(), _vocabulary()
    meaning = (None if shouted and word not in table["cased"] else written.get(word)) or lowered.get(word.lower())
    if meaning is None:
        return _from_pint(word)
    prefix, base = ("", meaning) if meaning in table["words"] else (meaning[0], meaning[1:])
    if base not in table["words"] or not meaning.isalpha():
        return parse_units(meaning)
    size, *parts = table["words"][base].split()
    dimensions = {name: float(power or 1) for name, power in re.findall(r"([a-zA-Z]+)(-?\d)?", " ".join(parts))}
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
