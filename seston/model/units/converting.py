"""Converts between units, with the facts that a limnologist would add: molar masses, and what sunlight is made of."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

from seston.model.units.parsing import Unit, combined, parse_units, spellings

# For daylight (Thimijan and Heins 1983): the photons in a joule of PAR, and the lux for 1 umol/m2/s of them.
MICROMOLES_IN_A_JOULE = 4.57
LUX_FOR_A_MICROMOLE = 54
# Roughly, the share of sunlight's energy that is PAR.
PAR_SHARE = 0.46
# For each way to measure light: the size of its unit in umol/m2/s of PAR, and the facts that this takes.
_KINDS_OF_LIGHT: dict[str, tuple[float, tuple[str, ...]]] = {
    "umol/m2/s": (1.0, ()),
    "W/m2": (
        MICROMOLES_IN_A_JOULE * PAR_SHARE,
        (f"a joule of PAR is {MICROMOLES_IN_A_JOULE} umol of photons", f"PAR is {PAR_SHARE:.0%} of sunlight"),
    ),
    "lux": (1 / LUX_FOR_A_MICROMOLE, (f"1 umol/m2/s of daylight is {LUX_FOR_A_MICROMOLE} lux",)),
}


class WrongKind(Exception):
    """Units that measure something else. It may hold a sentence that says why."""


class Conversion(NamedTuple):
    """A change of units: times the factor, plus the offset."""

    factor: float = 1.0
    offset: float = 0.0
    # The facts that it took, each in words.
    facts: tuple[str, ...] = ()
    # Whether any of the facts is only typical.
    rough: bool = False

    def __call__(self, values: Any) -> Any:
        return values * self.factor + self.offset if self.offset else values * self.factor


def conversion(given: Unit, wanted: Unit) -> Conversion:
    """Gives the conversion between two units. It raises `WrongKind` if they measure different things."""
    ratio = given.times(wanted, -1)
    if light := _between_kinds_of_light(given, wanted):
        return light
    substance = _between_substances(given, wanted)
    facts = substance.facts
    if ratio.dimensions.get("mol") and substance.factor != 1:
        ratio = replace(ratio, dimensions=combined(ratio.dimensions, {"mol": -1, "g": 1}, ratio.dimensions["mol"]))
    # One of the two may be a share of a mass of water, as mg/kg is, and the other a concentration in water.
    for power, unit in ((1, given), (-1, wanted)):
        is_share_of_mass = not unit.dimensions and any(word.endswith("g") for word in unit.words)
        in_water = ratio.times(parse_units("kg/L"), power)
        if is_share_of_mass and not in_water.dimensions:
            ratio = in_water
            facts = (*facts, "a litre of water is 1 kg")

    if ratio.dimensions.keys() == {"mol", "g"}:
        raise WrongKind("Moles and masses convert once the element is named, as in mmol N/m3.")
    if ratio.dimensions:
        raise WrongKind
    offset = 0.0 if given.zero is None or wanted.zero is None else (given.zero - wanted.zero) / wanted.scale
    # Rounding takes away the noise of the arithmetic, so that a factor such as 1000 is exact.
    return Conversion(float(f"{ratio.scale * substance.factor:.15g}"), float(f"{offset:.15g}"), facts)


def _between_substances(given: Unit, wanted: Unit) -> Conversion:
    """Gives the factor that molar masses add, as from NO3 to N, or from moles to grams.

    Where only one of the units names a substance, the other is taken to be of the same.
    """
    source = given.substance or wanted.substance
    target = wanted.substance or given.substance
    if not source:
        return Conversion()
    element, source_grams = spellings()["substances"][source]
    target_element, target_grams = spellings()["substances"][target]
    if element != target_element:
        raise WrongKind(f"{source} is not {target}.")
    from_moles = "mol" in given.dimensions
    to_moles = "mol" in wanted.dimensions
    is_same_mass = source == target and not from_moles and not to_moles
    if is_same_mass or math.isnan(source_grams):
        return Conversion()

    factor = 1.0
    molar_masses = {}
    if not from_moles:
        factor /= source_grams
        molar_masses[source] = source_grams
    if not to_moles:
        factor *= target_grams
        molar_masses[target] = target_grams
    facts = tuple(f"a mole of {element} is {grams:g} g of {name}" for name, grams in molar_masses.items())
    return Conversion(factor, facts=facts)


def _between_kinds_of_light(given: Unit, wanted: Unit) -> Conversion | None:
    """Gives the conversion between two ways to measure light, if that is what the units are.

    Energy is that of all sunlight, and photons are those of PAR.
    """
    source = _to_photons(given)
    target = _to_photons(wanted)
    if source is None or target is None or given.dimensions == wanted.dimensions:
        return None
    return Conversion(source.factor / target.factor, facts=source.facts + target.facts, rough=True)


def _to_photons(unit: Unit) -> Conversion | None:
    """Gives the conversion of a unit of light to umol/m2/s of PAR."""
    for kind, (size, facts) in _KINDS_OF_LIGHT.items():
        standard = parse_units(kind)
        if unit.dimensions == standard.dimensions and not unit.substances:
            return Conversion(unit.scale / standard.scale * size, facts=facts)
    return None
