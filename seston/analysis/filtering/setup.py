"""From a model, its samples and the flags to a plan that reaches just past the last sample."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from fractions import Fraction
from itertools import pairwise
from statistics import median_low

from seston.analysis.filtering.samples import SAME_TIME, Data, Sample, SampleFiles, Visit, visits_of
from seston.ensembles.planning.options import Length, Options
from seston.ensembles.planning.overrides import apply_options
from seston.ensembles.planning.plan import Plan, make_plan
from seston.errors import InputError, silenced, warn
from seston.io.results.final_state import FinalState, read_final_state
from seston.io.tables.forcing import ForcingSeries, read_forcing
from seston.io.tables.reader import Reader
from seston.model.definition import Model
from seston.model.reading.build import build
from seston.model.reading.plain import as_plain
from seston.model.schedule import Schedule
from seston.model.times import Months, as_fraction, elapsed_between, format_time, months_later, parse_date, parse_length


@dataclass(frozen=True)
class Study:
    """A plan, and the samples that lie within it."""

    plan: Plan
    visits: list[Visit]

    @property
    def samples(self) -> list[Sample]:
        return [sample for visit in self.visits for sample in visit.samples]


class Setup:
    """It has read the samples, and knows when the run begins. `study` then plans it for the samples that are chosen."""

    def __init__(self, model: Model, options: Options, data: Data, earlier: FinalState | None = None) -> None:
        if options.earlier_result is not None:
            earlier = earlier or read_final_state(options.earlier_result)
        self._base, self._options, self._earlier = model, options, earlier
        with silenced():  # The flags may change the size of a dimension, and with it the observations.
            sized = apply_options(model, Options(parameters=options.parameters, method=options.method), Reader())
        self._files = SampleFiles(sized, data, options.time_column, options.date_order)
        start = earlier.settings["start"] if earlier else options.start or model.start or self._files.first_day
        self.start: datetime | None = parse_date(start, "--start") if start else None
        self.origin = earlier.time if earlier else Fraction(0)
        # All that the files hold, up to any --end.
        self.samples = [
            sample for sample in self._files.samples(self.start) if sample.time <= self._end() * (1 + SAME_TIME)
        ]

    def _end(self) -> float:
        """A model's own `duration` says how long a run is, and not which samples count."""
        options = self._options
        if options.duration is not None:
            return float(self.later(self.origin, options.duration, "--duration"))
        if options.end is None:
            return float("inf")
        if self.start is None:
            raise InputError("--end: needs a start date. Add --start, or use --duration.")
        return float(elapsed_between(self.start, parse_date(options.end, "--end"), self._base.time_unit))

    def later(self, time: Fraction, length: Length, flag: str) -> Fraction:
        unit = self._base.time_unit
        parsed = parse_length(as_plain(length), unit, self.start, flag, zero=True)
        return months_later(self.start, unit, time, parsed.count) if isinstance(parsed, Months) else time + parsed

    def moment(self, time: float | Fraction) -> str:
        return format_time(float(time), self._base.time_unit, self.start)

    def within_run(self) -> list[Sample]:
        inside = [sample for sample in self.samples if sample.time >= self.origin * (1 - SAME_TIME)]
        if not inside:
            every = self._files.samples(self.start)
            ends = f" and ends at {self.moment(self._end())}" if self._end() < float("inf") else ""
            raise InputError(
                f"--data: the samples are from {self.moment(every[0].time)} to {self.moment(every[-1].time)}, but the "
                f"run begins at {self.moment(self.origin)}{ends}. Change --start{' or --end' * bool(ends)}."
            )
        if len(inside) < len(self.samples) and self._options.start is None and not self._earlier:
            warn(
                f"{len(self.samples) - len(inside)} samples are from before the model's start, "
                f"{self.moment(self.origin)}, and are left out. To use them, give an earlier --start."
            )
        if not (possible := self.possible(inside)):
            raise InputError("--data: no sample is left that the model's observations could give.")
        return possible

    def possible(self, samples: list[Sample]) -> list[Sample]:
        return self._files.possible(samples, self.start)

    def study(
        self,
        samples: list[Sample],
        horizon: Length = 0,
        read: Callable[[Model, Schedule, Reader], dict[str, ForcingSeries]] = read_forcing,
        *,
        counts_ahead: bool = False,
    ) -> Study:
        """Samples from before the run only tell how often each observation is sampled."""
        end = self.later(last := max(as_fraction(samples[-1].time), self.origin), horizon, "--horizon")
        start = self._options.start if self._earlier or self.start == self._base.start else self.start
        options = replace(self._options, start=start, end=None, duration=end - self.origin or 1)  # type: ignore[arg-type]
        # Only a forecast has any use for measures and outcomes.
        kept = self._base.document
        for section in () if counts_ahead else {"measures", "outcomes"} & kept.tables.keys():
            kept = kept.with_setting((section,), None, "--data")
        plan = make_plan(build(kept), options, self._earlier, read, last if counts_ahead else None)
        visits = visits_of(samples, plan.simulation.schedule)
        simulation = replace(plan.simulation, sample_times=_reset_times(plan, visits), counted_from=visits[-1].time)
        visits = [visit for visit in visits if visit.time >= self.origin]
        settings = plan.settings | {"data": self._files.checksums}
        return Study(
            replace(plan, simulation=simulation, settings=settings, files=plan.files + self._files.paths), visits
        )


def _reset_times(plan: Plan, visits: Sequence[Visit]) -> dict[str, list[Fraction]]:
    """Of the observations that reset states. Past the last visit, sampling goes on at its usual interval."""
    model, schedule, found = plan.simulation.model, plan.simulation.schedule, {}
    for name in (name for name, observation in model.observations.items() if observation.reset):
        times = [visit.time for visit in visits if any(sample.observation == name for sample in visit.samples)]
        gaps = [after - before for before, after in pairwise(times)]
        usual = median_low(gaps) if gaps else schedule.stride * schedule.step
        if gaps.count(usual) > 0.75 * len(gaps) and max(gaps) >= 2 * usual:
            first, last = (
                format_time(float(t), model.time_unit, model.start) for t in times[gaps.index(max(gaps)) :][:2]
            )
            warn(
                f"{name!r} has no sample between {first} and {last}. Only a sample resets "
                f"{', '.join(model.observations[name].reset)}, so the later one is compared with all since then."
            )
        last_time = times[-1] if times else schedule.origin
        ahead = (last_time + n * usual for n in range(1, int((schedule.end - last_time) / usual) + 1))
        found[name] = [*times, *(time for time in ahead if time > visits[-1].time or not times)]
    return found
