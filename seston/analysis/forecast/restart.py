"""What one forecast hands on to the next.

That is the replicates' state at the last save up to the last sample, with any samples after that save. The next
forecast takes those again, so that its steps and its saves fall where those of one long forecast would.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np

from seston.analysis.filtering.arrangement import few_rows
from seston.analysis.filtering.selection import SAME_TIME
from seston.analysis.forecast.small_filters import LastSampling
from seston.arrays import Floats
from seston.ensembles.statistics.summary import json_number
from seston.errors import InputError, warn
from seston.io.results.final_state import FinalState, read_final_state, stored_state
from seston.io.results.reading import FILTERED_STATE, ResultSource, open_result
from seston.io.tables.samples import Sample, Samples
from seston.messages import option
from seston.model.entries import flat_name
from seston.stochastic.simulation import Simulation

# So many samples of each observation are handed on, to tell its usual interval.
RECENT = 9
# The kind of the rows that hold the lineage.
LINEAGE = "lineage"


@dataclass(frozen=True)
class Taken:
    """The samples that a chain of forecasts has taken."""

    # The latest of them at least, in the order of time.
    latest: Sequence[Sample]
    # When the first of the forecasts began, and how many samples of each observation they have met since.
    first_time: float
    counts: Mapping[str, int]

    @property
    def until(self) -> float:
        """The time of the last sample, with room for rounding."""
        return self.latest[-1].time * (1 + SAME_TIME)


@dataclass(frozen=True)
class FilterMemory:
    """What the samples so far have shown of the filter itself. The modules of the same names explain the fields."""

    later_samples: list[float] = field(default_factory=list)
    small_filters: LastSampling | None = None
    shared_error: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class Restart:
    """Where an earlier forecast has left off."""

    final_state: FinalState
    taken: Taken
    # The rows of its `Lineage`.
    lineage: Mapping[str, Floats]
    # How many rows of a posterior it had.
    posterior_rows: int | None
    memory: FilterMemory

    def new_samples(self, samples: Samples) -> Samples:
        """Gives the samples after the last one that was taken, and warns of earlier ones that have arrived late."""
        taken = self.taken
        for name, count in count_samples(samples, taken.first_time, taken.until).items():
            late = count - taken.counts.get(name, 0)
            if late > 0:
                warn(
                    f"The data have {late} more {'sample' if late == 1 else 'samples'} of {name!r} up to "
                    f"{samples.moment(taken.until)} than {self.final_state.label} had. A forecast takes only later "
                    f"ones. To use these too, go on from an older forecast, or leave out {option('initial')}."
                )
        return samples.with_rows(sample for sample in samples if sample.time > taken.until)


def count_samples(samples: Samples, first: float, last: float) -> Counter[str]:
    return Counter(sample.observation for sample in samples.between(first * (1 - SAME_TIME), last))


def restart_record(
    simulation: Simulation, boundary: int, taken: Taken, lineage: Iterable[str], memory: FilterMemory
) -> dict[str, Any]:
    """Describes the state at a boundary and the samples that were taken, for the attributes of the result.

    `lineage` names the rows that follow those of the particles' state.
    """
    schedule = simulation.schedule
    time = schedule.time_of(boundary)
    return {
        "time": str(time),
        "steps": schedule.earlier_steps + boundary,
        "rows": [*list(simulation.layout.rows)[: simulation.layout.carried], *((LINEAGE, name) for name in lineage)],
        "samples": [
            [sample.time, sample.observation, sample.value, json_number(sample.limit)]
            for sample in _handed_on(taken.latest, time)
        ],
        "first_time": taken.first_time,
        "counts": dict(taken.counts),
        "memory": asdict(memory),
    }


def _handed_on(samples: Sequence[Sample], time: Fraction) -> list[Sample]:
    """Chooses the samples from this time on, and the last few of each observation."""
    seen: Counter[str] = Counter()
    newest_first = []
    for sample in reversed(samples):
        seen[sample.observation] += 1
        if sample.time >= time * (1 - SAME_TIME) or seen[sample.observation] <= RECENT:
            newest_first.append(sample)
    return newest_first[::-1]


def read_restart(source: ResultSource) -> Restart | None:
    """Reads what a forecast has handed on. It gives None for a result that is no forecast."""
    with open_result(source) as result:
        if result.forecast is None:
            return None
        record = result.forecast["restart"]
        posterior_rows = result.forecast.get("posterior_rows")
        replicates = result.settings.replicates
        unsaved = result.contents.final_state or ()
        stored = stored_state(source, result, FILTERED_STATE)
    if stored is None:
        raise InputError(
            f"{option('initial')}: {result.label} has lost its filtered state. Give the file that the forecast wrote."
        )
    state, _ = stored
    rows = {(key[0], key[-1]): values[None] for key, values in zip(record["rows"], state, strict=True)}
    final_state = _with_rows(read_final_state(source), rows, unsaved, state.shape[1])
    final_state = replace(
        final_state, time=Fraction(record["time"]), steps=record["steps"], replicates=range(replicates), labels={}
    )
    samples = [Sample(time, name, value, limit or math.nan) for time, name, value, limit in record["samples"]]
    taken = Taken(samples, record["first_time"], record["counts"])
    lineage = {name: values[0] for (kind, name), values in rows.items() if kind == LINEAGE}
    if not lineage:  # An earlier release wrote it.
        posterior_rows = few_rows(replicates)
    memory = FilterMemory(**record.get("memory", {}))
    if memory.small_filters:  # JSON has made a list of it.
        memory = replace(memory, small_filters=LastSampling(*memory.small_filters))
    return Restart(final_state, taken, lineage, posterior_rows, memory)


def _with_rows(
    at_end: FinalState, rows: Mapping[tuple[str, str], Floats], unsaved: Iterable[tuple[str, str]], count: int
) -> FinalState:
    """Puts the filtered state of `count` particles in the place of what they had at the end of the horizon."""

    def of_kind(wanted: str) -> dict[str, Floats]:
        return {name: values for (kind, name), values in rows.items() if kind == wanted}

    states = of_kind("state")
    first_times = of_kind("outcome")
    constants = {flat_name(name): values for name, values in of_kind("constant").items()}
    return replace(
        at_end,
        # Of a conveyor, only the name is looked at, since its cohorts are among the unsaved rows.
        quantities={name: states.get(name, np.zeros((1, count))) for name in at_end.quantities},
        drawn={name: values for name, values in constants.items() if name in at_end.drawn},
        met={name: np.maximum(present, first_times[name] < np.inf) for name, present in of_kind("present").items()},
        unsaved={key: rows[key] for key in unsaved},
    )
