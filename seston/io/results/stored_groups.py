"""How a result says which of its replicates are not independent of each other."""

import json
from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import NDArray

from seston.io.results.group_kinds import GROUPS_ARE
from seston.io.results.reading import Result
from seston.io.results.store import Addition, Variable


def groups_addition(labels: Mapping[str, NDArray[np.int64]], inflation: float, taken: Collection[str]) -> Addition:
    """Gives a variable for each kind of grouping, and the attribute that lists them. They give way to `taken` names."""
    variables = {}
    names = {}
    for kind, values in labels.items():
        name = f"{kind}_group"
        while name in taken:
            name += "_"
        attributes = {"long_name": f"which of the {GROUPS_ARE[kind]} the replicate has", "units": "1"}
        variables[name] = Variable(("realization",), attributes, "i8"), values.astype(np.int64)
        names[kind] = name
    return Addition(variables, {"groups": json.dumps({"variables": names, "inflation": inflation})})


def group_variables(result: Result) -> dict[str, str]:
    """Gives the name of the variable of each kind of grouping."""
    return json.loads(result.attributes.get("groups", "{}")).get("variables", {})


def read_labels(result: Result) -> dict[str, NDArray[np.int64]]:
    """Reads the group of each replicate that a result, or a selection of it, holds."""
    labels = {}
    for kind, name in group_variables(result).items():
        # Masking with `where` may have given the variable more dimensions, and gaps.
        other_axes = tuple(axis for axis, each in enumerate(result[name].dimensions) if each != "realization")
        labels[kind] = np.atleast_1d(np.nan_to_num(result.read(name), nan=-1).max(axis=other_axes)).astype(np.int64)
    return labels


def read_inflation(result: Result) -> float:
    """Reads the factor by which an error that all replicates share has raised the variance of their mean."""
    return json.loads(result.attributes.get("groups", "{}")).get("inflation", 1.0)
