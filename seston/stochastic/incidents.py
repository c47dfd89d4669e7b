"""Incidents: where a step rule changed a replicate's path by so much that the user must be told, even of one."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple


class Incident(NamedTuple):
    """One time that a step rule changed a path.

    Of several at one site, the least is kept, so the order in which replicates are run does not matter.
    """

    time: float
    # For an overdraw: the fraction of the state that was asked for in a unit of time, and the process that asked most.
    turnover: float
    process: float


class Incidents(dict[str, Incident]):
    """The first incident at each site.

    A site is a kind, a state, and the pulse or the outcome concerned, joined by spaces.
    """

    def include(self, others: Mapping[str, Iterable[float]]) -> None:
        """Adds other incidents, and keeps the least at each site."""
        for site, values in others.items():
            incident = Incident(*values)
            self[site] = min(incident, self.get(site, incident))
