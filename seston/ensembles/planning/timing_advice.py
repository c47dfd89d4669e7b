"""Warns where a time in the model will not mean what it seems to."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from fractions import Fraction

from seston.errors import warn
from seston.model.expressions.trees import Expression, evaluate, names_in
from seston.model.reading.checks import MAX_STATES
from seston.model.reading.conveyors import cohort, conveyor_of
from seston.model.switches import Switches
from seston.model.times import DAY, SECONDS, SPELLINGS, Months, as_fraction, format_duration, write_exactly
from seston.stochastic.simulation import Simulation

# A conveyor may be early by this share of its transit without a warning.
EARLY_SHARE = Fraction(1, 100)


def warn_of_timing(simulation: Simulation) -> None:
    model, switches = simulation.model, simulation.layout.switches
    scenarios = [simulation.constants(scenario) for scenario in range(len(simulation.scenarios))]
    for switch in switches.stretched:
        effect = "lasts for one step, however long that is" if simulation.method.stepped else "has no effect"
        warn(
            f"{switches.places[switch]}: an equality of time holds for one instant only, so in a rate it {effect}. "
            "Use a pulse for a sudden change, or a range such as 5 <= t < 6."
        )
    for values in scenarios:
        for outcome in model.outcomes.values():
            if outcome.after and evaluate(outcome.after.tree, values) > simulation.schedule.end:
                warn(
                    f"The outcome {outcome.family!r} is tested only after the run has ended, so it cannot happen. "
                    "Lengthen --duration."
                )
        _warn_of_early_delivery(simulation, values)
        if model.start:
            _warn_of_drift(simulation, switches, values)


def _warn_of_drift(simulation: Simulation, switches: Switches, values: Mapping[str, float]) -> None:
    model, schedule, zero = simulation.model, simulation.schedule, Fraction(0)

    def check(
        place: str, length: object, first: Fraction, last: Fraction, remedy: str = "", once: bool = False
    ) -> None:
        if isinstance(length, Expression):
            length = as_fraction(evaluate(length.tree, values))
        if not isinstance(length, Fraction) or length <= 0:
            return
        seconds = SECONDS[model.time_unit]
        if (months := length * seconds / SECONDS["month"]).denominator != 1:
            return
        # The pattern of months repeats after four years, so the first and the last of those show the worst.
        count = min((last - first) // length, 1 if once else math.inf)
        repeats = {*range(1, min(int(count), 48) + 1), *range(max(int(count) - 48, 1), int(count) + 1)}
        drifts = (abs(first + n * length - schedule.later(first, n * months)) * seconds / DAY for n in repeats)
        if (days := max(drifts, default=zero)) >= 1 + once:
            fixed = format_duration(length * seconds / DAY, "day")
            warn(
                f"{place}: a fixed length of {fixed} drifts against the dates of this run, by up to "
                f"{format_duration(round(days), 'day')}. "
                + (remedy or f'To follow the calendar, write "{Months(int(months))}".')
            )

    for pulse in model.pulses.values():
        times = schedule.firings(pulse, values, zero, schedule.end) if pulse.every else []
        for first in times[:1]:
            check(pulse.place, pulse.every, zero if pulse.at == (pulse.every,) else first, max(times))
        for time in pulse.at if not pulse.every else ():
            check(pulse.place, time, zero, schedule.end, once=True)
    saving = str(model.document.tables.get("save_every")).lower().lstrip("0123456789./ ")
    if SPELLINGS.get(saving or model.time_unit) in ("month", "year"):
        check(model.document.place("save_every"), model.save_every, schedule.origin, schedule.end)
    for switch, place in switches.places.items():
        if switch.operation == "//" and switch.arguments[0] == "t" and names_in(switch.arguments[1]) <= values.keys():
            period = Expression("", switch.arguments[1], place)
            check(place, period, zero, schedule.end, "To follow the calendar, use day_of_year in place of t.")


def _warn_of_early_delivery(simulation: Simulation, values: Mapping[str, float]) -> None:
    """What boards between two moves of a conveyor counts as if it had boarded at the move before."""
    model, schedule = simulation.model, simulation.schedule
    for name, conveyor in model.conveyors.items():
        feeders = [p for p in model.pulses.values() if cohort(name, 1) in p.change and p.source != cohort(name, 0)]
        every = conveyor.every.mean(model.time_unit) if isinstance(conveyor.every, Months) else conveyor.every
        moves = [Fraction(0)]
        moves += (
            schedule.firings(model.pulses[f"{cohort(name, 1)} onward"], values, moves[0], schedule.end)
            if feeders
            else []
        )
        for pulse in feeders:
            transit, used = (
                every * conveyor.cohorts,
                model.sources(n for time in pulse.time_formulas for n in time.names),
            )
            better = transit / math.ceil(1 / EARLY_SHARE)
            if pulse.when and simulation.method.leaps and schedule.step % every == 0:
                continue
            if pulse.when or used.intersection(simulation.per_replicate):
                early = every
                better = (
                    schedule.step if pulse.when and simulation.method.leaps and transit % schedule.step == 0 else better
                )
            else:
                times = schedule.firings(pulse, values, schedule.origin, schedule.end)
                lags = {time - moves[bisect_right(moves, time) - 1] for time in times}
                early, common = max(lags, default=Fraction(0)), _common_divisor([every, *lags])
                better = common if transit / common <= MAX_STATES else better
            if early > EARLY_SHARE * transit:
                remedy = f"Give the conveyor every = {write_exactly(better)}."
                remedy = "Let it board when the conveyor moves." if isinstance(conveyor.every, Months) else remedy
                warn(
                    f"{conveyor.place}: the conveyor {name!r} delivers what {conveyor_of(pulse.name)!r} brings up to "
                    f"{format_duration(early, model.time_unit)} early, since it moves only every "
                    f"{format_duration(conveyor.every, model.time_unit)}. {remedy}"
                )


def _common_divisor(lengths: list[Fraction]) -> Fraction:
    return Fraction(math.gcd(*(each.numerator for each in lengths)), math.lcm(*(each.denominator for each in lengths)))
