"""`seston.plot`. Each function draws on the matplotlib axes `ax`, or on new ones, and returns them.

With `save`, it writes the figure to that .png or .svg file too.
"""

from seston.reporting.analyses import fit, limit, rare, sensitivity
from seston.reporting.budgets import budget
from seston.reporting.fans import fan
from seston.reporting.forcing import forcing
from seston.reporting.forecasts import forecast
from seston.reporting.measures import measure
from seston.reporting.outcomes import probability, scenarios, times
from seston.reporting.panels import posterior, skill

__all__ = [
    "budget",
    "fan",
    "fit",
    "forcing",
    "forecast",
    "limit",
    "measure",
    "posterior",
    "probability",
    "rare",
    "scenarios",
    "sensitivity",
    "skill",
    "times",
]
