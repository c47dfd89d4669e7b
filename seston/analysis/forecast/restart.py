"""What one forecast hands on to the next.

That is the replicates' state at the last save up to the last sample, with any samples after that save. The next
forecast takes those again, so that its steps and its saves fall where those of one long forecast would.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from seston.analysis.filtering.samples import SAME_TIME, Sample
from seston.analysis.filtering.setup import Setup
from seston.errors import InputError, warn
from seston.io.results.final_state import FinalState, read_final_state, stored_state
from seston.io.results.reading import FILTERED_STATE, ResultSource, open_result
from seston.model.definition import flat_name

# So many samples of each observation are handed on, to tell its usual interval.
RECENT = 9


@dataclass(frozen=True)
class Restart:
    ending: FinalState
    # The latest samples that have been taken, by time.
    samples: list[Sample]
    # When the first of all these forecasts began, and how many samples of each observation they have met.
    first_time: float
    counts: dict[str, int]

    @property
    def last_time(self) -> float:
        return self.samples[-1].time

    def new_samples(self, setup: Setup) -> list[Sample]:
        last = self.last_time * (1 + SAME_TIME)
        for name, count in counts_of(setup.samples, self.first_time, last).items():
            if (late := count - self.counts.get(name, 0)) > 0:
                warn(
                    f"The data have {late} more sample{'s' * (late > 1)} of {name!r} up to {setup.moment(last)} than "
                    f"{self.ending.label} had. A forecast takes only later ones. To use these too, go on from an "
                    "older forecast, or leave out --initial."
                )
        return [sample for sample in setup.samples if sample.time > last]


def counts_of(samples: list[Sample], first: float, last: float) -> dict[str, int]:
    return dict(Counter(sample.observation for sample in samples if first * (1 - SAME_TIME) <= sample.time <= last))


def restart_record(
    time: Fraction,
    steps: int,
    rows: list[tuple[str, ...]],
    samples: list[Sample],
    first_time: float,
    counts: dict[str, int],
) -> dict[str, Any]:
    seen: Counter[str] = Counter()
    latest = []
    for sample in reversed(samples):
        seen[sample.observation] += 1
        if sample.time >= time * (1 - SAME_TIME) or seen[sample.observation] <= RECENT:
            latest.append([*sample[:3], None if math.isnan(sample.limit) else sample.limit])
    return {
        "time": str(time),
        "steps": steps,
        "rows": rows,
        "samples": latest[::-1],
        "first_time": first_time,
        "counts": counts,
    }


def read_restart(source: ResultSource) -> Restart | None:
    """None for a result that is no forecast."""
    with open_result(source) as result:
        if "forecast" not in result.attributes:
            return None
        unsaved = list(map(tuple, result.record("contents")["final_state"]))
        record, stored = result.record("forecast")["restart"], stored_state(source, result, FILTERED_STATE)
    if stored is None:
        raise InputError(
            f"--initial: {result.label} has lost its filtered state. Give the file that the forecast wrote."
        )
    rows = {(key[0], key[-1]): values[None] for key, values in zip(record["rows"], stored[0], strict=True)}

    def of_kind(kind: str) -> dict[str, Any]:
        return {name: values for (own, name), values in rows.items() if own == kind}

    ending = read_final_state(source)
    ending = replace(
        ending,
        time=Fraction(record["time"]),
        steps=record["steps"],
        replicates=range(len(stored[1])),
        # Of a conveyor, only the name is looked at, since its cohorts are among the unsaved rows.
        quantities={name: of_kind("state").get(name, np.zeros((1, len(stored[1])))) for name in ending.quantities},
        drawn={flat_name(n): values for n, values in of_kind("constant").items() if flat_name(n) in ending.drawn},
        met={
            name: np.maximum(values, of_kind("outcome")[name] < np.inf) for name, values in of_kind("present").items()
        },
        unsaved={key: rows[key] for key in unsaved},
    )
    samples = [Sample(time, name, value, limit or math.nan) for time, name, value, limit in record["samples"]]
    return Restart(ending, samples, record["first_time"], record["counts"])
