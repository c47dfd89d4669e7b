"""Plans of the same run with less chance in it, or with another method or step."""

from collections.abc import Collection
from dataclasses import replace

from seston.ensembles.plan import Plan
from seston.model.build import build


def noise_kinds(plan: Plan) -> list[str]:
    """The kinds of noise that the run has: births and deaths, weather, and drawn parameters."""
    simulation, model = plan.simulation, plan.simulation.model
    present = {
        "demographic": simulation.random
        and (model.counted_transfers or any(p.random for p in model.processes.values())),
        "weather": simulation.noisy and simulation.method != "ode",
        "parameters": model.drawn,
    }
    return [kind for kind, found in present.items() if found]


def variant(plan: Plan, title: str, method: str, kinds: Collection[str], replicates: int) -> Plan:
    """It keeps no trajectories, and only these kinds of noise. A parameter that is not drawn takes its single value."""
    simulation, model = plan.simulation, plan.simulation.model
    document, scenarios = model.document, list(simulation.scenarios)
    for name in model.noisy if "weather" not in kinds else ():
        document = document.with_setting(("forcing", model.forcing[name].family, "noise"), None, document.origins[()])
    if "parameters" not in kinds and model.drawn:
        values = [simulation.constants(index) for index in range(len(scenarios))]
        scenarios = [{name: found[name] for name in (*plan.varied, *model.drawn)} for found in values]
        for name in model.drawn:
            single = {"distribution": None, "value": values[0][name]}
            document = document.with_setting(("parameters", name), single, document.origins[()])
    simulation = replace(simulation, model=build(document), method=method, scenarios=scenarios)
    return replace(plan, simulation=simulation, replicates=plan.replicates[:replicates], keep=0, title=title)


def with_half_step(plan: Plan) -> Plan:
    schedule = plan.simulation.schedule
    finer = replace(schedule, step=schedule.step / 2, stride=2 * schedule.stride)
    return replace(plan, simulation=replace(plan.simulation, schedule=finer), keep=0, title="at half the step")
