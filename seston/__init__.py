"""Monte Carlo ensembles for plankton and lake models. The names here are the whole public interface."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from seston.errors import InputError, SestonError, SestonWarning, SimulationError
from seston.version import __version__

if _TYPE_CHECKING:
    from seston import plot
    from seston.analysis.check.command import check
    from seston.analysis.compare.command import compare
    from seston.analysis.discover.command import discover
    from seston.analysis.fit.command import fit
    from seston.analysis.forecast.command import forecast
    from seston.analysis.hindcast.command import hindcast
    from seston.analysis.infer.command import infer
    from seston.analysis.likelihood import log_likelihood
    from seston.analysis.limit.command import limit
    from seston.analysis.rare.command import rare
    from seston.analysis.sensitivity.command import sensitivity
    from seston.ensembles.export import export, to_frame
    from seston.ensembles.merge import merge
    from seston.ensembles.run import run
    from seston.ensembles.statistics.summary import summary
    from seston.model.definition import Model
    from seston.model.describe import show
    from seston.model.reading.catalog import load, models
    from seston.reporting.page import report

# Imported on first use, so that `seston --help` does not wait for NumPy.
_HOMES = {
    "Model": "model.definition",
    "load": "model.reading.catalog",
    "models": "model.reading.catalog",
    "show": "model.describe",
    "run": "ensembles.run",
    "merge": "ensembles.merge",
    "summary": "ensembles.statistics.summary",
    "check": "analysis.check.command",
    "compare": "analysis.compare.command",
    "sensitivity": "analysis.sensitivity.command",
    "fit": "analysis.fit.command",
    "discover": "analysis.discover.command",
    "rare": "analysis.rare.command",
    "forecast": "analysis.forecast.command",
    "infer": "analysis.infer.command",
    "hindcast": "analysis.hindcast.command",
    "log_likelihood": "analysis.likelihood",
    "limit": "analysis.limit.command",
    "to_frame": "ensembles.export",
    "export": "ensembles.export",
    "report": "reporting.page",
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
    "export",
    "fit",
    "forecast",
    "hindcast",
    "infer",
    "limit",
    "load",
    "log_likelihood",
    "merge",
    "models",
    "plot",
    "rare",
    "report",
    "run",
    "sensitivity",
    "show",
    "summary",
    "to_frame",
]


def __getattr__(name: str) -> object:
    if name == "plot":
        return _import_module("seston.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'seston' has no attribute {name!r}")
    return getattr(_import_module(f"seston.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
