"""The response of a sensitivity analysis: a measure of each replicate, or whether it met an outcome."""

import re
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from seston.arrays import Floats
from seston.ensembles.planning.timing_advice import warn_of_instants_in_measures
from seston.ensembles.planning.window_advice import seen_periods
from seston.ensembles.sweep import Evaluator, with_entry
from seston.errors import InputError, suggest, warn
from seston.messages import option
from seston.model.definition import Model
from seston.model.expressions.parser import NAME
from seston.model.expressions.trees import Expression, call
from seston.model.reading.counting import MEASURES
from seston.model.reading.fields import parse_moment
from seston.stochastic.particles import Particles
from seston.stochastic.simulation import Simulation

KINDS = (*MEASURES, "probability")
# A peak's time that moves by fewer steps than this is too coarse to rank anything.
FEW_STEPS = 10
_SYNONYMS = {"argmax": "peak_time", "time_of_peak": "peak_time", "time_of_max": "peak_time"}
_PLACE = option("response")


class WrittenResponse(NamedTuple):
    """A response as it was written. Its kind is "named" for one of the model's own measures."""

    kind: str
    subject: str

    @property
    def needs_random_runs(self) -> bool:
        """Whether it is a probability, or a measure of the model, whose mean over random runs a summary gives."""
        return self.kind in ("probability", "named")


class Response(NamedTuple):
    """A simulation that gathers the response, and the way to read it from the replicates."""

    simulation: Simulation
    evaluator: Evaluator
    is_peak_time: bool = False

    def warn_if_coarse(self, values: Floats) -> None:
        if (
            self.is_peak_time
            and self.simulation.method.leaps
            and np.ptp(values) < FEW_STEPS * self.simulation.schedule.step
        ):
            warn(f"The peak's time is read at each step, and moves by only a few steps. Shorten {option('step')}.")


def parse_response(text: str, model: Model) -> WrittenResponse:
    if re.fullmatch(rf"\s*(?:{NAME})(\[[^\]]*\])?\s*", str(text)):
        return WrittenResponse("named", str(text).replace(" ", ""))
    parts = re.fullmatch(r"\s*(\w+)\s*\((.+)\)\s*", str(text), re.DOTALL)
    if not parts:
        raise InputError(f'{_PLACE}: write it as in "max(algae)", with one of {", ".join(KINDS)}; not {text!r}.')
    kind = _SYNONYMS.get(parts[1], parts[1])
    if kind not in KINDS:
        raise InputError(f"{_PLACE}: there is no response {kind!r}. {suggest(kind, KINDS)}")
    name = parts[2].replace(" ", "")
    if kind == "mean" and name.partition("[")[0] in {measure.family for measure in model.measures.values()}:
        return WrittenResponse("named", name)
    return WrittenResponse(kind, name if kind == "probability" else parts[2].strip())


def response_of(simulation: Simulation, written: WrittenResponse, after: object) -> Response:
    """Prepares a response that counts only from the time or the date `after`, if that is given."""
    model = simulation.model
    since = Fraction(0) if after is None else parse_moment(after, model.time_unit, model.start, option("after"))
    if since > simulation.schedule.end:
        raise InputError(f"{option('after')}: {after} is past the end of the run. Lengthen {option('duration')}.")
    if written.kind == "probability":
        return _outcome_response(simulation, written.subject, since)
    if written.kind == "named":
        name = written.subject
        _check_named(model, name, since)
    else:
        # Over no time at all, a mean is the value at that instant.
        kind = "final" if written.kind == "mean" and since == simulation.schedule.end else written.kind
        entry = {"value": f"{kind}({written.subject})", "after": since}
        model, name = with_entry(model, "measures", entry, _PLACE)
    simulation = replace(simulation, model=model)
    measure = model.measures[name]
    warn_of_instants_in_measures(simulation, [measure])
    return Response(simulation, partial(_measured, name), measure.kind == "peak_time")


def _check_named(model: Model, name: str, since: Fraction) -> None:
    if name not in model.measures:
        raise InputError(
            f'{_PLACE}: name a measure of the model, or write it as in "max(algae)", with one of {", ".join(KINDS)}. '
            f"There is no measure {name!r}. {suggest(name, model.measures)}"
        )
    if since:
        raise InputError(f"{option('after')}: a measure has its own window. Give {name!r} an `after` in the model.")


def _outcome_response(simulation: Simulation, name: str, since: Fraction) -> Response:
    model = simulation.model
    if name not in model.outcomes:
        raise InputError(f"{_PLACE}: {model.name} has no outcome {name!r}. {suggest(name, model.outcomes)}")
    outcome = model.outcomes[name]
    if since:
        later = call("max", float(since), outcome.after.tree if outcome.after else 0.0)
        outcome = replace(outcome, after=Expression(str(float(since)), later, option("after")))
    simulation = replace(simulation, model=replace(model, outcomes={**model.outcomes, name: outcome}))
    return Response(simulation, partial(_met, name, seen_periods(simulation, outcome)))


def _met(outcome: str, periods: list[int], particles: Particles) -> Floats:
    """Gives one for each replicate that meets an outcome. If that is per year, it gives the share of the years."""
    particles.advance(particles.solver.simulation.schedule.end)
    return np.isfinite(particles.times_by_period(outcome)[periods]).mean(axis=0)


def _measured(measure: str, particles: Particles) -> Floats:
    """Gives each replicate's value of a measure. If that is per year, it gives the mean of the years."""
    simulation = particles.solver.simulation
    particles.advance(simulation.schedule.end)
    periods = sorted({stretch.period for stretch in simulation.accumulator().stretches["measure", measure]})
    values = particles.measured(measure)[periods]
    if not (periods and np.isfinite(values).all()):
        raise InputError(
            f"{_PLACE}: it is not a finite number in every run. Check its window, and look for a division by zero."
        )
    return values.mean(axis=0)
