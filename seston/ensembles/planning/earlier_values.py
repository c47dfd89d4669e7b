"""Finds the values that the parameters had in an earlier result, for the distributions that are made of them."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from seston.arrays import Floats
from seston.errors import InputError
from seston.io.results.final_state import FinalState
from seston.model.definition import Model
from seston.model.entries import flat_name
from seston.model.expressions.arrays import evaluate_arrays
from seston.model.expressions.parser import parse
from seston.model.expressions.trees import Expression


def earlier_values(earlier: FinalState, model: Model, names: Iterable[str]) -> dict[str, Floats]:
    """Gives each of these parameters as [scenario, kept replicate]. It is NaN if the result does not tell."""
    shape = next(iter(earlier.quantities.values())).shape
    found: dict[str, Floats] = {}

    def find(name: str) -> Floats:
        if name not in found:
            found[name] = np.full(shape, math.nan)  # This ends a cycle, which only a damaged result can have.
            found[name] = np.broadcast_to(work_out(name), shape)
        return found[name]

    def work_out(name: str) -> Floats | float:
        if flat_name(name) in earlier.drawn:
            return earlier.drawn[flat_name(name)]
        if name in earlier.scenarios[0]:
            return np.array([[scenario[name]] for scenario in earlier.scenarios])
        recorded = earlier.parameters.get(name, math.nan)
        if not isinstance(recorded, str):
            return float(recorded)
        formula = _formula(model, name, recorded)
        if formula is None:
            return math.nan
        sources: Mapping[str, Floats] = {source: find(source) for source in formula.names}
        return evaluate_arrays(formula.tree, sources)

    return {name: find(name) for name in names}


def _formula(model: Model, name: str, text: str) -> Expression | None:
    """Reads the formula that a parameter had. The model's own reading of the same text knows indices and units too."""
    present = model.parameters[name].value if name in model.parameters else None
    if present and present.text == text:
        return present
    try:
        return parse(text, name)
    except InputError:
        return None
