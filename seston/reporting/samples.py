"""A user's samples on plots: on which quantity's fan they belong, and how they are drawn."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from seston.arrays import Floats
from seston.errors import warn
from seston.io.tables.samples import Samples
from seston.model.entries import Entry, State
from seston.model.units.converting import Conversion, WrongKind, conversion
from seston.model.units.parsing import UnknownUnits, parse_units
from seston.reporting.view import View

BELOW_LIMIT = "below this limit"


class SamplePoints(NamedTuple):
    """The samples of one quantity, in the units of its axis."""

    times: Floats
    values: Floats
    # The detection limit that a sample was below, and NaN for a sample that was measured.
    limits: Floats


# By the name of the quantity on whose fan they are drawn, as in "count_observed[2]".
SamplesByQuantity = Mapping[str, SamplePoints]


def samples_by_quantity(view: View, samples: Samples) -> dict[str, SamplePoints]:
    """Gives the samples within the run, for each saved quantity that they belong to. It warns of those outside."""
    by_quantity = {}
    for name in samples.columns:
        conversions = _fans_of(view, name)
        if not conversions:
            continue
        column = samples.of(name)
        within = column.between(*view.ends)
        if len(within) < len(column):
            warn(f"{len(column) - len(within)} of the {len(column)} observations of {name!r} lie outside the run.")
        for quantity, convert in conversions.items():
            by_quantity[quantity] = SamplePoints(within.times, convert(within.values), convert(within.limits))
    return by_quantity


def _fans_of(view: View, name: str) -> dict[str, Conversion]:
    """Gives the quantities on whose fans a column is drawn, each with the conversion into its units.

    The samples of an observation belong to its simulated samples, and also to a state or a let of the same name.
    """
    quantity = view.model.saved.get(name)
    observation = view.model.observations.get(name)
    if observation is None:
        return {name: Conversion()} if quantity else {}
    fans = {}
    if quantity and (convert := _conversion_into(quantity, observation.units)):
        fans[name] = convert
    fans[observation.simulated.name] = Conversion()
    return fans


def _conversion_into(quantity: Entry, units: str) -> Conversion | None:
    """Gives the conversion from an observation's units, or None if the quantity measures something else."""
    counts_individuals = isinstance(quantity, State) and quantity.population and not units
    if counts_individuals or quantity.units in ("", units):
        return Conversion()
    try:
        return conversion(parse_units(units or "1"), parse_units(quantity.units))
    except (UnknownUnits, WrongKind):
        return None


def draw_samples(
    ax: Axes, points: SamplePoints, label: str, *, colour: str = "k", dot_size: float = 3, triangle_size: float = 6
) -> None:
    """Draws each measured value as a dot. A sample below a detection limit is a triangle that points down from it.

    The times must be those of the axis. Without a `label`, the legend names neither kind.
    """
    below = ~np.isnan(points.limits)
    if not below.all():
        ax.plot(points.times[~below], points.values[~below], "o", color=colour, ms=dot_size, label=label)
    if below.any():
        limit_label = BELOW_LIMIT if label else ""
        ax.plot(points.times[below], points.limits[below], "v", color=colour, ms=triangle_size, label=limit_label)
