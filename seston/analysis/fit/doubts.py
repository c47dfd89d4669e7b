"""Warns of what makes a fit doubtful: in how its samples count, and in what they can tell of the parameters."""

from seston.analysis.fit.columns import Columns
from seston.analysis.fit.findings import Identifiability
from seston.analysis.fit.solution import Solution
from seston.errors import warn
from seston.messages import command, option

# A value within this share of its range from a bound lies on that bound.
ON_BOUND = 1e-4


def warn_of_columns(columns: Columns, log: bool, weighted: bool) -> None:
    """Warns where the model's observations and the options of least squares meet."""
    stated = columns.stated
    if stated and columns.implied:
        warn(
            f"The model has no observation of {', '.join(columns.implied)}. Those samples were given a "
            f"{'lognormal' if log else 'normal'} error, whose size was fitted too. {command('infer')} and "
            f"{command('forecast')} leave them out. To decide how they count, add them to [observations]."
        )
    if stated and columns.implied and weighted:
        warn(
            f"{option('weights')} cannot make the samples of {', '.join(columns.implied)} count more or less than "
            f"those of {', '.join(stated)}, because the size of their error is fitted. Add them to [observations], "
            "and say there how precise they are."
        )
    not_on_logs = [name for name, column in stated.items() if not column.density.positive]
    if log and not_on_logs and not columns.implied:
        warn(
            f"{option('log', True)} has no effect on {', '.join(not_on_logs)}, since [observations] says how those "
            "samples scatter. For errors in proportion to the value, use lognormal there."
        )
    if len({sample.weight for column in stated.values() for sample in column.samples}) > 1:
        warn(
            f"{option('weights')} makes some samples of the model's observations count more than others, so the "
            "intervals are only rough. It is better to say in [observations] how precise the samples are."
        )


def identifiability_of(names: list[str], solution: Solution) -> Identifiability:
    """Names the parameters that the data do not fix, and warns of them."""
    uncertainty = solution.uncertainty
    on_bound = [name for name, place in zip(names, solution.point, strict=True) if min(place, 1 - place) < ON_BOUND]
    insensitive = [names[number] for number in uncertainty.insensitive]
    collinear = [[names[number] for number in group] for group in uncertainty.collinear]
    held = [names[number] for number in uncertainty.held]
    if on_bound:
        warn(
            f"The fit ended on a bound of {', '.join(on_bound)}, so that bound decides the value. "
            "Widen the bounds, or check the model."
        )
    if insensitive:
        warn(f"The data say almost nothing about {', '.join(insensitive)}.")
    for group in collinear:
        warn(
            f"The data cannot separate {' and '.join(group)}. Fix one at a known value, or measure another quantity. "
            f"The fitted model has no distribution for {' and '.join(name for name in group if name in held)}."
        )
    return {"on_bound": on_bound, "unconstrained": insensitive, "inseparable": collinear, "held": held}
