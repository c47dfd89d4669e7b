"""Converts between units, with the facts that a limnologist would add: molar masses, and what sunlight is made of."""

import math
from typing import Any, NamedTuple

from seston.model.units.parsing import Unit, combined, parse_units, spellings

# For daylight (Thimijan and Heins 1983): the photons in a joule of PAR, and the lux for 1 umol/m2/s of them.
MICROMOLES_IN_A_JOULE, LUX_FOR_A_MICROMOLE = 4.57, 54
# Roughly, the share of sunlight's energy that is PAR.
PAR_SHARE = 0.46


class WrongKind(Exception):
    """Units that measure something else. It may hold a sentence that says why."""


class Conversion(NamedTuple):
    factor: float = 1.0
    offset: float = 0.0
    # The facts that it took, each in words; and whether any is only typical.
    facts: tuple[str, ...] = ()
    rough: bool = False

    def __call__(self, values: Any) -> Any:
        return values * self.factor + self.offset if self.offset else values * self.factor


def conversion(given: Unit, wanted: Unit) -> Conversion:
    ratio = given.times(wanted, -1)
    if light := _between_kinds_of_light(given, wanted):
        return light
    factor, facts = _between_substances(given, wanted)
    if ratio.dimensions.get("mol") and factor != 1:
        ratio = Unit(ratio.words, ratio.scale, combined(ratio.dimensions, {"mol": -1, "g": 1}, ratio.dimensions["mol"]))
    for power, share in ((1, given), (-1, wanted)):  # A share of a mass of water, beside a concentration in it.
        in_water = ratio.times(parse_units("kg/L"), power)
        if not (in_water.dimensions or share.dimensions) and any(word.endswith("g") for word in share.words):
            ratio, facts = in_water, (*facts, "a litre of water is 1 kg")
    if ratio.dimensions:
        amounts = {*ratio.dimensions} == {"mol", "g"}
        raise WrongKind("Moles and masses convert once the element is named, as in mmol N/m3." * amounts)
    offset = 0.0 if given.zero is None or wanted.zero is None else (given.zero - wanted.zero) / wanted.scale
    return Conversion(float(f"{ratio.scale * factor:.15g}"), float(f"{offset:.15g}"), facts)


def _between_substances(given: Unit, wanted: Unit) -> tuple[float, tuple[str, ...]]:
    names = [next(iter(unit.substances)) if list(unit.substances.values()) == [1] else "" for unit in (given, wanted)]
    if not any(names):
        return 1.0, ()
    source, target = names[0] or names[1], names[1] or names[0]
    (element, grams), (wanted_element, wanted_grams) = (spellings()["substances"][name] for name in (source, target))
    if element != wanted_element:
        raise WrongKind(f"{source} is not {target}.")
    in_moles = ["mol" in unit.dimensions for unit in (given, wanted)]
    if all(in_moles) or (source == target and not any(in_moles)) or math.isnan(grams):
        return 1.0, ()
    used = {
        name: mass
        for name, mass, moles in zip((source, target), (grams, wanted_grams), in_moles, strict=True)
        if not moles
    }
    factor = (1 if in_moles[0] else 1 / grams) * (1 if in_moles[1] else wanted_grams)
    return factor, tuple(f"a mole of {element} is {mass:g} g of {name}" for name, mass in used.items())


def _between_kinds_of_light(given: Unit, wanted: Unit) -> Conversion | None:
    """Energy is that of all sunlight, and photons are those of PAR."""
    photons = (f"a joule of PAR is {MICROMOLES_IN_A_JOULE} umol of photons", f"PAR is {PAR_SHARE:.0%} of sunlight")
    # The size of each in umol/m2/s of PAR, and what that takes.
    kinds: dict[str, tuple[float, tuple[str, ...]]] = {
        "umol/m2/s": (1.0, ()),
        "W/m2": (MICROMOLES_IN_A_JOULE * PAR_SHARE, photons),
        "lux": (1 / LUX_FOR_A_MICROMOLE, (f"1 umol/m2/s of daylight is {LUX_FOR_A_MICROMOLE} lux",)),
    }
    found = [
        (unit.scale / parse_units(kind).scale * size, facts)
        for unit in (given, wanted)
        for kind, (size, facts) in kinds.items()
        if unit.dimensions == parse_units(kind).dimensions and not unit.substances
    ]
    if len(found) < 2 or given.dimensions == wanted.dimensions:
        return None
    return Conversion(found[0][0] / found[1][0], 0.0, found[0][1] + found[1][1], rough=True)
