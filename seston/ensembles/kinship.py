"""Finds which replicates of a run share a row of a posterior, or a start from an earlier result."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seston.arrays import Floats
from seston.ensembles.statistics.groups import IndependentGroups
from seston.model.definition import Model
from seston.model.tabulated import PosteriorColumn
from seston.stochastic.sampling.streams import replicate_uniforms, stream_key
from seston.stochastic.simulation import Simulation


def groups_of(simulation: Simulation, replicates: range | NDArray[np.int64]) -> IndependentGroups:
    """Gives the groups of the replicates with these indices. A label is the same in every slice of a job array."""
    if not (simulation.initial or simulation.model.inferred):
        return IndependentGroups(len(replicates))
    indices = np.asarray(replicates)
    initial = simulation.initial
    labels = initial.labels_of(indices) if initial else {}
    model = simulation.model
    if draws_rows(simulation):
        labels["posterior"] = posterior_labels(model, posterior_table(model))[drawn_rows(simulation, indices)]
    elif model.inferred and initial and initial.varies:
        of_one_turn = posterior_labels(model, kept_values(simulation, indices[: initial.count]))
        labels["posterior"] = np.resize(of_one_turn, len(indices))
    # The error that the earlier replicates share stays as large, however often they are used.
    excess = (initial.inflation - 1) * len(indices) / initial.count if initial else 0.0
    return IndependentGroups(len(indices), labels, 1 + excess)


def draws_rows(simulation: Simulation) -> bool:
    """Tells whether the replicates draw rows of a posterior, and do not keep those of an earlier result."""
    kept = simulation.initial.rows if simulation.initial else {}
    return any(("constant", name) not in kept for name in simulation.model.inferred)


def drawn_rows(simulation: Simulation, indices: ArrayLike) -> NDArray[np.int64]:
    """Gives the row of the posterior that each of these replicates draws."""
    model = simulation.model
    column = _columns(model)[0]
    uniforms = replicate_uniforms(stream_key(simulation.seed, *column.stream("")), np.array(indices, np.uint64))
    return (uniforms * len(column.values)).astype(np.int64)


def posterior_table(model: Model) -> Floats:
    """Gives the posterior's values, as [inferred parameter, row]."""
    return np.array([column.values for column in _columns(model)])


def kept_values(simulation: Simulation, indices: ArrayLike) -> Floats:
    """Gives the inferred parameters that these replicates keep from an earlier result, as [parameter, replicate]."""
    assert simulation.initial
    earlier = simulation.initial.rows_of(0, np.array(indices, np.uint64))
    return np.array([earlier["constant", name] for name in simulation.model.inferred])


def posterior_labels(model: Model, values: Floats) -> NDArray[np.int64]:
    """Gives the group of each [inferred parameter, replicate].

    That is the Markov chain of its row. If the posterior does not name the chains, only equal rows form a group.
    """
    table = posterior_table(model)
    rows = table.shape[1]
    distinct = labels_of_equal(np.hstack([table, values]))
    # Values that are in no row, since a filter has moved them, keep labels of their own.
    labels = rows + np.arange(distinct.max() + 1)
    labels[distinct[:rows]] = model.posterior_chains or np.arange(rows)
    return labels[distinct[rows:]]


def labels_of_equal(values: Floats) -> NDArray[np.int64]:
    """Gives the equal columns of a table the same label."""
    _, labels = np.unique(values, axis=1, return_inverse=True)
    return labels.ravel()


def _columns(model: Model) -> list[PosteriorColumn]:
    distributions = (model.parameters[name].distribution for name in model.inferred)
    return [distribution for distribution in distributions if isinstance(distribution, PosteriorColumn)]
