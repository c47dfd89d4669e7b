"""Turns the incidents of a run into warnings."""

import re
from fractions import Fraction

from seston.errors import warn
from seston.messages import option
from seston.model.reading.conveyors import conveyor_of
from seston.model.times import format_time, write_exactly
from seston.stochastic.incidents import Incident, Incidents
from seston.stochastic.simulation import Simulation

# The step that a warning proposes takes at most this fraction of the state.
SAFE_FRACTION = 0.02
# It is the present step over one of these.
DIVISORS = (2, 5, 10, 20, 50, 100, 200, 500, 1000)


def incident_messages(incidents: Incidents, simulation: Simulation) -> dict[str, tuple[Incident, str]]:
    """Gives each site's incident and its warning. Of an indexed entry, only the member that came first is named."""
    messages: dict[str, tuple[Incident, str]] = {}
    for site, incident in sorted(incidents.items(), key=lambda item: (item[1], item[0])):
        without_indices = re.sub(r"\[.*?\]", "", site)
        if without_indices not in messages:
            kind, state, other = site.split(" ", 2)
            messages[without_indices] = incident, _message(simulation, kind, state, other, incident)
    return messages


def warn_of_incidents(incidents: Incidents, simulation: Simulation) -> None:
    for _, message in incident_messages(incidents, simulation).values():
        warn(message)


def _message(simulation: Simulation, kind: str, state: str, other: str, incident: Incident) -> str:
    """Words an incident. `other` is the pulse concerned, or for an overdraw, the outcome that it caused, if any."""
    model = simulation.model
    when = format_time(incident.time, model.time_unit, model.start)
    if kind == "erased":
        return (
            f"{model.pulses[other].place}: at {when}, this `set` erased what another pulse did to {state!r} at the "
            "same instant. To keep both, write it as a `change` or a transfer, or give it a slightly later time."
        )
    if kind == "rounded":
        return (
            f"{model.pulses[other].place}: at {when}, its effect on {conveyor_of(state)!r} was less than half an "
            "individual, and was rounded to nothing. To take a share of a population, use a transfer with a "
            "`probability`. To add a fraction of one, use a process."
        )
    process = model.processes[simulation.layout.processes[int(incident.process)].name]
    effect = f"which caused the outcome {other!r}" if other else "and so took them all"
    shorter = option("step", write_exactly(_safe_step(simulation.schedule.step, incident.turnover)))
    return (
        f"{process.place}: in the step from {when}, the process {process.name!r} asked for more of {state!r} than "
        f"there was, {effect}. This may be an error of the step. Try {shorter}. If the warning stays, "
        f"make the rate fall to zero as {state!r} runs out."
    )


def _safe_step(step: Fraction, turnover: float) -> Fraction:
    """Proposes a shorter step for a state of which this fraction is asked for in a unit of time."""
    for divisor in DIVISORS:
        if turnover * float(step) <= SAFE_FRACTION * divisor:
            return step / divisor
    return step / DIVISORS[-1]
