"""Plans the way of a filter's particles through time, as legs. Each leg is one call of the solver."""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from seston.analysis.filtering.sampling_times import SamplingTime
from seston.model.series import Series
from seston.stochastic.simulation import Simulation

# A leg passes no more sampling times than this, which bounds the memory of what it records.
MOST_IN_A_LEG = 1024


class Leg(NamedTuple):
    """A stretch of time that the particles go without being changed by a sample."""

    until: Fraction
    # The rising times at which the particles are recorded. The last of them are those of the `sampling_times`.
    times: Sequence[float] = ()
    sampling_times: Sequence[SamplingTime] = ()
    # Whether only a copy of the particles goes this way.
    aside: bool = False
    # The members of a weather ensemble, if there is one. They are dealt out to the particles in turn.
    weather: Sequence[Mapping[str, Series]] = ()


def legs_through(
    sampling_times: Iterable[SamplingTime],
    simulation: Simulation,
    *,
    most_in_a_leg: int = 1,
    begin: Fraction | None = None,
) -> list[Leg]:
    """Plans the legs through some sampling times, from the run's first instant or from `begin`.

    A sample within a step splits that step. Where nothing is to be weighed, only a copy takes that part of the step, so
    that looking at the particles does not change their path. Several sampling times may share a leg only if the
    samples cannot change the particles either.
    """
    schedule = simulation.schedule
    reached = schedule.origin if begin is None else begin
    legs: list[Leg] = []
    passed: list[SamplingTime] = []

    def end_leg(until: Fraction) -> None:
        nonlocal reached
        if passed or until > reached:
            legs.append(Leg(until, [schedule.as_float(each.time) for each in passed], tuple(passed)))
        passed.clear()
        reached = until

    for sampling_time in sampling_times:
        time = sampling_time.time
        step_begins = max(schedule.time_of(schedule.boundary_before(time)), reached)
        splits_step = simulation.method.stepped and time > step_begins
        if splits_step and not sampling_time.samples:
            end_leg(step_begins)
            legs.append(Leg(time, [schedule.as_float(time)], [sampling_time], aside=True))
            continue
        passed.append(sampling_time)
        if splits_step or len(passed) == most_in_a_leg:
            end_leg(time)
    if passed:
        end_leg(passed[-1].time)
    return legs
