"""The priors of the inferred parameters, and the unconstrained scale on which they are standard normal."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from seston.analysis.ranges import parse_ranges
from seston.arrays import Floats
from seston.errors import InputError
from seston.messages import option
from seston.model.definition import Model
from seston.model.reading.plain import as_plain
from seston.model.tabulated import RowValues, Tabulated, distribution_text, is_discrete
from seston.model.values import constant_names, per_replicate_values
from seston.stochastic.simulation import Simulation

Fitted = Mapping[str, str | tuple[float, float]]
MAX_PARAMETERS = 40
# Past this unconstrained value, a probability cannot be told from one.
FURTHEST = 8.0
# So many of a prior's quantiles tell whether it is discrete. A list of a tenth as many values stands for a range.
PROBES = 1000


def distributions_of(fit: Fitted | None) -> dict[str, str]:
    """Gives each prior as the text of a distribution. A range stands for a uniform one."""
    priors = as_plain(fit) or {}
    if not isinstance(priors, Mapping):
        raise InputError(
            f'{option("fit")}: expected a dictionary by name of (low, high) or "normal(0, 1)", not {priors!r}.'
        )
    distributions = {}
    for name, prior in priors.items():
        if hasattr(prior, "cdf") or (isinstance(prior, str) and "(" in prior):
            distributions[name] = distribution_text(prior, option("fit", name=name))
        else:
            low, high = parse_ranges({name: prior}, "fit")[name]
            distributions[name] = f"uniform({low!r}, {high!r})"
    return distributions


class Priors:
    """The map from unconstrained values to the inferred parameters.

    A parameter is the quantile of its prior at the normal probability of its unconstrained value. So the prior of
    those values is standard normal, whatever the distributions are, and however they depend on each other.
    """

    def __init__(self, simulation: Simulation, chosen: list[str]) -> None:
        """Takes the `chosen` parameters or families of them, or else all that are drawn."""
        model = simulation.model
        self.names = [name for name in model.drawn if not chosen or {name, model.parameters[name].family} & {*chosen}]
        _check_priors(model, self.names)
        self._model = _with_whole_priors(model, self.names)
        self._constants = simulation.constants(0)
        self._needed = [name for name in constant_names(model) if name in model.sources(self.names)]

    def values(self, unconstrained: Floats) -> dict[str, Floats]:
        """Gives the parameters at each [point, parameter]."""
        probabilities = special.ndtr(unconstrained.T.clip(-FURTHEST, FURTHEST))
        by_name = dict(zip(self.names, probabilities, strict=True))
        values: dict[str, Any] = per_replicate_values(self._model, self._needed, self._constants, by_name)
        return {name: values[name] for name in self.names}

    def is_bounded(self, name: str) -> bool:
        distribution = self._model.parameters[name].distribution
        assert distribution
        ends = distribution.quantiles(np.array([0.0, 1.0]), self._constants)
        return bool(np.isfinite(ends).all())

    def collapsed(self, unconstrained: Floats) -> list[str]:
        """Lists the parameters whose 95 % interval has no width at these points, although their prior is not discrete.

        The chains may move freely all the while, beyond the prior's last value or between two of its values.
        """
        scores = special.ndtri((np.arange(PROBES) + 0.5) / PROBES)
        prior = self.values(np.tile(scores[:, None], len(self.names)))
        widths = {
            name: np.ptp(np.quantile(drawn, [0.025, 0.975])) for name, drawn in self.values(unconstrained).items()
        }
        return [name for name in self.names if widths[name] == 0 and not is_discrete(prior[name])]


def _with_whole_priors(model: Model, names: list[str]) -> Model:
    """Gives each prior that is a table of quantiles its tails, and the values between its entries."""
    parameters = dict(model.parameters)
    for name in names:
        distribution = parameters[name].distribution
        if isinstance(distribution, Tabulated):
            parameters[name] = replace(parameters[name], distribution=distribution.as_prior())
    return replace(model, parameters=parameters)


def _check_priors(model: Model, names: list[str]) -> None:
    if not names:
        raise InputError(
            f"{model.name} has no parameter with a `distribution`. Name those to infer, with "
            f"{option('fit', ('LOW', 'HIGH'), name='NAME')}."
        )
    if len(names) > MAX_PARAMETERS:
        raise InputError(f"That makes {len(names)} parameters, past the limit of {MAX_PARAMETERS}. Infer fewer.")
    for name in names:
        place = option("fit", name=name)
        if name in model.inferred:
            raise InputError(
                f"{model.parameters[name].place}: {name!r} is drawn from a posterior already, which cannot be a "
                "prior. Infer from the model that this file extends, with all the samples."
            )
        if isinstance(model.parameters[name].distribution, RowValues):
            raise InputError(f"{place}: a list of values cannot be a prior. Give a range or a distribution.")
        not_inferred = model.sources([name]).intersection(model.drawn).difference(names)
        if not_inferred:
            raise InputError(f"{place}: its prior depends on {min(not_inferred)!r}, which is drawn. Infer that too.")
