"""The same simulation with fewer sources of randomness."""

from collections.abc import Collection
from dataclasses import replace

from seston.model.definition import Model
from seston.model.entries import Parameter
from seston.model.reading.build import build
from seston.model.reading.document import Document
from seston.stochastic.method import Method
from seston.stochastic.simulation import Simulation


def noise_kinds(simulation: Simulation) -> list[str]:
    """Lists what makes the replicates differ: births and deaths, environmental noise, drawn parameters, and the start.

    The findings of `compare` have these words as keys, and "weather" stands there for all environmental noise.
    """
    model = simulation.model
    present = {
        "demographic": simulation.has_random_events,
        "weather": simulation.has_environmental_noise,
        "parameters": model.drawn,
        "initial": simulation.initial and simulation.initial.differs,
    }
    return [kind for kind, is_present in present.items() if is_present]


def is_random_given(simulation: Simulation, known: Collection[str]) -> bool:
    """Tells whether the replicates would still differ if these drawn parameters were known."""
    has_other_draws = any(name not in known for name in simulation.model.drawn)
    return has_other_draws or any(kind != "parameters" for kind in noise_kinds(simulation))


def with_only(
    simulation: Simulation, method: Method, kinds: Collection[str] = (), moving: Collection[str] = ()
) -> Simulation:
    """Gives the simulation under this method, with only these kinds of noise.

    A parameter that is no longer drawn takes its `value`, or else its median. It also takes its median if only its
    distribution follows one of the `moving` parameters.
    """
    model = simulation.model
    document = model.document if "weather" in kinds else _without_environmental_noise(model)
    parameters = dict(model.parameters)
    if "parameters" not in kinds:
        parameters |= {name: _not_drawn(model, name, moving) for name in model.drawn}
    initial = simulation.initial
    if initial and "initial" not in kinds:
        initial = initial.averaged()
    quieter = replace(build(document), parameters=parameters, order=model.order)
    return replace(simulation, model=quieter, method=method, initial=initial)


def _without_environmental_noise(model: Model) -> Document:
    document = model.document
    place = document.place()
    for name in model.noisy:
        document = document.with_setting(("forcing", model.forcing[name].family, "noise"), None, place)
    for name in model.noisy_rates:
        for key in {name, model.processes[name].family} & document.tables["processes"].keys():
            document = document.with_setting(("processes", key, "noise"), None, place)
    return document


def _not_drawn(model: Model, name: str, moving: Collection[str]) -> Parameter:
    parameter = model.parameters[name]
    followed_by_value = model.sources(parameter.value.names) if parameter.value else set()
    followed_by_distribution_alone = model.sources(model.uses[name]) - followed_by_value
    if followed_by_distribution_alone.intersection(moving):
        return replace(parameter, steady=True, value=None)
    return replace(parameter, steady=True)
