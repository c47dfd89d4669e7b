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
    cases = []
    for number, lead in enumerate(leads):
        for time, samples, _ in late:
            issued = schedule.later(time, -lead.count) if isinstance(lead, Months) else time - lead
            cases += [Case(number, time, sample, issued + slack) for sample in samples]
    return cases
