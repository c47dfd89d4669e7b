"""Takes finished tasks in their order, and puts what they found in the store."""

import json
from collections.abc import Iterator, Mapping
from functools import reduce
from typing import Any

import numpy as np

from seston.ensembles.planning.plan import Plan
from seston.ensembles.planning.schema import final_rows, percentiles_of
from seston.ensembles.scheduling.tasks import Task, TaskResult, band_from
from seston.ensembles.statistics.moments import NO_MOMENTS, Moments
from seston.ensembles.statistics.quantiles import PERCENTILES, QUANTILES, Piece, Sketch
from seston.io.results.reading import FINAL_STATE
from seston.io.results.store import Index, Store
from seston.model.definition import flat_name
from seston.model.series import Floats
from seston.stochastic.incidents import Incidents


class Collector:
    """Its `state` and the store are all that a run needs to go on."""

    def __init__(self, plan: Plan, store: Store, state: Mapping[str, Any] | None = None) -> None:
        self.plan, self.store, self.layout = plan, store, plan.simulation.layout
        # The present scenarios, the first boundary of their present window, and how many replicates are through it.
        self.band = band_from(plan, int(state["scenario"]) if state else 0)
        self.boundary = self.done = 0
        self.moments, self.sketch, self.incidents = NO_MOMENTS, Sketch(len(plan.replicates)), Incidents()
        # [scenario, row, replicate], between the windows of a run that has several.
        self.carried = np.zeros(0)
        # How many of the jobs that follow the last window are done.
        self.finished = 0
        if state:
            self.boundary, self.done, self.finished = (int(state[key]) for key in ("boundary", "done", "finished"))
            self.moments = Moments(int(state["count"]), state["mean"], state["squares"])
            self.carried = state["carried"]
            if "levels" in state:
                pieces = (Piece(int(level), state[f"piece_{n}"]) for n, level in enumerate(state["levels"]))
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
            "carried": self.carried,
            "incidents": json.dumps(self.incidents),
            "quantiles": self.plan.quantiles,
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
        kept, moments = slice(columns.start, columns.start + task.kept), self.moments
        for block in result.moments:
            moments = moments.join(block)
        complete = moments.count == len(plan.replicates)
        sd, sketch = moments.sd if complete else None, reduce(Sketch.plus, result.pieces, self.sketch)
        for row, entry in enumerate(entries):
            name, leading = entry.family, (*scenario, *entry.index)
            if task.kept:
                self.store.write(name, (*leading, kept, saves), result.paths[row])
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
            for name, index, values in self._endings(task.scenario, result.state):
                self.store.write(name, (*scenario, *index, columns), values)
            if task.kept and FINAL_STATE in self.store:  # A run that the first release began has no place for it.
                rows = [self.layout.rows[key] for key in final_rows(plan)]
                self.store.write(FINAL_STATE, (*scenario, slice(None), kept), result.state[rows, : task.kept])
        else:
            if not self.carried.size:
                self.carried = np.zeros((len(self.band), len(result.state), len(plan.replicates)))
            self.carried[task.scenario - self.band.start, :, columns] = result.state
        self.moments, self.sketch = (NO_MOMENTS, Sketch(len(plan.replicates))) if complete else (moments, sketch)
        self.incidents.include(result.incidents)
        self.done += len(task.replicates)
        if self.done == len(plan.replicates) * len(self.band):
            self.boundary, self.done = task.window.stop, 0
            if self.boundary > schedule.steps:
                self.band, self.boundary, self.carried = band_from(plan, self.band.stop), 0, np.zeros(0)

    def _endings(self, scenario: int, carried: Floats) -> Iterator[tuple[str, Index, Floats]]:
        simulation, rows = self.plan.simulation, self.layout.rows
        model, tally = simulation.model, simulation.tally(scenario)
        for name, outcome in model.outcomes.items():
            times = (
                tally.first_times(name, carried, simulation.schedule.end)
                if outcome.window
                else carried[[rows["outcome", name]]]
            )
            yield (
                f"{outcome.family}_time",
                *_by_year(outcome.index, np.where(np.isinf(times), np.nan, times), outcome.yearly),
            )
        for name, measure in model.measures.items():
            yield measure.family, *_by_year(measure.index, tally.measured(name, carried), measure.window.yearly)
        for state in model.declared:
            yield f"{state.family}_cuts", state.index, carried[rows["cuts", state.name]]
        for name in model.drawn:
            yield flat_name(name), (), carried[rows["constant", name]]


def _by_year(member: Index, values: Floats, yearly: bool) -> tuple[Index, Floats]:
    return ((*member, slice(None)), values) if yearly else (member, values[0])
