"""The state in which the replicates of an earlier run ended, for another run to start from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.model.definition import Model

# The kind of a row of the particles' state, and the name of its entry, as in ("noise", "sunlight").
RowKey = tuple[str, str]


@dataclass(frozen=True)
class InitialState:
    """The rows of the replicates' state that an earlier run has left."""

    # For each row that is known: [earlier scenario, earlier replicate].
    rows: Mapping[RowKey, Floats]
    # For each scenario of the new run, the earlier one that it goes on from.
    scenarios: Sequence[int]
    # The index of the replicate that goes on from the first earlier one. The others follow in turn.
    first_index: int
    # The groups of the earlier replicates, by the kind of grouping, and the inflation of their mean's variance.
    labels: Mapping[str, NDArray[np.int64]] = field(default_factory=dict)
    inflation: float = 1.0
    # Whether the earlier run had more replicates than it kept.
    is_sample: bool = False

    @property
    def differs(self) -> bool:
        """True if the replicates start from different states."""
        return any(np.ptp(values, axis=1).any() for (kind, _), values in self.rows.items() if kind == "state")

    @property
    def count(self) -> int:
        """The number of earlier replicates."""
        return next(iter(self.rows.values())).shape[1]

    @property
    def varies(self) -> bool:
        """True if the starts are a random sample, and so have an error of their own."""
        if self.count == 1:
            return self.is_sample
        return any(np.ptp(values, axis=1).any() for values in self.rows.values())

    def rows_of(self, scenario: int, indices: NDArray[np.uint64]) -> dict[RowKey, Floats]:
        """Gives the rows from which some replicates of a scenario start."""
        places = indices.astype(np.int64) - self.first_index
        earlier = self.scenarios[scenario]
        return {key: values[earlier].take(places % values.shape[1]) for key, values in self.rows.items()}

    def labels_of(self, indices: NDArray[np.integer]) -> dict[str, NDArray[np.int64]]:
        """Gives the groups of some replicates: those that they inherit, and their starts if any is used again."""
        if not self.varies:
            return {}
        count = self.count
        places = indices.astype(np.int64) - self.first_index
        labels = {kind: values[places % count] for kind, values in self.labels.items()}
        if places.min() < 0 or places.max() >= count:
            labels.setdefault("start", self.first_index + places % count)
        return labels

    def averaged(self) -> InitialState:
        """Gives a start from the mean state for every replicate. A trigger is armed once it is false there."""
        means = {key: values.mean(axis=1, keepdims=True) for key, values in self.rows.items() if key[0] == "state"}
        disarmed = {key: values * 0 for key, values in self.rows.items() if key[0] == "armed"}
        return replace(self, rows={**self.rows, **means, **disarmed}, labels={}, is_sample=False)


def unsaved_rows(model: Model, *, noise: bool) -> list[RowKey]:
    """Lists the rows that a later run needs to go on, beside the trajectories and the drawn parameters."""
    noisy = list(model.noisy) if noise else []
    return [
        *(("state", name) for name, state in model.states.items() if state.role == "cohort"),
        *(("noise", name) for name in noisy),
        *(("armed", name) for name, pulse in model.pulses.items() if pulse.when),
        *(("firings", name) for name in model.counted_transfers),
    ]
