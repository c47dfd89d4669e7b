"""Reads where the kept replicates of a result ended."""

import hashlib
import json
import math
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.errors import InputError, warn
from seston.io.results.reading import FINAL_STATE, Result, ResultSource, open_result, units_of, unpack_state
from seston.io.results.settings import OF_ONE_SLICE, EarlierRun, Settings
from seston.io.results.stored_groups import read_inflation, read_labels
from seston.messages import option
from seston.model.entries import flat_name
from seston.model.reading.checks import GROUP
from seston.model.times import as_fraction


@dataclass(frozen=True)
class FinalState:
    """The state in which the kept replicates of a result ended. The arrays are [scenario, kept replicate]."""

    label: str
    time_unit: str
    time: Fraction
    # The steps that lead up to that time, in this run and in those before it.
    steps: int
    replicates: range
    settings: Settings
    # A digest of the settings, which is the same for all slices of one run.
    run_digest: str
    # Each parameter's value, its varied values, or its formula if it was drawn.
    parameters: dict[str, Any]
    # The values of the varied parameters, in each scenario that the result still has.
    scenarios: list[dict[str, float]]
    states: list[str]
    # The states, the totals and the saved lets, with their units.
    quantities: dict[str, Floats]
    units: dict[str, str]
    # By the name that the output gives a parameter.
    drawn: dict[str, Floats]
    # Whether each outcome had been met.
    met: dict[str, Floats]
    # The rest of the particles' state by row, or None if the result does not hold it.
    unsaved: dict[tuple[str, str], Floats] | None
    # The groups of the kept replicates, by the kind of grouping, and the inflation of their mean's variance.
    labels: dict[str, NDArray[np.int64]]
    inflation: float

    @property
    def run(self) -> EarlierRun:
        """The description of this run in the settings of a later one."""
        return EarlierRun(self.time, self.steps, self.run_digest)

    @property
    def checksum(self) -> str:
        """A digest of the values, in which the slices of one run differ."""
        values = [*self.quantities.values(), *self.drawn.values(), *(self.unsaved or {}).values()]
        return hashlib.sha256(np.array(values).tobytes()).hexdigest()


def read_final_state(source: ResultSource) -> FinalState:
    """Reads the state at a result's last time. A Dataset may be a selection of its times, scenarios and replicates."""
    with open_result(source) as result:
        settings = result.settings
        last = _LastValues(result)
        origin = settings.initial.time if settings.initial else Fraction(0)
        earlier_steps = settings.initial.steps if settings.initial else 0
        end = origin + settings.duration
        elapsed = float(result.read("elapsed").ravel()[-1])
        time = end if elapsed == float(end) else as_fraction(elapsed)
        count = len(last.kept) if last.kept_axis == "realization" else result.read("realization").size
        saved = list(result.members("saved"))
        first_times = {name: last.of(f"{family}_time", index) for name, family, index in result.members("outcomes")}
        return FinalState(
            label=result.label,
            time_unit=result.attributes["time_unit"],
            time=time,
            steps=earlier_steps + math.ceil((time - origin) / settings.step),
            replicates=range(settings.first_replicate, settings.first_replicate + count),
            settings=settings,
            run_digest=_run_digest(result),
            parameters=result.parameters,
            scenarios=[dict(zip(last.grid, values, strict=True)) for values in product(*last.grid.values())],
            states=[name for name, family, _ in saved if family in result.contents.states],
            quantities={name: last.of(family, index) for name, family, index in saved},
            units={name: units_of(result, family) for name, family, _ in saved},
            drawn={name: last.of(name) for name in result.contents.drawn},
            met={name: (times <= elapsed).astype(float) for name, times in first_times.items()},
            unsaved=_unsaved(source, result, last, at_end=time == end),
            labels={kind: last.of_kept(labels) for kind, labels in read_labels(result).items()},
            inflation=1 + (read_inflation(result) - 1) * len(last.kept) / settings.replicates,
        )


def _run_digest(result: Result) -> str:
    shared = {key: value for key, value in result.settings_as_written.items() if key not in OF_ONE_SLICE}
    return hashlib.sha256(json.dumps(shared, sort_keys=True).encode()).hexdigest()


class _LastValues:
    """A reader of variables at the last time, for the kept replicates, whichever dimensions a selection has dropped."""

    def __init__(self, result: Result) -> None:
        self._result = result
        settings = result.settings
        if settings.keep == 0:
            raise InputError(
                f"{result.label}: keeps no replicates to start from. Run it again without {option('keep', 0)}."
            )
        if settings.save is not None:
            raise InputError(
                f"{result.label}: lacks some trajectories, so no run can go on. Run it without {option('save')}."
            )
        if settings.single_precision:
            warn(f"{result.label} has single precision, so the states start rounded to seven digits.")
        # The dimension of the trajectories, and the indices of the replicates along it.
        self.kept_axis = "realization" if settings.keep is None else "kept"
        self.kept = result.read(self.kept_axis).ravel()
        # The values of each varied parameter that the selection has left.
        self.grid = {name: result.read(flat_name(name)).ravel().tolist() for name in settings.vary}
        if not (self.kept.size and result.read("elapsed").size and all(self.grid.values())):
            raise InputError(f"{result.label}: this selection is empty. Select at least one time and one replicate.")

    def of(self, variable: str, member: tuple[int, ...] = ()) -> Floats:
        """Gives one member of a variable, as [scenario, kept replicate]."""
        result = self._result
        dimensions = result[variable].dimensions
        member_axes = [name for name in dimensions if name in result.contents.dimensions]
        chosen = {"time": -1} | dict(zip(member_axes, member, strict=True))
        values = result.read(variable, tuple(chosen.get(name, slice(None)) for name in dimensions))

        replicate_axis = self.kept_axis if variable in result.contents.saved else "realization"
        remaining = [name for name in dimensions if name not in chosen]
        wanted_order = (*map(flat_name, self.grid), replicate_axis)
        values = values.transpose([remaining.index(name) for name in wanted_order if name in remaining])
        scenario_count = math.prod(map(len, self.grid.values()))
        values = values.reshape(scenario_count, -1).astype(float)
        return values if replicate_axis == self.kept_axis else values[:, self._kept_positions()]

    def of_kept(self, values: NDArray[Any]) -> NDArray[Any]:
        """Picks the kept replicates from the values of all."""
        return values if self.kept_axis == "realization" else values[self._kept_positions()]

    def _kept_positions(self) -> list[int]:
        """Finds the kept replicates among all."""
        indices = self._result.read("realization").ravel().tolist()
        positions = {index: position for position, index in enumerate(indices)}
        if not positions.keys() >= set(self.kept.tolist()):
            raise InputError(f"{self._result.label}: select the same replicates on `kept` as on `realization`.")
        return [positions[index] for index in self.kept.tolist()]


def _unsaved(
    source: ResultSource, result: Result, last: _LastValues, at_end: bool
) -> dict[tuple[str, str], Floats] | None:
    """Reads the rows of the state that no trajectory shows, for the selection. It gives None if they are not known."""
    rows = result.contents.final_state
    if rows is None:
        return None
    if not rows:
        return {}
    stored = stored_state(source, result, FINAL_STATE) if at_end else None
    if stored is None:
        return None
    values, indices = stored
    whole_grid = result.settings.vary
    values = values.reshape(*map(len, whole_grid.values()), len(rows), -1)
    selected_scenarios = [[every.index(value) for value in last.grid[name]] for name, every in whole_grid.items()]
    selected_replicates = np.searchsorted(indices, last.kept)
    values = values[np.ix_(*map(np.array, selected_scenarios), np.arange(len(rows)), selected_replicates)]
    by_row = values.reshape(-1, *values.shape[-2:]).swapaxes(0, 1)
    return dict(zip(rows, by_row, strict=True))


def stored_state(source: ResultSource, result: Result, name: str) -> tuple[Floats, NDArray[np.int64]] | None:
    """Gives FINAL_STATE or FILTERED_STATE of the whole result, with the indices of the replicates that it is of."""
    if name in result.variables:
        count = result.shape(name)[-1]
        return result.read(name), result.read("realization")[:count]
    packed = result.attributes.get(name.removeprefix(f"{GROUP}/"))
    if packed:
        return unpack_state(packed)
    # A Dataset that was opened from a file has neither, but the file may still be there.
    path = getattr(source, "encoding", {}).get("source")
    if path:
        with suppress(InputError), open_result(path) as file:
            if file.settings == result.settings:
                return stored_state(path, file, name)
    return None
