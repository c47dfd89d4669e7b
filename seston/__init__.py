"""Monte Carlo ensembles for plankton and lake models. The names here are the whole public interface."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from seston.model.errors import InputError, SestonError, SestonWarning, SimulationError
from seston.model.version import __version__

if _TYPE_CHECKING:
    from seston.analysis.check import check
    from seston.analysis.compare import compare
    from seston.analysis.discover import discover
    from seston.analysis.fit import fit
    from seston.analysis.rare import rare
    from seston.analysis.sensitivity import sensitivity
    from seston.ensembles.merge import merge
    from seston.ensembles.run import run
    from seston.ensembles.summary import summary
    from seston.model.catalog import load, models
    from seston.model.definition import Model
    from seston.model.describe import show
    from seston.report import plot
    from seston.report.page import report

# `report` is a function as well as a package. Python binds a package's name only when it first loads it.
_import_module("seston.report")
del globals()["report"]

# Imported on first use, so that `seston --help` does not wait for NumPy.
_HOMES = {
    "Model": "model.definition",
    "check": "analysis.check",
    "compare": "analysis.compare",
    "report": "report.page",
    "sensitivity": "analysis.sensitivity",
    "fit": "analysis.fit",
    "rare": "analysis.rare",
    "discover": "analysis.discover",
    "load": "model.catalog",
    "merge": "ensembles.merge",
    "models": "model.catalog",
    "run": "ensembles.run",
    "show": "model.describe",
    "summary": "ensembles.summary",
}

__all__ = [
    "InputError",
    "Model",
    "SestonError",
    "SestonWarning",
    "SimulationError",
    "__version__",
    "check",
    "compare",
    "discover",
    "fit",
    "load",
    "merge",
    "models",
    "plot",
    "rare",
    "report",
    "run",
    "sensitivity",
    "show",
    "summary",
]


def __getattr__(name: str) -> object:
    if name == "plot":
        return _import_module("seston.report.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'seston' has no attribute {name!r}")
    return getattr(_import_module(f"seston.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
