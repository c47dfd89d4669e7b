"""The methods, one in each file. Other code asks a method what it can do, and never what it is called."""

from dataclasses import fields

from seston.errors import InputError, suggest
from seston.messages import option
from seston.stochastic.methods.base import SolvingMethod
from seston.stochastic.methods.euler import Euler
from seston.stochastic.methods.exact import Exact
from seston.stochastic.methods.normal import Normal
from seston.stochastic.methods.ode import Ode
from seston.stochastic.methods.poisson import Poisson
from seston.stochastic.simulation import Simulation
from seston.stochastic.solvers.base import Solver

METHODS: dict[str, type[SolvingMethod]] = {method.name: method for method in (Poisson, Normal, Exact, Euler, Ode)}


def method_named(name: str, **settings: float) -> SolvingMethod:
    """Makes the method with this name. It is given those of the settings that it has a field for."""
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(f"{option('method')}: there is no method {name!r}. {suggest(str(name), METHODS)}")
    accepted = {field.name for field in fields(METHODS[name])}
    return METHODS[name](**{key: value for key, value in settings.items() if key in accepted})


def solver_of(simulation: Simulation) -> Solver:
    """Compiles the solver of a simulation, or fetches it from the cache."""
    return _method_of(simulation).solver(simulation)


def solver_in_pieces_of(simulation: Simulation, pieces: int) -> Solver:
    """Gives a solver whose replicates follow those of the same simulation with each step cut in pieces."""
    return _method_of(simulation).solver_in_pieces(simulation, pieces)


def seconds_per_step(simulation: Simulation, replicates: int) -> float:
    """Estimates what one step of one replicate costs. It refuses a hopeless run, and warns of a very long one."""
    return _method_of(simulation).seconds_per_step(simulation, replicates)


def _method_of(simulation: Simulation) -> SolvingMethod:
    """Gives a simulation's whole method. `Simulation` lies below the solvers, so it knows only a `Method`."""
    assert isinstance(simulation.method, SolvingMethod)
    return simulation.method
