"""Takes finished tasks in their order, and puts what they found in the store."""

import json
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from seston.arrays import Floats
from seston.ensembles.planning.plan import Plan
from seston.ensembles.planning.schema import final_rows, percentiles_of
from seston.ensembles.scheduling.results import TaskResult
from seston.ensembles.scheduling.tasks import Task, band_from
from seston.ensembles.statistics.moments import GROUP_SIZE, NO_MOMENTS, Moments
from seston.ensembles.statistics.quantiles import PERCENTILES, QUANTILES, Sketch, SketchLevel
from seston.io.results.reading import FINAL_STATE
from seston.io.results.store import Store
from seston.stochastic.incidents import Incidents


class ResultWriter:
    """Its `state` and the store are all that a run needs to go on."""

    def __init__(self, plan: Plan, store: Store, state: Mapping[str, Any] | None = None) -> None:
        self.plan, self.store, self.layout = plan, store, plan.simulation.layout
        # The present scenarios, the first boundary of their present window, and how many replicates are through it.
        self.band = band_from(plan, int(state["scenario"]) if state else 0)
        self.boundary = self.done = 0
        self.sketch, self.incidents = Sketch(len(plan.replicates)), Incidents()
        # Of the whole groups of replicates, and of the group that is still open.
        self.moments = self.open = NO_MOMENTS
        # [scenario, row, replicate], between the windows of a run that has several.
        self.carried = np.zeros(0)
        # How many of the jobs that follow the last window are done.
        self.finished = 0
        if state:
            self.boundary, self.done, self.finished = (int(state[key]) for key in ("boundary", "done", "finished"))
            self.moments = Moments(int(state["count"]), state["mean"], state["squares"])
            self.open = Moments(int(state["open_count"]), state["open_mean"], state["open_squares"])
            self.carried = state["carried"]
            if "levels" in state:
                pieces = (SketchLevel(int(level), state[f"piece_{n}"]) for n, level in enumerate(state["levels"]))
                self.sketch = Sketch(len(plan.replicates), tuple(pieces))
                self.incidents.include(json.loads(str(state["incidents"])))

    def state(self) -> dict[str, Any]:
        position = {
            "scenario": self.band.start,
            "boundary": self.boundary,
            "done": self.done,
            "finished": self.finished,
        }
        gathered = {
            "carried": self.carried.copy(),  # Nothing else is ever changed in place.
            "incidents": json.dumps(self.incidents),
            "quantiles": self.plan.quantiles,
            **{f"open_{key}": value for key, value in vars(self.open).items()},
            "levels": [piece.level for piece in self.sketch.pieces],
            **{f"piece_{n}": piece.values for n, piece in enumerate(self.sketch.pieces)},
        }
        return position | vars(self.moments) | gathered

    def _columns(self, task: Task) -> slice:
        first = task.replicates.start - self.plan.replicates.start
        return slice(first, first + len(task.replicates))

    def carried_into(self, task: Task) -> Floats | None:
        return self.carried[task.scenario - self.band.start, :, self._columns(task)] if task.window.start else None

    def take(self, result: TaskResult) -> None:
        """The state changes only once all is written, so that a failed write can be done again."""
        plan, task, columns = self.plan, result.task, self._columns(result.task)
        model, schedule = plan.simulation.model, plan.simulation.schedule
        scenario = tuple(map(int, np.unravel_index(task.scenario, [len(v) for v in plan.varied.values()])))
        saves = slice(schedule.saves_before(task.window.start), schedule.saves_before(task.window.stop))
        entries = list(model.outputs.values()) if saves.stop > saves.start else []
        kept, moments, group = slice(columns.start, columns.start + task.kept), self.moments, self.open
        for block in result.moments:
            group = group.join(block)
            if (count := moments.count + group.count) % GROUP_SIZE == 0 or count == len(plan.replicates):
                moments, group = moments.join(group), NO_MOMENTS
        paths = dict(zip(task.rows, result.paths, strict=True)) if task.kept else {}
        complete = moments.count == len(plan.replicates)
        sd, sketch = moments.sd if complete else None, reduce(Sketch.plus, result.pieces, self.sketch)
        for row, entry in enumerate(entries):
            name, leading = entry.family, (*scenario, *entry.index)
            if row in paths:
                self.store.write(name, (*leading, kept, saves), paths[row])
            if sd is not None:
                self.store.write(f"{name}_mean", (*leading, saves), moments.mean[:, row])
                self.store.write(f"{name}_sd", (*leading, saves), sd[:, row])
                for variable, shares in {f"{name}_quantile": QUANTILES, percentiles_of(name): PERCENTILES}.items():
                    if plan.sketched and variable in self.store:
                        found = np.where(
                            np.isnan(moments.mean[:, row]), np.nan, sketch.quantiles(np.s_[:, row], shares)
                        )
                        self.store.write(variable, (*leading, slice(None), saves), found)
        if task.window.stop > schedule.steps:
            for (name, index), values in result.endings.items():
                self.store.write(name, (*scenario, *index, *[slice(None)] * (values.ndim - 1), columns), values)
            if task.kept and FINAL_STATE in self.store:  # A run that the first release began has no place for it.
                rows = [self.layout.rows[key] for key in final_rows(plan)]
                self.store.write(FINAL_STATE, (*scenario, slice(None), kept), result.state[rows, : task.kept])
        else:
            if not self.carried.size:
                self.carried = np.zeros((len(self.band), len(result.state), len(plan.replicates)))
            self.carried[task.scenario - self.band.start, :, columns] = result.state
        self.moments, self.sketch = (NO_MOMENTS, Sketch(len(plan.replicates))) if complete else (moments, sketch)
        self.open = group
        self.incidents.include(result.incidents)
        self.done += len(task.replicates)
        if self.done == len(plan.replicates) * len(self.band):
            self.boundary, self.done = task.window.stop, 0
            if self.boundary > schedule.steps:
                self.band, self.boundary, self.carried = band_from(plan, self.band.stop), 0, np.zeros(0)
