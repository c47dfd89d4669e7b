"""Takes finished portions in their order, and puts what they hold in the store."""

import json
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from seston.arrays import Floats
from seston.ensembles.planning.plan import Plan
from seston.ensembles.planning.schema import final_rows, percentiles_of
from seston.ensembles.scheduling.portions import Portion, PortionResult
from seston.ensembles.scheduling.tasks import band_from
from seston.ensembles.statistics.moments import GROUP_SIZE, NO_MOMENTS, Moments
from seston.ensembles.statistics.quantiles import PERCENTILES, QUANTILES, Sketch, SketchLevel
from seston.io.results.reading import FINAL_STATE
from seston.io.results.store import Index, Store
from seston.stochastic.incidents import Incidents
from seston.stochastic.observing import moment_orders


class ResultWriter:
    """The receiver of a run's finished portions. Its `state` and the store are all that the run needs to go on."""

    def __init__(self, plan: Plan, store: Store, state: Mapping[str, Any] | None = None) -> None:
        """Starts at the beginning of the run, or else where the `state` of a checkpoint says."""
        self.plan = plan
        self.store = store
        # The present scenarios, the first boundary of their present window, and how many replicates are through it.
        self.band = band_from(plan, 0)
        self.boundary = 0
        self.done = 0
        # How many of the jobs that follow the last window are done.
        self.finished = 0
        self.incidents = Incidents()
        # Of the present scenario and window: the moments of the whole groups of replicates, those of the group that is
        # still open, and the values for the quantiles.
        self._moments = NO_MOMENTS
        self._open_group = NO_MOMENTS
        self._sketch = Sketch(len(plan.replicates))
        # [scenario, row, replicate], between the windows of a run that has several.
        self._carried = np.zeros(0)
        if state is not None:
            self._restore(state)

    def state(self) -> dict[str, Any]:
        """Gives what a checkpoint holds. It stays as it is while the writer goes on."""
        pieces = self._sketch.pieces
        return {
            "scenario": self.band.start,
            "boundary": self.boundary,
            "done": self.done,
            "finished": self.finished,
            **vars(self._moments),
            "carried": self._carried.copy(),  # Nothing else is ever changed in place.
            "incidents": json.dumps(self.incidents),
            "quantiles": self.plan.quantiles,
            "bursts": True,
            **{f"open_{key}": value for key, value in vars(self._open_group).items()},
            "levels": [piece.level for piece in pieces],
            **{f"piece_{number}": piece.values for number, piece in enumerate(pieces)},
        }

    def _restore(self, state: Mapping[str, Any]) -> None:
        self.band = band_from(self.plan, int(state["scenario"]))
        self.boundary = int(state["boundary"])
        self.done = int(state["done"])
        self.finished = int(state["finished"])
        self.incidents.include(json.loads(str(state["incidents"])))
        self._moments = Moments(int(state["count"]), state["mean"], state["squares"])
        self._open_group = Moments(int(state["open_count"]), state["open_mean"], state["open_squares"])
        pieces = [SketchLevel(int(level), state[f"piece_{number}"]) for number, level in enumerate(state["levels"])]
        self._sketch = Sketch(len(self.plan.replicates), tuple(pieces))
        self._carried = state["carried"]

    def carried_into(self, portion: Portion) -> Floats | None:
        """Gives the state [row, replicate] in which a portion's replicates left the window before, if there was one."""
        if portion.window.start == 0:
            return None
        return self._carried[portion.scenario - self.band.start, :, _columns(portion, len(portion.replicates))]

    def take(self, result: PortionResult) -> None:
        """Writes one portion. The state changes only once all is written, so a failed write can be done again."""
        portion = result.portion
        moments, open_group = self._joined_moments(result)
        sketch = reduce(Sketch.plus, result.sketch_levels, self._sketch)
        has_all_replicates = moments.count == len(self.plan.replicates)
        schedule = self.plan.simulation.schedule
        saves = slice(schedule.saves_before(portion.window.start), schedule.saves_before(portion.window.stop))
        if saves.stop > saves.start:
            self._write_paths(result, saves)
            if has_all_replicates:
                self._write_statistics(portion, saves, moments, sketch)
        if portion.window.stop > schedule.steps:
            self._write_final_values(result)
        else:
            self._carry(result)

        self._moments = NO_MOMENTS if has_all_replicates else moments
        self._sketch = Sketch(len(self.plan.replicates)) if has_all_replicates else sketch
        self._open_group = open_group
        self.incidents.include(result.incidents)
        self._move_past(portion)

    def _joined_moments(self, result: PortionResult) -> tuple[Moments, Moments]:
        """Gives the moments of the whole groups and those of the open group, with a portion's blocks joined to them."""
        moments = self._moments
        open_group = self._open_group
        for block in result.moments:
            open_group = open_group.join(block)
            count = moments.count + open_group.count
            if count % GROUP_SIZE == 0 or count == len(self.plan.replicates):
                moments = moments.join(open_group)
                open_group = NO_MOMENTS
        return moments, open_group

    def _scenario_index(self, portion: Portion) -> tuple[int, ...]:
        """Gives the position of a portion's scenario along the dimension of each varied parameter."""
        shape = [len(values) for values in self.plan.varied.values()]
        return tuple(map(int, np.unravel_index(portion.scenario, shape)))

    def _write_paths(self, result: PortionResult, saves: slice) -> None:
        portion = result.portion
        if not portion.kept:
            return
        scenario = self._scenario_index(portion)
        entries = list(self.plan.simulation.model.outputs.values())
        for row, paths in zip(portion.rows, result.paths, strict=True):
            entry = entries[row]
            self.store.write(entry.family, (*scenario, *entry.index, _columns(portion, portion.kept), saves), paths)

    def _write_statistics(self, portion: Portion, saves: slice, moments: Moments, sketch: Sketch) -> None:
        """Writes the means, the standard deviations and any gathered quantiles of one scenario in one window."""
        scenario = self._scenario_index(portion)
        sd = moments.sd
        # The mean of a single replicate is its path.
        orders = moment_orders(self.plan.simulation, portion.scenario) if moments.count > 1 else {}
        for row, entry in enumerate(self.plan.simulation.model.outputs.values()):
            name = entry.family
            leading = (*scenario, *entry.index)
            mean = moments.mean[:, row]
            order = orders.get(entry.name, np.inf)
            self.store.write(f"{name}_mean", (*leading, saves), np.where(order > 1, mean, np.nan))
            self.store.write(f"{name}_sd", (*leading, saves), np.where(order > 2, sd[:, row], np.nan))
            if not self.plan.sketched:
                continue
            for variable, probabilities in ((f"{name}_quantile", QUANTILES), (percentiles_of(name), PERCENTILES)):
                if variable in self.store:  # Only some files have percentiles.
                    quantiles = np.where(np.isnan(mean), np.nan, sketch.quantiles(np.s_[:, row], probabilities))
                    self.store.write(variable, (*leading, slice(None), saves), quantiles)

    def _write_final_values(self, result: PortionResult) -> None:
        """Writes what each replicate ends with, and the state of the kept ones if the store has a place for it."""
        portion = result.portion
        scenario = self._scenario_index(portion)
        columns = _columns(portion, len(portion.replicates))
        for (name, member), values in result.final_values.items():
            years = (slice(None),) * (values.ndim - 1)
            self.store.write(name, (*scenario, *member, *years, columns), values)
        if portion.kept and FINAL_STATE in self.store:
            rows = [self.plan.simulation.layout.rows[key] for key in final_rows(self.plan)]
            index: Index = (*scenario, slice(None), _columns(portion, portion.kept))
            self.store.write(FINAL_STATE, index, result.state[rows, : portion.kept])

    def _carry(self, result: PortionResult) -> None:
        """Keeps the replicates' state for the next window."""
        portion = result.portion
        if not self._carried.size:
            self._carried = np.zeros((len(self.band), len(result.state), len(self.plan.replicates)))
        self._carried[portion.scenario - self.band.start, :, _columns(portion, len(portion.replicates))] = result.state

    def _move_past(self, portion: Portion) -> None:
        """Counts a portion as done. After the last of its window comes the next window, or else the next band."""
        self.done += len(portion.replicates)
        if self.done < len(self.plan.replicates) * len(self.band):
            return
        self.done = 0
        self.boundary = portion.window.stop
        if self.boundary > self.plan.simulation.schedule.steps:
            self.band = band_from(self.plan, self.band.stop)
            self.boundary = 0
            self._carried = np.zeros(0)


def _columns(portion: Portion, count: int) -> slice:
    """Gives the positions, among the run's replicates, of the first `count` of a portion."""
    return slice(portion.position, portion.position + count)
