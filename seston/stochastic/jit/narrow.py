"""The vectors of the `ode` solver. Its tables hold one vector in each row."""

from seston.stochastic.jit.lanes import table_operations
from seston.stochastic.jit.sizes import NARROW

at, load, store, double = table_operations(NARROW, NARROW)
