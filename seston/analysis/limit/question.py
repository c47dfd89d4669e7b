"""The question that is put to `limit`."""

import numpy as np

from seston.analysis.fit.bounds import Box
from seston.analysis.limit.findings import Crossing
from seston.analysis.limit.search import CrossingEstimate
from seston.ensembles.planning.flags import parse_share
from seston.ensembles.sweep import check_design
from seston.errors import InputError, suggest
from seston.messages import option
from seston.model.definition import Model


class LimitQuestion:
    """The question put to `limit`. It turns the positions of the search, from 0 to 1, into values of the parameter."""

    def __init__(
        self, outcome: str, risk: str | float, bounds: dict[str, tuple[float, float]], precision: str | float
    ) -> None:
        self.outcome = str(outcome).replace(" ", "")
        self.risk = parse_share(risk, option("risk"))
        self.precision = parse_share(precision, option("precision"))
        if len(bounds) != 1:
            example = option("ranges", (0.1, 2), name="load_factor")
            raise InputError(f"{option('ranges')}: name one parameter and its ends, as in {example}.")
        if self.risk == 1:
            raise InputError(f"{option('risk')}: must be below 100%, as in 10% or 0.1.")
        (self.parameter,) = bounds
        self.box = Box(bounds)
        # A value near zero is judged by the range, since no share of it could be reached.
        low, high = bounds[self.parameter]
        self._least_size = 0 if self.box.wide[0] else (high - low) / 4

    def check(self, model: Model) -> None:
        """Refuses an outcome that the model does not have, and a parameter that cannot be varied."""
        if self.outcome not in model.outcomes:
            hint = suggest(self.outcome, model.outcomes)
            raise InputError(f"{option('outcome')}: {model.name} has no outcome {self.outcome!r}. {hint}")
        check_design(model, [self.parameter], "ranges")

    def value_at(self, position: float) -> float:
        return float(self.box.values(np.array([position]))[0])

    def relative_width(self, estimate: CrossingEstimate) -> float:
        """Gives the width of a crossing's interval, over the width that the precision allows."""
        size = max(abs(self.value_at(estimate.position)), self._least_size)
        return (self.value_at(estimate.upper) - self.value_at(estimate.lower)) / (2 * self.precision * size)

    def crossing_of(self, estimate: CrossingEstimate) -> Crossing:
        return {
            "value": self.value_at(estimate.position),
            "lower": self.value_at(estimate.lower),
            "upper": self.value_at(estimate.upper),
            "safe_side": "below" if estimate.rising else "above",
        }
