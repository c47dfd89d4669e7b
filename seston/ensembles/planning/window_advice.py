"""Warns of windows that the run does not cover, in which a measure or a probability would mislead."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from seston.errors import warn
from seston.messages import option
from seston.model.entries import Entry, Measure, Outcome, Window
from seston.model.times import format_duration
from seston.model.values import finite_value
from seston.model.windows import Calendar, Stretch, stretches_of
from seston.stochastic.simulation import Simulation

# A year of which the run lacks less than this share counts as whole, as a leap year in a run of 365 days does.
SMALL_LACK = 0.02


class _Coverage(NamedTuple):
    """The part of an entry's window that the run covers."""

    entry: Entry
    window: Window
    # By the number of each period that the run sees at all: the most time that any scenario counts in it.
    lengths: dict[int, Fraction]


def _coverages(simulation: Simulation) -> Iterator[_Coverage]:
    """Gives the coverage of each measure, and of each outcome that has a window."""
    for measure in simulation.model.measures.values():
        yield _Coverage(measure, measure.window, _counted_lengths(simulation, measure.window))
    for outcome in simulation.model.outcomes.values():
        if outcome.window or outcome.before:
            window = _window_of(outcome)
            yield _Coverage(outcome, window, _counted_lengths(simulation, window))


def _window_of(outcome: Outcome) -> Window:
    return replace(outcome.window or Window(), after=outcome.after, before=outcome.before)


def _stretches(simulation: Simulation, window: Window, scenario: int) -> list[Stretch]:
    schedule = simulation.schedule
    since = schedule.origin if simulation.counted_from is None else simulation.counted_from
    return stretches_of(window, simulation.model, schedule, simulation.constants(scenario), since)


def _counted_lengths(simulation: Simulation, window: Window) -> dict[int, Fraction]:
    # Only these two limits can differ between scenarios.
    scenario_count = len(simulation.scenarios) if window.after or window.before else 1
    longest: dict[int, Fraction] = {}
    for scenario in range(scenario_count):
        lengths: dict[int, Fraction] = {}
        for stretch in _stretches(simulation, window, scenario):
            lengths[stretch.period] = lengths.get(stretch.period, 0) + stretch.end - stretch.begin
        for period, length in lengths.items():
            longest[period] = max(length, longest.get(period, length))
    return longest


def unseen_years(simulation: Simulation) -> dict[str, list[int]]:
    """Gives, by outcome, the years in which its window never opens. They have no probability."""
    years = simulation.accumulator().years
    unseen: dict[str, set[int]] = {}
    for entry, window, lengths in _coverages(simulation):
        if isinstance(entry, Outcome) and window.yearly:
            remaining = unseen.setdefault(entry.family, set(years))
            remaining.difference_update(years[period] for period in lengths)
    return {name: sorted(remaining) for name, remaining in unseen.items() if remaining}


def seen_periods(simulation: Simulation, outcome: Outcome) -> list[int]:
    """Gives the numbers of the periods in which an outcome can be met. One that is not per year has a single period."""
    if not outcome.yearly:
        return [0]
    unseen = unseen_years(simulation).get(outcome.family, ())
    seen = [number for number, year in enumerate(simulation.accumulator().years) if year not in unseen]
    return seen or [0]


def warn_of_windows(simulation: Simulation) -> None:
    """Warns of each window that the run covers not at all, only in part, in two pieces a year, or too briefly."""
    for outcome in simulation.model.outcomes.values():
        _warn_of_long_lasting(simulation, outcome)
    calendar = Calendar(simulation.schedule, simulation.model.year_start)
    years = simulation.accumulator().years
    for coverage in _coverages(simulation):
        entry = coverage.entry
        if not coverage.lengths:
            consequence = "has no value" if isinstance(entry, Measure) else "can never be met"
            warn(
                f"{entry.place}: the run has no time in the window of {entry.family!r}, so it {consequence}. "
                "Lengthen the run."
            )
        elif coverage.window.yearly:
            if simulation.counted_from is None:  # A forecast is meant to cover only its horizon.
                _warn_of_partial_years(coverage, calendar, years)
            _warn_of_split_season(coverage, calendar, years[0])


def _warn_of_long_lasting(simulation: Simulation, outcome: Outcome) -> None:
    """Warns if an outcome must last longer than it is watched, in any scenario."""
    if not outcome.lasting:
        return
    model = simulation.model
    times = [time for time in (outcome.lasting, outcome.after, outcome.before) if time]
    if model.sources(name for time in times for name in time.names).intersection(simulation.per_replicate):
        return  # Some replicates may have time enough.
    for scenario in range(len(simulation.scenarios)):
        lasting = finite_value(outcome.lasting, simulation.constants(scenario))
        lengths = [stretch.end - stretch.begin for stretch in _stretches(simulation, _window_of(outcome), scenario)]
        if lengths and lasting > max(lengths) * (1 + 1e-9):
            span = "the run" if simulation.counted_from is None else option("horizon")
            warn(
                f"{outcome.place}: {outcome.family!r} must last {format_duration(lasting, model.time_unit)}, but is "
                f"watched for only {format_duration(float(max(lengths)), model.time_unit)} on end, so it can never be "
                f"met. Shorten `lasting`, or lengthen {span} or the outcome's window."
            )
            return


def _warn_of_partial_years(coverage: _Coverage, calendar: Calendar, years: Sequence[int]) -> None:
    entry, window, lengths = coverage
    partial_years = []
    for period, length in lengths.items():
        whole = sum(end - begin for begin, end in calendar.seasons(window, years[period]))
        if length < (1 - SMALL_LACK) * whole:
            partial_years.append(f"{float(length / whole):.0%} of the year {years[period]}")
    if partial_years:
        in_season = " in its season" if window.season else ""
        warn(
            f"{entry.place}: {entry.family!r} covers only {' and '.join(partial_years)}{in_season}. "
            "Do not compare such a year with whole ones."
        )


def _warn_of_split_season(coverage: _Coverage, calendar: Calendar, year: int) -> None:
    entry, window, _ = coverage
    if window.season and len(calendar.seasons(window, year)) > 1:
        month, day = window.season[0]
        warn(
            f"{entry.place}: the season of {entry.family!r} spans the start of the year, so each year has the end of "
            f'one season and the start of the next. To keep seasons whole, put year_start = "{month:02}-{day:02}" at '
            "the top of the model."
        )
