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
from seston.io.results.reading import (
    FINAL_STATE,
    OF_ONE_SLICE,
    Result,
    ResultSource,
    open_result,
    units_of,
    unpack_state,
)
from seston.model.definition import flat_name
from seston.model.reading.checks import GROUP
from seston.model.times import as_fraction


@dataclass(frozen=True)
class FinalState:
    """Its arrays are [scenario, kept replicate]."""

    label: str
    time_unit: str
    time: Fraction
    # The steps that lead up to that time, in this run and in those before it.
    steps: int
    replicates: range
    settings: dict[str, Any]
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

    def as_settings(self) -> dict[str, Any]:
        """What identifies it in the settings of a later run. The slices of one run differ only in the checksum."""
        run = {key: value for key, value in self.settings.items() if key not in OF_ONE_SLICE}
        values = [*self.quantities.values(), *self.drawn.values(), *(self.unsaved or {}).values()]
        digest = hashlib.sha256(json.dumps(run, sort_keys=True).encode()).hexdigest()
        return {
            "initial": {"time": str(self.time), "steps": self.steps, "run": digest},
            "initial_checksum": hashlib.sha256(np.array(values).tobytes()).hexdigest(),
        }


def read_final_state(source: ResultSource) -> FinalState:
    """A Dataset may be a selection of a result's times, scenarios and replicates."""
    with open_result(source) as result:
        settings, contents, last = result.record("settings"), result.record("contents"), _LastValues(result)
        before = settings.get("initial", {"time": 0, "steps": 0})
        origin, elapsed = Fraction(before["time"]), float(result.read("elapsed").ravel()[-1])
        end = origin + Fraction(settings["duration"])
        time = end if elapsed == float(end) else as_fraction(elapsed)
        saved = list(result.members("saved"))
        count = len(last.kept) if last.paths == "realization" else result.read("realization").size
        return FinalState(
            label=result.label,
            time_unit=result.attributes["time_unit"],
            time=time,
            steps=before["steps"] + math.ceil((time - origin) / Fraction(settings["step"])),
            replicates=range(settings["first_replicate"], settings["first_replicate"] + count),
            settings=settings,
            parameters=result.record("parameters"),
            scenarios=[dict(zip(last.grid, values, strict=True)) for values in product(*last.grid.values())],
            states=[name for name, family, _ in saved if family in contents["states"]],
            quantities={name: last.of(family, index) for name, family, index in saved},
            units={name: units_of(result, family) for name, family, _ in saved},
            drawn={name: last.of(name) for name in contents["drawn"]},
            met={
                name: (last.of(f"{family}_time", index) <= elapsed).astype(float)
                for name, family, index in result.members("outcomes")
            },
            unsaved=_unsaved(source, result, last, at_end=time == end),
        )


class _LastValues:
    """Reads variables at the last time, for the kept replicates, whichever dimensions a selection has dropped."""

    def __init__(self, result: Result) -> None:
        self._result, settings = result, result.record("settings")
        if settings["keep"] == 0:
            raise InputError(f"{result.label}: keeps no replicates to start from. Run it again without --keep 0.")
        if "save" in settings:
            raise InputError(f"{result.label}: lacks some trajectories, so no run can go on. Run it without --save.")
        if settings.get("single_precision"):
            warn(f"{result.label} has single precision, so the states start rounded to seven digits.")
        self.paths = "realization" if settings["keep"] is None else "kept"
        self.kept = result.read(self.paths).ravel()
        self.grid = {name: result.read(flat_name(name)).ravel().tolist() for name, _ in settings["vary"]}
        if not (self.kept.size and result.read("elapsed").size and all(self.grid.values())):
            raise InputError(f"{result.label}: this selection is empty. Select at least one time and one replicate.")

    def of(self, variable: str, member: tuple[int, ...] = ()) -> Floats:
        dimensions, indexed = self._result[variable].dimensions, self._result.record("contents")["dimensions"]
        chosen = {"time": -1} | dict(zip((name for name in dimensions if name in indexed), member, strict=True))
        values = self._result.read(variable, tuple(chosen.get(name, slice(None)) for name in dimensions))
        left, paths = [name for name in dimensions if name not in chosen], self.paths
        if variable not in self._result.record("contents")["saved"]:
            paths = "realization"
        order = [left.index(name) for name in (*map(flat_name, self.grid), paths) if name in left]
        values = values.transpose(order).reshape(math.prod(map(len, self.grid.values())), -1).astype(float)
        if paths == self.paths:
            return values
        places = {index: n for n, index in enumerate(self._result.read("realization").ravel().tolist())}
        if not places.keys() >= {*self.kept.tolist()}:
            raise InputError(f"{self._result.label}: select the same replicates on `kept` as on `realization`.")
        return values[:, [places[index] for index in self.kept.tolist()]]


def _unsaved(
    source: ResultSource, result: Result, last: _LastValues, at_end: bool
) -> dict[tuple[str, str], Floats] | None:
    settings, rows = result.record("settings"), result.record("contents").get("final_state")
    if not rows:
        return None if rows is None else {}
    if not at_end or (stored := stored_state(source, result, FINAL_STATE)) is None:
        return None
    values, indices = stored
    axes = [[every.index(value) for value in last.grid[name]] for name, every in settings["vary"]]
    values = values.reshape(*(len(every) for _, every in settings["vary"]), len(rows), -1)
    values = values[np.ix_(*axes, np.arange(len(rows)), np.searchsorted(indices, last.kept))]
    return dict(zip(map(tuple, rows), values.reshape(-1, *values.shape[-2:]).swapaxes(0, 1), strict=True))


def stored_state(source: ResultSource, result: Result, name: str) -> tuple[Floats, NDArray[np.int64]] | None:
    """FINAL_STATE or FILTERED_STATE of the whole result, with the indices of the replicates that it is of."""
    settings = result.record("settings")
    if name in result.variables:
        return result.read(name), result.read("realization")[: result.shape(name)[-1]]
    if packed := result.attributes.get(name.removeprefix(f"{GROUP}/")):
        return unpack_state(packed)
    if path := getattr(source, "encoding", {}).get("source"):  # The file that a Dataset was opened from.
        with suppress(InputError), open_result(path) as file:
            if file.record("settings") == settings:
                return stored_state(path, file, name)
    return None
