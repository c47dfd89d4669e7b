"""Terms: the parts of a formula, each with what is known of its units."""

import math
from dataclasses import dataclass
from itertools import combinations

from seston.model.expressions.trees import Tree
from seston.model.units.parsing import Unit

# A number in a formula is taken for a conversion if it is this near to the factor, so 30 days make a month.
NEAR = 0.02
# This begins the name of a dimension that stands for units which are not known.
UNKNOWN = "?"
# A term remembers this many of its bare numbers, and this many of them together may make one conversion.
_MOST_NUMBERS = 12
_MOST_FACTORS = 4


@dataclass(frozen=True)
class Term:
    """A tree, with what is known of its units. A name without units is a dimension of its own, which may cancel."""

    tree: Tree
    # None if nothing is known, as of a bare number, which takes the units of what stands beside it.
    unit: Unit | None = None
    # The bare numbers that it was multiplied by. Each may be a conversion, or a constant with units of its own.
    numbers: tuple[float, ...] = ()
    # Whether it holds a number with units in brackets, which is always converted.
    measured: bool = False
    # Whether it is a temperature on its scale, and no difference of temperatures.
    on_scale: bool = False
    # Whether each mass in it says what it is of.
    labelled: bool = True

    @property
    def known(self) -> bool:
        """Tells whether all of its units are known."""
        return self.unit is not None and not unknown_dimensions(self.unit)


def unknown_dimensions(unit: Unit) -> set[str]:
    return {name for name in unit.dimensions if name.startswith(UNKNOWN)}


def term_in(tree: Tree, unit: Unit, *, on_scale: bool = False) -> Term:
    """Gives the term of a tree whose units are declared."""
    # A ratio that is declared as a pure number may turn one substance into another.
    holds_amounts = any(word.endswith(("g", "mol")) for word in unit.words) or not unit.words
    return Term(tree, unit, on_scale=on_scale, labelled=bool(unit.substances) or not holds_amounts)


def unknown_term(tree: Tree) -> Term:
    """Gives a term whose units cannot be told, and cancel with no others."""
    return Term(tree, Unit({UNKNOWN: 1}, dimensions={f"{UNKNOWN}part {id(tree)}": 1}))


def multiplied(left: Term, right: Term, power: int, tree: Tree) -> Term:
    """Gives the term of `tree`, which is `left` times a power of `right`."""
    unit = None
    if left.unit or right.unit:
        unit = (left.unit or Unit()).times(right.unit or Unit(), power)
    numbers = (*left.numbers, *(number**power for number in right.numbers))
    return Term(
        tree,
        unit,
        numbers[:_MOST_NUMBERS],
        measured=left.measured or right.measured,
        labelled=left.labelled and right.labelled,
    )


def numbers_explain(numbers: tuple[float, ...], factor: float) -> bool:
    """Tells whether some of a formula's own numbers make a conversion already."""
    sizes = range(1, min(len(numbers), _MOST_FACTORS) + 1)
    products = (math.prod(some) for size in sizes for some in combinations(numbers, size))
    return abs(factor - 1) > NEAR and any(abs(product / factor - 1) < NEAR for product in products)
