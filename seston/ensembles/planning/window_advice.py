"""Warns of windows that the run does not cover, in which a measure or a probability would mislead."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from seston.errors import warn
from seston.model.definition import Entry, Measure, Outcome, Window
from seston.model.windows import Calendar, stretches_of
from seston.stochastic.simulation import Simulation

# A year of which the run lacks less than this share counts as whole, as a leap year in a run of 365 days does.
SMALL_LACK = 0.02


def _coverage(simulation: Simulation) -> Iterator[tuple[Entry, Window, dict[int, Fraction]]]:
    """For each entry with a window: the most time that any scenario counts in each period that it sees at all."""
    model, schedule = simulation.model, simulation.schedule
    since = schedule.origin if simulation.counted_from is None else simulation.counted_from
    entries: list[tuple[Outcome | Measure, Window]] = [(each, each.window) for each in model.measures.values()]
    entries += [
        (each, replace(each.window or Window(), after=each.after, before=each.before))
        for each in model.outcomes.values()
        if each.window or each.before
    ]
    for entry, window in entries:
        longest: dict[int, Fraction] = {}
        for scenario in range(len(simulation.scenarios) if window.after or window.before else 1):
            lengths: dict[int, Fraction] = {}
            for stretch in stretches_of(window, model, schedule, simulation.constants(scenario), since):
                lengths[stretch.period] = lengths.get(stretch.period, 0) + stretch.end - stretch.begin
            longest |= {period: max(length, longest.get(period, length)) for period, length in lengths.items()}
        yield entry, window, longest


def unseen_years(simulation: Simulation) -> dict[str, list[int]]:
    """By outcome, the years in which its window never opens. They have no probability."""
    years, seen = simulation.accumulator().years, dict[str, set[int]]()
    for entry, window, lengths in _coverage(simulation):
        if isinstance(entry, Outcome) and window.yearly:
            seen.setdefault(entry.family, set()).update(years[period] for period in lengths)
    return {name: sorted({*years} - own) for name, own in seen.items() if {*years} - own}


def seen_periods(simulation: Simulation, outcome: Outcome) -> list[int]:
    """The numbers of the periods in which an outcome can be met. One that is not per year has a single period."""
    years, unseen = simulation.accumulator().years, unseen_years(simulation).get(outcome.family, ())
    return [number for number, year in enumerate(years) if outcome.yearly and year not in unseen] or [0]


def warn_of_windows(simulation: Simulation) -> None:
    calendar, years = Calendar(simulation.schedule, simulation.model.year_start), simulation.accumulator().years
    for entry, window, lengths in _coverage(simulation):
        name, counted = entry.family, "has no value" if isinstance(entry, Measure) else "can never be met"
        if not lengths:
            warn(f"{entry.place}: the run has no time in the window of {name!r}, so it {counted}. Lengthen the run.")
        if not window.yearly:
            continue
        whole = {n: sum(end - begin for begin, end in calendar.seasons(window, years[n])) for n in lengths}
        parts = [
            f"{float(lengths[n] / whole[n]):.0%} of the year {years[n]}"
            for n in lengths
            if lengths[n] < (1 - SMALL_LACK) * whole[n]
        ]
        if parts and simulation.counted_from is None:  # a forecast is meant to cover only its horizon
            warn(
                f"{entry.place}: {name!r} covers only {' and '.join(parts)}{' in its season' * bool(window.season)}. "
                "Do not compare such a year with whole ones."
            )
        if lengths and len(calendar.seasons(window, years[0])) > 1:
            assert window.season
            month, day = window.season[0]
            warn(
                f"{entry.place}: the season of {name!r} spans the start of the year, so each year has the end of one "
                f'season and the start of the next. To keep seasons whole, put year_start = "{month:02}-{day:02}" at '
                "the top of the model."
            )
