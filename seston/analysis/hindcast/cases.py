"""Lists the forecasts that a hindcast makes: every late sample, at every lead."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from fractions import Fraction
from typing import NamedTuple

from seston.analysis.filtering.problem import SampledSeries
from seston.analysis.filtering.selection import SAME_TIME
from seston.ensembles.planning.options import Length
from seston.errors import InputError
from seston.io.tables.samples import Sample
from seston.messages import option
from seston.model.reading.plain import as_plain
from seston.model.times import Months, parse_length

MOST_LEADS = 100


class Case(NamedTuple):
    """One sample, to be forecast at one lead."""

    # The number of the lead.
    lead: int
    time: Fraction
    sample: Sample
    # Samples up to this time may be used.
    issued: Fraction
    # Whether its observation has a sample that old. If not, no forecast is scored on it.
    counts: bool


def parse_leads(leads: Length | Iterable[Length], time_unit: str, start: datetime | None) -> list[Fraction | Months]:
    """Reads one length of time, a list of them, or text with commas between them."""
    given = leads.split(",") if isinstance(leads, str) else as_plain(leads)
    items = given if isinstance(given, list) else [given]
    lengths = list(dict.fromkeys(parse_length(item, time_unit, start, option("leads")) for item in items))
    if not 0 < len(lengths) <= MOST_LEADS:
        raise InputError(f"{option('leads')}: give 1 to {MOST_LEADS} lengths of time, as in 7days,14days.")
    return lengths


def cases_of(series: SampledSeries, since: Fraction, leads: Sequence[Fraction | Months]) -> list[Case]:
    """Gives the cases of one lead after another, each in the order of time."""
    schedule = series.simulation.schedule
    late = [sampling_time for sampling_time in series.sampling_times if sampling_time.time >= since]
    if not late:
        last = series.samples.moment(float(series.sampling_times[-1].time))
        raise InputError(
            f"{option('since')}: the last sample is at {last}, so there is none to forecast. Give an earlier time."
        )
    # A file's times have been rounded, and a sample that is one lead old must still count as that.
    slack = schedule.end * Fraction(SAME_TIME)
    first_times = _first_times(series)
    cases = []
    for number, lead in enumerate(leads):
        for time, samples, _ in late:
            issued = schedule.later(time, -lead.count) if isinstance(lead, Months) else time - lead
            issued += slack
            for sample in samples:
                cases.append(Case(number, time, sample, issued, counts=first_times[sample.observation] <= issued))
    if not any(case.counts for case in cases):
        raise InputError(
            f"{option('leads')}: no sample from {option('since')} on has another that is one lead older, so there is "
            "nothing to forecast from. Give shorter leads."
        )
    return cases


def _first_times(series: SampledSeries) -> dict[str, Fraction]:
    """Gives the time of each observation's first sample."""
    first_times: dict[str, Fraction] = {}
    for time, samples, _ in series.sampling_times:
        for sample in samples:
            first_times.setdefault(sample.observation, time)
    return first_times
