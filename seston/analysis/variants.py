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
        "weather": simulation.noisy and method.stepped,
        "parameters": model.drawn,
        "initial": simulation.initial and simulation.initial.differs,
    }
    return [kind for kind, found in present.items() if found]


def with_only(simulation: Simulation, method: Method, kinds: Collection[str] = ()) -> Simulation:
    """It has only these kinds of noise. A parameter that is no longer drawn takes its single value."""
    model, initial = simulation.model, simulation.initial
    document, scenarios = model.document, list(simulation.scenarios)
    for name in model.noisy if "weather" not in kinds else ():
        document = document.with_setting(("forcing", model.forcing[name].family, "noise"), None, document.origins[()])
    if "parameters" not in kinds and model.drawn:
        values = [simulation.constants(index) for index in range(len(scenarios))]
        scenarios = [{name: found[name] for name in (*scenarios[0], *model.drawn)} for found in values]
        for name in model.drawn:
            single = {"distribution": None, "value": values[0][name]}
            document = document.with_setting(("parameters", name), single, document.origins[()])
    if initial and "initial" not in kinds:
        initial = initial.averaged()
    return replace(simulation, model=build(document), method=method, scenarios=scenarios, initial=initial)
