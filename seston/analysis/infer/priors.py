"""The priors of the inferred parameters, seen as standard normal scores."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from seston.analysis.ranges import parse_ranges
from seston.arrays import Floats
from seston.errors import InputError
from seston.model.reading.plain import as_plain
from seston.model.tabulated import Column, distribution_text
from seston.model.values import constant_names, per_replicate_values
from seston.stochastic.simulation import Simulation

Fitted = Mapping[str, str | tuple[float, float]]
MAX_PARAMETERS = 40
# Past this score, a share cannot be told from one.
FURTHEST = 8.0


def distributions_of(fit: Fitted | None) -> dict[str, str]:
    """A range stands for a uniform distribution."""
    if not isinstance((fit := as_plain(fit)) or {}, Mapping):
        raise InputError(f'--fit: expected a dictionary by name of (low, high) or "normal(0, 1)", not {fit!r}.')
    laws = {
        name: distribution_text(prior, f"--fit {name}")
        for name, prior in (fit or {}).items()
        if hasattr(prior, "cdf") or (isinstance(prior, str) and "(" in prior)
    }
    ranges = parse_ranges({name: prior for name, prior in (fit or {}).items() if name not in laws}, "fit")
    return {name: laws.get(name) or "uniform({!r}, {!r})".format(*ranges[name]) for name in fit or {}}


class Priors:
    """Each parameter is the quantile of its score. So the prior of the scores is standard normal, whatever the
    distributions are, and however they depend on each other.
    """

    def __init__(self, simulation: Simulation, families: list[str]) -> None:
        model = self._model = simulation.model
        self.names = [n for n in model.drawn if not families or {n, model.parameters[n].family} & {*families}]
        if not self.names:
            raise InputError(
                f"{model.name} has no parameter with a `distribution`. Name those to infer, with --fit NAME=LOW:HIGH."
            )
        if len(self.names) > MAX_PARAMETERS:
            raise InputError(
                f"That makes {len(self.names)} parameters, past the limit of {MAX_PARAMETERS}. Infer fewer."
            )
        for name in self.names:
            if name in model.inferred:
                raise InputError(
                    f"{model.parameters[name].place}: {name!r} is drawn from a posterior already, which cannot be a "
                    "prior. Infer from the model that this file extends, with all the samples."
                )
            if isinstance(model.parameters[name].distribution, Column):
                raise InputError(f"--fit {name}: a list of values cannot be a prior. Give a range or a distribution.")
            if others := model.sources([name]) & {*model.drawn} - {*self.names}:
                raise InputError(f"--fit {name}: its prior depends on {min(others)!r}, which is drawn. Infer that too.")
        self._constants = simulation.constants(0)
        self._needed = [name for name in constant_names(model) if name in model.sources(self.names)]

    def values(self, scores: Floats) -> dict[str, Floats]:
        """From [point, parameter]."""
        shares = dict(zip(self.names, special.ndtr(scores.T.clip(-FURTHEST, FURTHEST)), strict=True))
        found: dict[str, Any] = per_replicate_values(self._model, self._needed, self._constants, shares)
        return {name: found[name] for name in self.names}

    def is_bounded(self, name: str) -> bool:
        distribution = self._model.parameters[name].distribution
        assert distribution
        ends = distribution.quantiles(np.array([0.0, 1.0]), self._constants)
        return bool(np.isfinite(ends).all())
