"""Turns the incidents of a run into warnings."""

import re

from seston.errors import warn
from seston.model.reading.conveyors import conveyor_of
from seston.model.times import format_time, write_exactly
from seston.stochastic.incidents import Incident, Incidents
from seston.stochastic.simulation import Simulation

# The step that a warning proposes takes at most this share of the state.
SAFE_SHARE = 0.02


def incident_messages(incidents: Incidents, simulation: Simulation) -> dict[str, tuple[Incident, str]]:
    """Gives each site's incident and its warning. Of an indexed entry, only the member that came first is named."""
    found: dict[str, tuple[Incident, str]] = {}
    for site, incident in sorted(incidents.items(), key=lambda item: (item[1], item[0])):
        if (families := re.sub(r"\[.*?\]", "", site)) not in found:
            kind, state, other = site.split(" ", 2)
            found[families] = incident, _message(simulation, kind, state, other, incident)
    return found


def warn_of_incidents(incidents: Incidents, simulation: Simulation) -> None:
    for _, message in incident_messages(incidents, simulation).values():
        warn(message)


def _message(simulation: Simulation, kind: str, state: str, other: str, incident: Incident) -> str:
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
    step = float(simulation.schedule.step)
    parts = next(
        n for n in (2, 5, 10, 20, 50, 100, 200, 500, 1000) if n == 1000 or incident.turnover * step <= SAFE_SHARE * n
    )
    return (
        f"{process.place}: in the step from {when}, the process {process.name!r} asked for more of {state!r} than "
        f"there was, {effect}. This may be an error of the step. "
        f"Try --step {write_exactly(simulation.schedule.step / parts)}. If the warning stays, "
        f"make the rate fall to zero as {state!r} runs out{', or lower its noise' * bool(process.noise)}."
    )
