"""The warnings that only a finished result shows to be needed."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from seston.arrays import Floats
from seston.ensembles.statistics.groups import IndependentGroups, stored_groups
from seston.errors import silenced, warn
from seston.io.results.group_kinds import GROUPS_ARE
from seston.io.results.reading import Result
from seston.io.results.stored_warnings import IncidentMessages, in_order
from seston.messages import option

# A state gets a warning if it is overdrawn in more than this share of the steps.
MANY_CUTS = 0.01
# With fewer groups than this, an interval may cover less than 91 %. Found by simulation.
FEW_GROUPS = 7.5
# How to get more groups of each kind.
MORE_GROUPS = {
    "posterior": "Use a posterior with more rows.",
    "start": f"Give the earlier run more {option('replicates')}, and keep more of them.",
    "ancestor": f"Use more {option('replicates')}.",
    "weather": "Only more years or members of the weather would help, and more replicates would not.",
}


def warn_of_result(result: Result, incidents: IncidentMessages) -> None:
    """Gives the warnings that depend on the replicates: those of incidents, and then those of the statistics."""
    for _, template in in_order(incidents).values():
        warn(template)
    _warn_of_cuts(result)
    _warn_of_nan(result)
    warn_of_few_groups(stored_groups(result), values_with_intervals(result))


def warn_of_few_groups(groups: IndependentGroups, values: Iterable[tuple[str, Floats]]) -> None:
    """Warns if a few groups decide a mean of any of the values, which are by replicate and come with their names."""
    few = {kind: grouping for kind, grouping in groups.groupings.items() if grouping.effective < FEW_GROUPS}
    if not few:
        return
    for name, by_replicate in values:
        for kind in [kind for kind, grouping in few.items() if grouping.matters_to(by_replicate)]:
            warn(
                f"The interval of {name!r} rests on too few {GROUPS_ARE[kind]}: effectively "
                f"{few.pop(kind).effective:.0f}. It allows for that, but may still be too narrow. {MORE_GROUPS[kind]}"
            )


def values_with_intervals(result: Result) -> Iterator[tuple[str, Floats]]:
    """Gives each outcome's hits and each measure's values, in every scenario, member and year."""
    contents = result.contents
    for name in (*contents.outcomes, *contents.yearly):
        times = result.read(f"{name}_time")
        yield from ((name, row) for row in np.isfinite(times).astype(float).reshape(-1, times.shape[-1]))
    for name in contents.measures:
        values = result.read(name)
        yield from ((name, row) for row in values.reshape(-1, values.shape[-1]))


def joined_warnings(parts: Iterable[Result]) -> tuple[list[str], IncidentMessages]:
    """Gives those warnings of slices that do not depend on the replicates, and the first incident at each site."""
    shared: list[str] = []
    incidents: dict[str, tuple[Sequence[float], str]] = {}
    for part in parts:
        with silenced() as of_replicates:
            warn_of_result(part, part.incidents)
        shared += [template for template in part.warnings if template not in (*of_replicates, *shared)]
        for site, incident in part.incidents.items():
            incidents[site] = min(incident, incidents.get(site, incident))
    return shared, incidents


def _warn_of_cuts(result: Result) -> None:
    """Warns of each state that is often overdrawn, in any scenario or member."""
    steps = math.ceil(result.settings.duration / result.settings.step)
    for state in result.contents.states:
        variable = f"{state}_cuts"
        indices = np.ndindex(result.shape(variable)[:-1])
        share = max(result.read(variable, index).mean() for index in indices) / steps
        if share > MANY_CUTS:
            warn(
                f"Withdrawals from {state!r} were cut back in {share:.1%} of the steps, to keep it from going "
                f"negative. The step is too long (shorten {option('step')}), or a process takes from it even when it "
                "is empty."
            )


def _warn_of_nan(result: Result) -> None:
    """Warns of each saved quantity, other than a state, whose mean is not a number at some time."""
    for name in result.contents.saved:
        if name in result.contents.states:
            continue
        first_saves = []
        for index in np.ndindex(result.shape(f"{name}_mean")[:-1]):
            is_nan = np.isnan(result.read(f"{name}_mean", index))
            if name.endswith("_observed"):  # Samples with heavy tails have no mean, but they have quantiles.
                is_nan &= np.isnan(result.read(f"{name}_quantile", (*index, 0)))
            if is_nan.any():
                first_saves.append(int(is_nan.argmax()))
        if first_saves:
            time = float(result.read("elapsed", (min(first_saves),)))
            warn(
                f"{name!r} is not a number in some run, first at {result.attributes['time_unit']} {time:g}, so it has "
                "no mean there, and no comparison with it holds. Look for 0 / 0, or the root of a negative number."
            )
