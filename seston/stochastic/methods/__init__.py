"""The methods, one in each file. Other code asks a method what it can do, and never what it is called."""

from dataclasses import fields

from seston.errors import InputError, suggest
from seston.stochastic.methods.base import Method
from seston.stochastic.methods.euler import Euler
from seston.stochastic.methods.exact import Exact
from seston.stochastic.methods.normal import Normal
from seston.stochastic.methods.ode import Ode
from seston.stochastic.methods.poisson import Poisson
from seston.stochastic.simulation import Simulation
from seston.stochastic.solvers.base import Solver

METHODS: dict[str, type[Method]] = {method.name: method for method in (Poisson, Normal, Exact, Euler, Ode)}


def method_named(name: str, **settings: float) -> Method:
    """It is given those of the settings that it has a field for."""
    if name not in list(METHODS):
        raise InputError(f"--method: there is no method {name!r}. {suggest(str(name), METHODS)}")
    own = {field.name for field in fields(METHODS[name])}
    return METHODS[name](**{key: value for key, value in settings.items() if key in own})


def solver_of(simulation: Simulation) -> Solver:
    """Compiles the solver of a simulation, or fetches it from the cache."""
    return simulation.method.solver(simulation)


def seconds_per_step(simulation: Simulation, replicates: int) -> float:
    """Estimates what one step of one replicate costs. It refuses a hopeless run, and warns of a very long one."""
    return simulation.method.seconds_per_step(simulation, replicates)
