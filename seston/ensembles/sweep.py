"""Runs many sets of parameters as replicates, and keeps of them only what an analysis asks for."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from seston.ensembles.cluster import Cluster, cluster_of
from seston.ensembles.collector import Collector
from seston.ensembles.engine import advance_all
from seston.ensembles.options import Options
from seston.ensembles.overrides import check_parameter
from seston.ensembles.plan import Plan
from seston.ensembles.tasks import divide
from seston.ensembles.threads import Threads
from seston.io.store import Index
from seston.model.build import build
from seston.model.errors import InputError, warn
from seston.model.expressions import Expression, evaluate
from seston.model.series import Floats

Scheduler = Cluster | Threads
# It is given values, the slice of the replicates that they are of, and for a quantity the slice of the saves.
Watcher = Callable[..., None]
# The flags of `run` that make no sense without one stored ensemble.
NOT_FOR_SWEEPS = ("vary", "keep", "first_replicate", "totals", "resume")
MAX_RUNS = 10**8
# Below this count, rounding is over a tenth of a 10 % change.
FEW = 50


@contextmanager
def scheduler_of(options: Options) -> Iterator[Scheduler]:
    with cluster_of(options) as cluster:
        yield cluster or Threads(options.workers)


def check_design(plan: Plan, names: Collection[str], flag: str) -> None:
    """These parameters must be able to differ from one replicate to the next."""
    model = plan.simulation.model
    times = [time for pulse in model.pulses.values() for time in pulse.at if isinstance(time, Expression)]
    for name in names:
        check_parameter(model, name, f"{flag} {name}")
        for time in times:
            if name in model.sources(time.names):
                raise InputError(f'{flag} {name}: it times a pulse, at {time.place}. Write when = "t >= {time.text}".')


def warn_of_rounding(plan: Plan, names: Collection[str]) -> None:
    model, values = plan.simulation.model, plan.simulation.constants(0)
    for state in (state for state in model.declared if state.population):
        if (moved := model.sources(state.initial.names) & {*names}) and evaluate(state.initial.tree, values) < FEW:
            warn(f"{state.name!r} starts as a small whole number, so it follows {min(moved)!r} only in jumps.")


def with_let(plan: Plan, formula: str, flag: str) -> tuple[Plan, str]:
    """The plan with one more saved let, and its name."""
    model, name = plan.simulation.model, "watched"
    while any(known.startswith(name) for known in (*model.uses, *model.states, *model.outcomes, *model.dimensions)):
        name += "_"
    document = model.document.with_setting(("let", name), {"value": formula, "save": True}, flag)
    return replace(plan, simulation=replace(plan.simulation, model=build(document))), name


def sweep(
    plan: Plan,
    design: Mapping[str, Floats],
    watchers: Mapping[str, Watcher],
    scheduler: Scheduler,
    show: Callable[[float], None] = lambda _: None,
) -> None:
    """Each point of the design gets the plan's replicates, on the same random numbers, one point after another.

    A watcher is named for a saved quantity, or as "o_time" for an outcome.
    """
    repeats = len(plan.replicates)
    if (count := repeats * len(next(iter(design.values())))) > MAX_RUNS:
        raise InputError(f"That makes {count:,} runs, past the limit of {MAX_RUNS:,}. Use fewer --replicates.")
    own = {name: values.repeat(repeats) for name, values in design.items()}
    simulation = replace(plan.simulation, design=own, period=repeats)
    plan = replace(plan, simulation=simulation, replicates=range(count), keep=None)
    advance_all(
        divide(plan), Collector(plan, _Watching(plan, watchers)), scheduler, scheduler.simulator(simulation), show
    )


class _Watching:
    """A store that stores nothing."""

    def __init__(self, plan: Plan, watchers: Mapping[str, Watcher]) -> None:
        model = plan.simulation.model
        places: dict[str, tuple[str, Index]] = {name: (e.family, e.index) for name, e in model.saved.items()}
        places |= {f"{name}_time": (f"{e.family}_time", e.index) for name, e in model.outcomes.items()}
        self._watchers = {places[name]: watcher for name, watcher in watchers.items()}

    def write(self, name: str, index: Index, values: NDArray[Any]) -> None:
        if watcher := self._watchers.get((name, index[: -values.ndim])):
            watcher(values, *index[-values.ndim :])

    def read(self, name: str, index: Index) -> NDArray[Any]:
        raise KeyError(name)
