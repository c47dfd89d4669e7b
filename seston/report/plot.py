"""`seston.plot`. Each function draws on the matplotlib axes `ax`, or on new ones, and returns them.

With `save`, it writes the figure to that .png or .svg file too.
"""

from seston.report.answers import fit, rare, sensitivity
from seston.report.outcomes import probability, scenarios, times
from seston.report.trajectories import budget, fan, forcing

__all__ = ["budget", "fan", "fit", "forcing", "probability", "rare", "scenarios", "sensitivity", "times"]
