"""Lays out samples on the time axis of a run."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

from seston.analysis.filtering.selection import SAME_TIME
from seston.errors import warn
from seston.io.tables.samples import Sample, Samples
from seston.model.definition import Model
from seston.model.entries import Observation
from seston.model.schedule import Schedule
from seston.model.times import as_fraction, format_time

# Sampling is regular if over this share of its intervals are the usual one.
REGULAR_SHARE = 0.75


class SamplingTime(NamedTuple):
    """An instant at which the particles are looked at."""

    time: Fraction
    # The samples of the model's observations, which weigh the particles.
    samples: tuple[Sample, ...] = ()
    # The samples of plain states and lets, which are only compared with them.
    implied: tuple[Sample, ...] = ()


def sampling_times_of(samples: Samples, schedule: Schedule) -> list[SamplingTime]:
    """Gathers the samples by their exact times. A time that is a step's boundary but for rounding becomes that."""
    by_time: dict[Fraction, list[Sample]] = {}
    for sample in samples:
        is_before_run = sample.time < schedule.origin * (1 - SAME_TIME)
        time = as_fraction(sample.time) if is_before_run else schedule.meant_time(sample.time)
        by_time.setdefault(time, []).append(sample)
    sampling_times = []
    for time, rows in by_time.items():
        stated = tuple(sample for sample in rows if not samples.columns[sample.observation].implied)
        implied = tuple(sample for sample in rows if samples.columns[sample.observation].implied)
        sampling_times.append(SamplingTime(time, stated, implied))
    return sampling_times


def reset_times(model: Model, schedule: Schedule, sampling_times: Sequence[SamplingTime]) -> dict[str, list[Fraction]]:
    """Gives the times at which each observation resets its states. After the last sample, its usual interval holds."""
    resets = {}
    for name, observation in model.observations.items():
        if not observation.reset:
            continue
        times = [each.time for each in sampling_times if any(sample.observation == name for sample in each.samples)]
        if not times:
            _warn_of_unsampled(model, observation, sampling_times)
        gaps = [after - before for before, after in pairwise(times)]
        usual = median_low(gaps) if gaps else schedule.stride * schedule.step
        if gaps.count(usual) > REGULAR_SHARE * len(gaps) and max(gaps) >= 2 * usual:
            longest = gaps.index(max(gaps))
            _warn_of_gap(model, observation, times[longest], times[longest + 1])
        last = times[-1] if times else schedule.origin
        ahead = [last + number * usual for number in range(1, int((schedule.end - last) / usual) + 1)]
        if times:
            ahead = [time for time in ahead if time > sampling_times[-1].time]
        resets[name] = times + ahead
    return resets


def _warn_of_unsampled(model: Model, observation: Observation, sampling_times: Sequence[SamplingTime]) -> None:
    """Warns if other samples are set against a state that an observation without samples resets."""
    stated = {sample.observation for each in sampling_times for sample in each.samples}
    names = {sample.observation for each in sampling_times for sample in each.implied}
    names.update(name for sampled in stated for name in model.observations[sampled].distribution.names)
    if affected := sorted(model.sources(names).intersection(observation.reset)):
        warn(
            f"{observation.name!r} has no samples, so it resets {', '.join(affected)} at every saved time, and other "
            "samples are compared with what is left. Give its samples too, or remove its `reset`."
        )


def _warn_of_gap(model: Model, observation: Observation, before: Fraction, after: Fraction) -> None:
    first, last = (format_time(float(time), model.time_unit, model.start) for time in (before, after))
    warn(
        f"{observation.name!r} has no sample between {first} and {last}. Only a sample resets "
        f"{', '.join(observation.reset)}, so the later one is compared with all since then."
    )
