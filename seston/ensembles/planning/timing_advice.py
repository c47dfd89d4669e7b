"""Warns where a time in the model will not mean what it seems to."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Mapping
from fractions import Fraction

from seston.errors import warn
from seston.messages import option
from seston.model.entries import Conveyor, Measure, Pulse
from seston.model.expressions.trees import Expression, evaluate, names_in
from seston.model.reading.checks import MAX_STATES
from seston.model.reading.conveyors import cohort, conveyor_of
from seston.model.times import DAY, SECONDS, SPELLINGS, Months, as_fraction, format_duration, write_exactly
from seston.stochastic.simulation import Simulation

# A conveyor may be early by this share of its transit without a warning.
EARLY_SHARE = Fraction(1, 100)
# The pattern of months repeats after four years.
MONTHS_IN_CYCLE = 48
_ZERO = Fraction(0)


def warn_of_timing(simulation: Simulation) -> None:
    """Gives every warning about the model's times, for each scenario."""
    _warn_of_instants_in_rates(simulation)
    warn_of_instants_in_measures(simulation, simulation.model.measures.values())
    for scenario in range(len(simulation.scenarios)):
        values = simulation.constants(scenario)
        _warn_of_late_outcomes(simulation, values)
        for name, conveyor in simulation.model.conveyors.items():
            _warn_of_early_delivery(simulation, values, name, conveyor)
        if simulation.model.start:
            _warn_of_drifting_pulses(simulation, values)
            _warn_of_drifting_saves(simulation, values)
            _warn_of_drifting_periods(simulation, values)


def _warn_of_instants_in_rates(simulation: Simulation) -> None:
    """Warns of each rate with a condition that holds at a single instant."""
    switches = simulation.layout.switches
    effect = "lasts for one step, however long that is" if simulation.method.stepped else "has no effect"
    for switch in switches.stretched:
        warn(
            f"{switches.places[switch]}: an equality of time holds for one instant only, so in a rate it {effect}. "
            "Use a pulse for a sudden change, or a range such as 5 <= t < 6."
        )


def warn_of_instants_in_measures(simulation: Simulation, measures: Iterable[Measure]) -> None:
    """Warns of each condition that holds at a single instant, in a measure that is summed over time."""
    formulas = [measure.value for measure in measures if measure.is_sum]
    for place in simulation.layout.switches.instants_in(formulas):
        warn(
            f"{place}: an equality of time holds for one instant only, so it adds nothing to a sum over time. "
            "Use a range such as 5 <= t < 6, or a measure `final` with a window."
        )


def _warn_of_late_outcomes(simulation: Simulation, values: Mapping[str, float]) -> None:
    for outcome in simulation.model.outcomes.values():
        if outcome.after and evaluate(outcome.after.tree, values) > simulation.schedule.end:
            warn(
                f"The outcome {outcome.family!r} is tested only after the run has ended, so it cannot happen. "
                f"Lengthen {option('duration')}."
            )


def _warn_of_drifting_pulses(simulation: Simulation, values: Mapping[str, float]) -> None:
    schedule = simulation.schedule
    for pulse in simulation.model.pulses.values():
        if not pulse.every:
            for time in pulse.at:
                _warn_of_drift(simulation, pulse.place, _fixed_length(time, values), _ZERO, schedule.end, once=True)
            continue
        firings = schedule.firings(pulse, values, _ZERO, schedule.end)
        if firings:
            # A pulse with no time of its own first fires one interval after time zero.
            first = _ZERO if pulse.at == (pulse.every,) else firings[0]
            _warn_of_drift(simulation, pulse.place, _fixed_length(pulse.every, values), first, max(firings))


def _warn_of_drifting_saves(simulation: Simulation, values: Mapping[str, float]) -> None:
    """Warns if the time between saves is written in months or years, but does not follow the calendar."""
    model = simulation.model
    written_unit = str(model.document.tables.get("save_every")).lower().lstrip("0123456789./ ")
    if SPELLINGS.get(written_unit or model.time_unit) in ("month", "year"):
        length = _fixed_length(model.save_every, values)
        place = model.document.place("save_every")
        _warn_of_drift(simulation, place, length, simulation.schedule.origin, simulation.schedule.end)


def _warn_of_drifting_periods(simulation: Simulation, values: Mapping[str, float]) -> None:
    """Warns of each formula that divides the time by a constant period."""
    remedy = "To follow the calendar, use day_of_year in place of t."
    for switch, place in simulation.layout.switches.places.items():
        if switch.operation == "//" and switch.arguments[0] == "t" and names_in(switch.arguments[1]) <= values.keys():
            period = as_fraction(evaluate(switch.arguments[1], values))
            _warn_of_drift(simulation, place, period, _ZERO, simulation.schedule.end, remedy=remedy)


def _fixed_length(length: object, values: Mapping[str, float]) -> Fraction | None:
    """Gives a length of time as a number, or None if it follows the calendar or is a date."""
    if isinstance(length, Expression):
        return as_fraction(evaluate(length.tree, values))
    return length if isinstance(length, Fraction) else None


def _warn_of_drift(
    simulation: Simulation,
    place: str,
    length: Fraction | None,
    first: Fraction,
    last: Fraction,
    *,
    remedy: str = "",
    once: bool = False,
) -> None:
    """Warns if a fixed length stands for whole months, and departs from them when it is repeated from `first`."""
    if length is None or length <= 0:
        return
    seconds = SECONDS[simulation.model.time_unit]
    months = length * seconds / SECONDS["month"]
    if months.denominator != 1:
        return
    count = (last - first) // length
    if once:
        count = min(count, 1)
    # The first and the last cycle of the calendar show the worst drift.
    repeats = {*range(1, min(count, MONTHS_IN_CYCLE) + 1), *range(max(count - MONTHS_IN_CYCLE, 1), count + 1)}
    drifts = [abs(first + repeat * length - simulation.schedule.later(first, repeat * months)) for repeat in repeats]
    drift_in_days = max(drifts, default=_ZERO) * seconds / DAY
    least_days = 2 if once else 1
    if drift_in_days >= least_days:
        remedy = remedy or f'To follow the calendar, write "{Months(int(months))}".'
        warn(
            f"{place}: a fixed length of {format_duration(length * seconds / DAY, 'day')} drifts against the dates of "
            f"this run, by up to {format_duration(round(drift_in_days), 'day')}. {remedy}"
        )


def _warn_of_early_delivery(simulation: Simulation, values: Mapping[str, float], name: str, conveyor: Conveyor) -> None:
    """Warns of pulses that feed a conveyor between two of its moves. That counts as boarding at the move before."""
    model = simulation.model
    follows_calendar = isinstance(conveyor.every, Months)
    every = conveyor.every.mean(model.time_unit) if isinstance(conveyor.every, Months) else conveyor.every
    transit = every * conveyor.cohorts
    for pulse in model.pulses.values():
        is_feeder = cohort(name, 1) in pulse.change and pulse.source != cohort(name, 0)
        if not is_feeder:
            continue
        early, better_interval = _earliest_delivery(simulation, values, pulse, name, every, transit)
        if early <= EARLY_SHARE * transit:
            continue
        if follows_calendar:
            remedy = "Let it board when the conveyor moves."
        else:
            remedy = f"Give the conveyor every = {write_exactly(better_interval)}."
        warn(
            f"{conveyor.place}: the conveyor {name!r} delivers what {conveyor_of(pulse.name)!r} brings up to "
            f"{format_duration(early, model.time_unit)} early, since it moves only every "
            f"{format_duration(conveyor.every, model.time_unit)}. {remedy}"
        )


def _earliest_delivery(
    simulation: Simulation, values: Mapping[str, float], pulse: Pulse, conveyor: str, every: Fraction, transit: Fraction
) -> tuple[Fraction, Fraction]:
    """Gives how early a conveyor may deliver what a pulse brings, and an interval of moves that would mend that."""
    model = simulation.model
    schedule = simulation.schedule
    short_interval = transit / math.ceil(1 / EARLY_SHARE)
    if pulse.when and simulation.method.leaps:  # The pulse then fires only between steps.
        early = _ZERO if schedule.step % every == 0 else every
        return early, schedule.step if transit % schedule.step == 0 else short_interval
    used = model.sources(name for time in pulse.time_formulas for name in time.names)
    if pulse.when or used.intersection(simulation.per_replicate):  # It may fire at any time.
        return every, short_interval
    onward = model.pulses[f"{cohort(conveyor, 1)} onward"]
    moves = [_ZERO, *schedule.firings(onward, values, _ZERO, schedule.end)]
    firings = schedule.firings(pulse, values, schedule.origin, schedule.end)
    lags = {time - moves[bisect_right(moves, time) - 1] for time in firings}
    exact_interval = _common_divisor([every, *lags])
    return max(lags, default=_ZERO), exact_interval if transit / exact_interval <= MAX_STATES else short_interval


def _common_divisor(lengths: list[Fraction]) -> Fraction:
    numerator = math.gcd(*(length.numerator for length in lengths))
    denominator = math.lcm(*(length.denominator for length in lengths))
    return Fraction(numerator, denominator)
