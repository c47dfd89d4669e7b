"""The same simulation with fewer sources of randomness."""

from collections.abc import Collection
from dataclasses import replace

from seston.model.reading.build import build
from seston.stochastic.methods.base import Method
from seston.stochastic.simulation import Simulation


def noise_kinds(simulation: Simulation) -> list[str]:
    """What makes the replicates differ: births and deaths, weather, drawn parameters, and where they start."""
    model, method = simulation.model, simulation.method
    present = {
        "demographic": method.random and (model.counted_transfers or any(p.random for p in model.processes.values())),
        "weather": simulation.has_environmental_noise,
        "parameters": model.drawn,
        "initial": simulation.initial and simulation.initial.differs,
    }
    return [kind for kind, found in present.items() if found]


def with_only(
    simulation: Simulation, method: Method, kinds: Collection[str] = (), moving: Collection[str] = ()
) -> Simulation:
    """It has only these kinds of noise. A parameter that is no longer drawn takes its `value`, or else its median.

    It also takes its median if only its distribution follows one of the `moving` parameters.
    """
    model, initial, document = simulation.model, simulation.initial, simulation.model.document
    for name in model.noisy if "weather" not in kinds else ():
        document = document.with_setting(("forcing", model.forcing[name].family, "noise"), None, document.origins[()])
    for name in model.noisy_rates if "weather" not in kinds else ():
        for key in {name, model.processes[name].family} & document.tables["processes"].keys():
            document = document.with_setting(("processes", key, "noise"), None, document.origins[()])
    parameters = dict(model.parameters)
    for name in model.drawn if "parameters" not in kinds else ():
        value = parameters[name].value
        left_behind = (model.sources(model.uses[name]) - model.sources(value.names if value else ())).intersection(
            moving
        )
        parameters[name] = replace(parameters[name], steady=True, value=None if left_behind else value)
    if initial and "initial" not in kinds:
        initial = initial.averaged()
    return replace(
        simulation,
        model=replace(build(document), parameters=parameters, order=model.order),
        method=method,
        initial=initial,
    )
