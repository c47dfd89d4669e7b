"""Reads one depth from the output of the lake model GLM, whose layers move."""

from typing import Any

import numpy as np

from seston.arrays import Floats
from seston.errors import InputError
from seston.io.tables.filters import Filter
from seston.messages import option


def at_depth(dataset: Any, label: str, alternatives: Filter, wanted: str) -> tuple[Any, Filter]:
    """Gives the dataset at the depth that a filter chooses, and what is left of the filter.

    Any dataset but GLM's is given back as it is. If no depth is chosen, the variables of the layers are missing
    throughout, and it is an error if one of them is `wanted`.
    """
    heights = _layer_heights(dataset)
    if heights is None:
        return dataset, alternatives
    layered = [name for name, variable in dataset.variables.items() if variable.dims == heights.dims]
    time = dataset["time"]
    tops = heights.values.reshape(time.size, -1)
    counts = dataset["NS"].values.ravel().astype(int)

    depth, alternatives = _chosen_depth(alternatives)
    if depth is not None:
        deepest = max(row[count - 1] for row, count in zip(tops, counts, strict=True))
        if not 0 <= depth <= deepest:
            raise InputError(f"{label}: depth == {depth:g} is outside the lake, which is at most {deepest:g} m deep.")
    elif wanted.lower() in (name.lower() for name in layered):
        raise InputError(
            f"{label}: holds {wanted!r} for layers that move. Choose a depth below the surface, in metres, with "
            f"{option('forcing_where', 'depth == 1', name='NAME')} or {option('data_where')}, "
            'or in a model file where = "depth == 1".'
        )

    flat = dataset.drop_vars(layered)
    for name in layered:
        if name == heights.name:
            continue
        series = np.full(time.size, np.nan)
        if depth is not None:
            profiles = dataset[name].values.reshape(tops.shape)
            for row, count in enumerate(counts):
                series[row] = _value_at(depth, tops[row, :count], profiles[row, :count])
        flat[name] = (time.dims, series, dataset[name].attrs)
    return flat, alternatives


def _layer_heights(dataset: Any) -> Any:
    """Finds the height of each layer's top above the bottom, in `H` or `z`. `NS` has the number of layers."""
    if "NS" in dataset.variables:
        for name in ("H", "z"):
            if name in dataset.variables and dataset[name].ndim > 1:
                return dataset[name]
    return None


def _chosen_depth(alternatives: Filter) -> tuple[float | None, Filter]:
    """Gives the depth that a filter chooses, if it does, and the filter without that choice."""
    if len(alternatives) != 1:
        return None, alternatives
    depths = []
    others = []
    for clause in alternatives[0]:
        if clause.name.lower() == "depth" and clause.sign == "==" and isinstance(clause.value, float):
            depths.append(clause.value)
        else:
            others.append(clause)
    return depths[0] if depths else None, [others]


def _value_at(depth: float, tops: Floats, values: Floats) -> float:
    """Gives the value on a straight line between the middles of the layers, or NaN below the bottom."""
    if not (len(tops) and depth <= tops[-1]):
        return np.nan
    middles = tops - np.diff(tops, prepend=0) / 2
    return float(np.interp(tops[-1] - depth, middles, values))
