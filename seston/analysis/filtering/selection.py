"""Chooses the samples that a run is set against, and refuses or leaves out those that no model could give."""

import math
from dataclasses import replace
from datetime import date, datetime, timedelta
from fractions import Fraction
from typing import NamedTuple

from seston.ensembles.planning.options import Length, Options
from seston.ensembles.planning.overrides import apply_options
from seston.errors import InputError, silenced, warn
from seston.io.results.final_state import FinalState
from seston.io.tables.reader import Reader
from seston.io.tables.samples import Data, Sample, Samples, read_samples
from seston.io.tables.stray_dates import warn_of_stray_dates
from seston.messages import option
from seston.model.definition import Model
from seston.model.reading.plain import as_plain
from seston.model.schedule import Schedule
from seston.model.times import Months, as_fraction, elapsed_between, months_later, parse_date, parse_length
from seston.stochastic.densities import DENSITIES

MAX_SAMPLES = 200_000
# Times that differ by less than this share are the same, since a file's times have been rounded.
SAME_TIME = 1e-12
# A conversion of units may leave a count this share away from a whole number.
SAME_COUNT = 1e-9


class Period(NamedTuple):
    """The times between which samples count. A model's own `duration` has no part in it."""

    origin: Fraction
    # It is infinite, unless an option says when to stop.
    end: Fraction | float

    def select(self, samples: Samples) -> Samples:
        return samples.between(self.origin * (1 - SAME_TIME), self.end * (1 + SAME_TIME))

    def until_end(self, samples: Samples) -> Samples:
        """Gives the samples of the period, and all earlier ones."""
        return samples.between(-math.inf, self.end * (1 + SAME_TIME))


def read_samples_of_run(
    model: Model, options: Options, data: Data, earlier: FinalState | None, *, implied: bool = False
) -> Samples:
    """Reads all that the files hold, with times as the run counts them. `implied` is as in `read_samples`."""
    # The options may change the size of a dimension, and with it the observations. The plan gives their warnings.
    with silenced():
        sized = apply_options(model, Options(parameters=options.parameters, method=options.method), Reader())
    if not (sized.observations or implied):
        example = next(reversed(sized.saved))
        line = f'{example.partition("[")[0]} = "lognormal(log({example}), 0.3)"'
        raise InputError(
            f"{sized.document.place()}: the model has no [observations], which say how a sample scatters about its "
            f"state. Add that section, with a line such as {line}."
        )
    given = earlier.settings.start if earlier else options.start or model.start
    start = parse_date(given, option("start")) if given else None
    samples = read_samples(sized, data, start, implied=implied, averaged=True, may_choose_start=earlier is None)
    if not samples.columns:
        raise InputError(
            f"Name the samples, with {option('data', 'FILE')} or {option('data', 'FILE:COLUMN', name='NAME')}."
        )
    if samples.start:
        period = period_of(samples, options, earlier.time if earlier else Fraction(0))
        warn_of_stray_dates(period.until_end(samples).between(0, math.inf), float(earlier.time) if earlier else None)
    return samples


def period_of(samples: Samples, options: Options, origin: Fraction) -> Period:
    if options.duration is not None:
        return Period(origin, later(origin, options.duration, samples.time_unit, samples.start, "duration"))
    if options.end is None:
        return Period(origin, math.inf)
    if samples.start is None:
        raise InputError(f"{option('end')}: needs a start date. Add {option('start')}, or use {option('duration')}.")
    end = parse_date(options.end, option("end"))
    end_time = elapsed_between(samples.start, end, samples.time_unit)
    if not _is_whole_day(options.end):
        return Period(origin, end_time)
    day = elapsed_between(samples.start, samples.start + timedelta(days=1), samples.time_unit)
    that_day = samples.between(end_time * (1 + SAME_TIME), (end_time + day) * (1 - SAME_TIME))
    return Period(origin, as_fraction(that_day.rows[-1].time) if that_day else end_time)


def _is_whole_day(end: str | date) -> bool:
    """Tells whether a date has no time of day. The samples of all that day then count."""
    try:
        date.fromisoformat(str(end).strip())
    except ValueError:
        return False
    return True


def through_last_day(options: Options, samples: Samples, earlier: FinalState | None) -> Options:
    """Gives options under which a run that ends on some day reaches the samples of that day."""
    if options.end is None or samples.start is None:
        return options
    period = period_of(samples, options, earlier.time if earlier else Fraction(0))
    as_given = elapsed_between(samples.start, parse_date(options.end, option("end")), samples.time_unit)
    if period.end <= max(period.origin, as_given):
        return options
    return replace(options, end=None, duration=period.end - period.origin)  # type: ignore[arg-type]


def later(time: Fraction, length: Length, time_unit: str, start: datetime | None, keyword: str) -> Fraction:
    """Adds the length that an option gives to a time. The length may be in calendar months."""
    parsed = parse_length(as_plain(length), time_unit, start, option(keyword), zero=True)
    if isinstance(parsed, Months):
        return months_later(start, time_unit, time, parsed.count)
    return time + parsed


def usable_samples(model: Model, samples: Samples, options: Options, earlier: FinalState | None) -> Samples:
    """Gives the samples from the run's beginning to any end that the options give, if the model could give them."""
    period = period_of(samples, options, earlier.time if earlier else Fraction(0))
    inside = period.select(samples)
    if not inside:
        raise _none_inside(samples, period)
    early = sum(sample.time < period.origin * (1 - SAME_TIME) for sample in samples)
    if early and options.start is None and not earlier:
        warn(
            f"The model's start, {samples.moment(period.origin)}, is after {early} of the samples. Those are "
            f"left out. To use them, give an earlier {option('start')}."
        )
    possible = possible_samples(model, inside)
    if not possible:
        raise InputError(f"{option('data')}: no sample is left that the model's observations could give.")
    return possible


def _none_inside(samples: Samples, period: Period) -> InputError:
    run = f"begins at {samples.moment(period.origin)}"
    remedy = f"Change {option('start')}"
    if period.end < math.inf:
        run += f" and ends at {samples.moment(period.end)}"
        remedy += f" or {option('end')}"
    first, last = (samples.moment(time) for time in samples.times[[0, -1]].tolist())
    return InputError(f"{option('data')}: the samples are from {first} to {last}, but the run {run}. {remedy}.")


def within_schedule(samples: Samples, schedule: Schedule) -> Samples:
    """Gives the samples that lie within a run whose length they have not decided, and warns of the others."""
    period = Period(schedule.origin, schedule.end)
    for name, column in samples.columns.items():
        every = samples.of(name)
        outside = len(every) - len(period.select(every))
        if outside == len(every):
            first, last = (samples.moment(time) for time in every.times[[0, -1]].tolist())
            raise InputError(
                f"{column.place}: {name!r} is observed from {first} to {last}, but the run lasts from "
                f"{samples.moment(period.origin)} to {samples.moment(period.end)}. "
                f"Change {option('start')}, {option('end')} or {option('duration')}."
            )
        if outside:
            warn(f"{outside} of the {len(every)} observations of {name!r} lie outside the run, and are left out.")
    return period.select(samples)


def possible_samples(model: Model, samples: Samples) -> Samples:
    """Leaves out the samples that their observation's distribution cannot give, and refuses impossible counts."""
    # The members of an indexed observation have the same kind of distribution, however many a run has.
    kinds = {observation.family: observation.kind for observation in model.observations.values()}
    stated = {name: kinds[name.partition("[")[0]] for name, column in samples.columns.items() if not column.implied}
    if sum(sample.observation in stated for sample in samples) > MAX_SAMPLES:
        raise InputError(f"{option('data')}: past the limit of {MAX_SAMPLES:,} samples. Give hourly or daily means.")
    rows = []
    left_out: dict[str, list[Sample]] = {}
    for sample in samples:
        kind = stated.get(sample.observation)
        if kind is None:
            rows.append(sample)
        elif DENSITIES[kind].counts:
            rows.append(_as_count(samples, sample, kind) if sample.detected else _with_limit_of_count(sample))
        elif DENSITIES[kind].positive and sample.detected and sample.value <= 0:
            left_out.setdefault(sample.observation, []).append(sample)
        else:
            rows.append(sample)
    for name, (first, *more) in left_out.items():
        others = f" and {len(more)} more like it" if more else ""
        warn(
            f"{samples.columns[name].place}: {samples.describe(first)} is impossible, since a {stated[name]} sample "
            f"is above zero. That sample{others} had to be left out. If it was below a detection limit, write that "
            "limit, as in <0.1."
        )
    return samples.with_rows(rows)


def _as_count(samples: Samples, sample: Sample, kind: str) -> Sample:
    """Rounds a count, which a conversion of units may have left with a rounding error."""
    whole = float(round(sample.value))
    if sample.value < 0 or abs(sample.value - whole) > SAME_COUNT * max(sample.value, 1):
        raise InputError(
            f"{samples.columns[sample.observation].place}: {samples.describe(sample)} is impossible, since a {kind} "
            "sample is a whole number of zero or more. Correct it, or give the counts themselves. For a "
            "concentration, use lognormal."
        )
    return sample._replace(value=whole)


def _with_limit_of_count(sample: Sample) -> Sample:
    """Gives a count the limit that it lies strictly below, so that "<=2" becomes "<3"."""
    limit = sample.limit
    if math.isclose(limit, round(limit), rel_tol=SAME_COUNT):
        limit = float(round(limit) + 1 if sample.at_most else round(limit))
    return sample._replace(value=limit / 2, limit=limit, at_most=False)
