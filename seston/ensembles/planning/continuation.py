"""Fits the final state of an earlier result to the run that goes on from it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from seston.arrays import Floats
from seston.ensembles.planning.earlier_values import earlier_values
from seston.ensembles.planning.options import Options
from seston.errors import InputError, warn
from seston.io.results.cf_units import unit_attributes
from seston.io.results.final_state import FinalState
from seston.io.results.settings import Settings
from seston.messages import option
from seston.model.definition import Model
from seston.model.entries import flat_name
from seston.model.reading.conveyors import cohort, conveyor_of
from seston.model.times import elapsed_between, format_time, parse_date
from seston.model.values import constants
from seston.stochastic.carried_draws import EARLIER
from seston.stochastic.initial import InitialState, RowKey
from seston.stochastic.method import Method

# Transfers count their firings, to draw new random numbers each time. No run has counted this far.
UNUSED_FIRINGS = 2.0**31
# An error names no more than this many states.
MOST_NAMED = 20
_INITIAL = option("initial")


def inherit_options(earlier: FinalState, model: Model, options: Options) -> Options:
    """Gives the options the earlier run's start date, scenarios and drawn parameters, unless they say otherwise."""
    start = _inherited_start(earlier, model, options)
    given = _given_parameters(options)
    known = {*model.parameters, *(parameter.family for parameter in model.parameters.values())}

    def is_inherited(name: str) -> bool:
        family = name.partition("[")[0]
        return name in known and name not in given and family not in given

    draw = {name: distribution for name, distribution in earlier.settings.draw.items() if is_inherited(name)}
    vary = {}
    fixed = {}
    for name in filter(is_inherited, earlier.scenarios[0]):
        values = _distinct_values(earlier, name)
        if len(values) > 1:
            vary[name] = values
        else:  # A parameter of which one value is left is no longer a dimension of the result.
            fixed[name] = values[0]
    return replace(
        options,
        start=start,
        draw=draw | dict(options.draw or {}),
        vary=vary | dict(options.vary or {}),
        parameters=fixed | dict(options.parameters or {}),
    )


def _inherited_start(earlier: FinalState, model: Model, options: Options) -> datetime | None:
    """Gives the earlier run's start date. The options may name only that date, or the one at which that run ended."""
    start = parse_date(earlier.settings.start, _INITIAL) if earlier.settings.start else None
    if options.start is None:
        return start
    asked = parse_date(options.start, option("start"))
    if start is None or elapsed_between(start, asked, model.time_unit) not in (0, earlier.time):
        ended = format_time(float(earlier.time), model.time_unit, start)
        raise InputError(
            f"{option('start')}: time goes on from the end of {earlier.label}, at {ended}. Leave out {option('start')}."
        )
    return start


def warn_of_start(earlier: FinalState, base: Model, now: Settings, given: Options) -> None:
    """Warns of a date at which the run does not begin, whether the options give it or another model does."""
    if now.start is None:
        return
    start = parse_date(now.start, _INITIAL)
    if given.start is not None:
        asked = parse_date(given.start, option("start"))
        source = option("start")
        # A chain of forecasts is one long forecast, which did begin there.
        is_as_before = earlier.settings.update is not None
    elif base.start is not None:
        asked = base.start
        source = base.document.place("start")
        is_as_before = earlier.settings.model == now.model or earlier.settings.start == asked.isoformat()
    else:
        return
    if not is_as_before and elapsed_between(start, asked, base.time_unit) != earlier.time:
        ended = format_time(float(earlier.time), base.time_unit, start)
        warn(
            f"{source}: this run does not begin at {format_time(0, base.time_unit, asked)}. Time goes on from the end "
            f"of {earlier.label}, at {ended}. If that is what you want, say so with {option('start', ended)}."
        )


def _given_parameters(options: Options) -> set[str]:
    return {*(options.parameters or ()), *(options.vary or ()), *(options.draw or ())}


def _distinct_values(earlier: FinalState, name: str) -> list[float]:
    """Gives the values that a varied parameter has in the earlier scenarios."""
    return list(dict.fromkeys(scenario[name] for scenario in earlier.scenarios))


def initial_state_from(
    earlier: FinalState, model: Model, scenarios: Sequence[Mapping[str, float]], options: Options, method: Method
) -> InitialState:
    """Gives the state from which the replicates start, and refuses an earlier result that does not fit the model."""
    _check_states(earlier, model)
    amounts = {name: earlier.quantities[name] for name in model.states if name in earlier.quantities}
    _check_amounts(earlier, model, amounts, method)
    rows: dict[RowKey, Floats] = {("state", name): values for name, values in amounts.items()}
    rows |= _drawn_rows(earlier, model)
    # A population that has died out has been present, so it counts as extinct from the first instant.
    rows |= {("present", name): met for name, met in earlier.met.items()}
    if earlier.unsaved is None:
        rows |= _guess_unsaved(earlier, model, method)
    else:
        _check_cohorts(earlier, earlier.unsaved, model)
        rows |= earlier.unsaved
    scenario_constants = [constants(model, scenario) for scenario in scenarios]
    parents = [_earlier_scenario(earlier, values) for values in scenario_constants]
    _warn_of_changed_parameters(earlier, model, options, scenario_constants, parents)
    _warn_of_dropped_formulas(earlier, model, options)
    _warn_of_dropped_forcing(earlier, model)
    is_sample = earlier.settings.keep is not None and earlier.settings.keep < earlier.settings.replicates
    return InitialState(rows, parents, earlier.replicates.start, earlier.labels, earlier.inflation, is_sample)


def _drawn_rows(earlier: FinalState, model: Model) -> dict[RowKey, Floats]:
    """Gives the drawn parameters that go on, and the earlier values of what their distributions are made of.

    A parameter with a new distribution is drawn afresh.
    """
    rows: dict[RowKey, Floats] = {}
    arguments: set[str] = set()
    for name in model.drawn:
        distribution = model.parameters[name].formulas[-1]
        if earlier.parameters.get(name) == distribution.text and flat_name(name) in earlier.drawn:
            rows["constant", name] = earlier.drawn[flat_name(name)]
            arguments |= distribution.names
    values = earlier_values(earlier, model, sorted(arguments))
    return rows | {(EARLIER, name): values[name] for name in values}


def _refuse_other_states(earlier: FinalState, model: Model, theirs: Collection[str], ours: Collection[str]) -> None:
    unshared = {
        "the result": [name for name in theirs if name not in ours],
        "the model": [name for name in ours if name not in theirs],
    }
    sentences = []
    for owner, names in unshared.items():
        if names:
            more = " and more" if len(names) > MOST_NAMED else ""
            sentences.append(f"Only {owner} has {', '.join(names[:MOST_NAMED])}{more}.")
    if sentences:
        raise InputError(
            f"{_INITIAL}: {earlier.label} has other states than {model.name}. {' '.join(sentences)} "
            "Use a result of a model with the same states."
        )


def _check_states(earlier: FinalState, model: Model) -> None:
    """Checks that the result has the model's states, its conveyors and its units."""
    _refuse_other_states(earlier, model, earlier.states, [state.name for state in model.declared])
    missing_conveyors = [name for name in _cohorts(model) if name not in earlier.quantities]
    _refuse_other_states(earlier, model, (), missing_conveyors)
    if earlier.time_unit != model.time_unit:
        raise InputError(
            f"{_INITIAL}: {earlier.label} counts time in {earlier.time_unit}s, but {model.name} counts it in "
            f"{model.time_unit}s. Use a result of this model."
        )
    for state in model.declared:
        our_attributes = unit_attributes(state.units)
        their_units = earlier.units[state.name]
        if our_attributes and their_units and their_units != our_attributes.get("units", state.units):
            warn(
                f"{earlier.label} has {state.name!r} in {their_units}, but the model has it in {state.units}. "
                "It is not converted."
            )


def _check_amounts(earlier: FinalState, model: Model, amounts: Mapping[str, Floats], method: Method) -> None:
    """Refuses amounts from which no run can start, and warns of those that rounding would wipe out."""
    for name, values in amounts.items():
        state = model.states[name]
        if not np.isfinite(values).all() or (values.min() < 0 and not state.signed):
            raise InputError(
                f"{_INITIAL}: in {earlier.label}, {name!r} ends negative or not a number. No run can start from that."
            )
        if state.population and method.random and ((values > 0) & (values <= 0.5)).any():
            warn(
                f"In {earlier.label}, {name!r} ends with less than half an individual, which is rounded to none. "
                "Use a larger volume in both runs, or a random method for the earlier one."
            )


def _cohorts(model: Model) -> dict[str, list[str]]:
    """Gives the states of each conveyor."""
    cohorts: dict[str, list[str]] = {}
    for state in model.states.values():
        if state.role == "cohort":
            cohorts.setdefault(conveyor_of(state.name), []).append(state.name)
    return cohorts


def _check_cohorts(earlier: FinalState, rows: Collection[RowKey], model: Model) -> None:
    """Checks that each conveyor has as many places as it had."""
    earlier_cohorts = [name for kind, name in rows if kind == "state"]
    cohorts = _cohorts(model)
    _refuse_other_states(earlier, model, set(map(conveyor_of, earlier_cohorts)), cohorts)
    for conveyor, names in cohorts.items():
        theirs = {name for name in earlier_cohorts if conveyor_of(name) == conveyor}
        # A process that is added may give a conveyor a place at its entrance, which starts empty.
        gained = set(names) - theirs - {cohort(conveyor, 0)}
        lost = theirs - set(names)
        if gained or lost:
            raise InputError(
                f"{_INITIAL}: the conveyor {conveyor!r} has a different number of places than in {earlier.label}. "
                "Keep its `transit` and `every` as they were."
            )


def _guess_unsaved(earlier: FinalState, model: Model, method: Method) -> dict[RowKey, Floats]:
    """Makes up the rest of the state for a result that holds only the trajectories, and warns of that."""
    zeros = np.zeros_like(next(iter(earlier.quantities.values())))
    cohorts = _cohorts(model)
    triggers = [name for name, pulse in model.pulses.items() if pulse.when]
    rows = {("armed", name): zeros for name in triggers}
    rows |= {("firings", name): zeros + UNUSED_FIRINGS for name in model.counted_transfers}
    for conveyor, names in cohorts.items():
        places = [name for name in names if name != cohort(conveyor, 0)]
        running_totals = np.multiply.outer(np.linspace(0, 1, len(places) + 1), earlier.quantities[conveyor])
        if method.random and model.states[places[0]].population:
            running_totals = np.rint(running_totals)
        for place, amount in zip(places, np.diff(running_totals, axis=0), strict=True):
            rows["state", place] = amount
    afresh = [
        *(f"the noise on {name!r}" for name in model.noisy if method.stepped),
        *(f"the conveyor {name!r}, whose content is spread evenly" for name in cohorts),
        *(f"the trigger {name!r}, which is armed once its condition is false" for name in triggers),
        "the outcomes",
    ]
    warn(
        f"{earlier.label} holds only the states and the drawn parameters at this time. These start afresh: "
        f"{'; '.join(afresh)}. To carry everything, start from the end of a result that this version has written."
    )
    return rows


def _earlier_scenario(earlier: FinalState, values: Mapping[str, float]) -> int:
    """Finds the earlier scenario that has these values, of the parameters that tell the earlier scenarios apart."""
    distinguishing = [name for name in earlier.scenarios[0] if len(_distinct_values(earlier, name)) > 1]
    for number, scenario in enumerate(earlier.scenarios):
        if all(values.get(name) == scenario[name] for name in distinguishing):
            return number
    wanted = ", ".join(f"{name} = {values[name]:g}" if name in values else f"no {name}" for name in distinguishing)
    example = distinguishing[0]
    raise InputError(
        f"{_INITIAL}: {earlier.label} has several scenarios, but none with {wanted}. Use values that it has, or start "
        f"from one scenario, as in initial=result.sel({flat_name(example)}={earlier.scenarios[0][example]:g})."
    )


def _warn_of_changed_parameters(
    earlier: FinalState,
    model: Model,
    options: Options,
    scenario_constants: Sequence[Mapping[str, float]],
    parents: Sequence[int],
) -> None:
    """Warns of a value that the user seems to have forgotten, and of a new one that the states cannot follow.

    `parents` has, for each scenario, the number of the earlier one that it goes on from.
    """
    given = _given_parameters(options)

    def first_change(name: str) -> tuple[float, float] | None:
        for values, parent in zip(scenario_constants, parents, strict=True):
            before = earlier.scenarios[parent].get(name, earlier.parameters.get(name))
            if isinstance(before, float) and before != values[name]:
                return before, values[name]
        return None

    for name, parameter in model.parameters.items():
        change = None if name in model.drawn else first_change(name)
        if change is None:
            continue
        before, now = change
        states = [state.family for state in model.declared if name in model.sources(state.initial.names)]
        is_given_again = name in given or parameter.family in given
        if name in earlier.settings.parameters and not is_given_again:
            remedy = option("parameters", f"{before:.15g}", name=name)
            warn(
                f"{earlier.label} was run with {name} = {before:g}, but this run has the model's value, {now:g}. "
                f"To keep the earlier value, add {remedy}."
            )
        elif states:
            warn(
                f"{name!r} changes from {before:g} to {now:g}, but {', '.join(dict.fromkeys(states))} keep the values "
                f"with which {earlier.label} ended. If the states should follow it, start a new run without {_INITIAL}."
            )


def _warn_of_dropped_formulas(earlier: FinalState, model: Model, options: Options) -> None:
    """Warns of a forgotten value that cannot be compared as a number, since it differs between runs, then or now."""
    given = _given_parameters(options)
    for name, before in earlier.settings.parameters.items():
        parameter = model.parameters.get(name)
        if parameter is None or name in given or parameter.family in given:
            continue
        now = parameter.formulas[-1].text
        is_compared = name not in model.drawn and isinstance(earlier.parameters.get(name), float)
        if not is_compared and now != before:
            value = before if isinstance(before, str) else f"{before:.15g}"
            warn(
                f"{earlier.label} was run with {name} = {value}, but this run has the model's {now}. "
                f"To keep the earlier value, add {option('parameters', value, name=name)}."
            )


def _warn_of_dropped_forcing(earlier: FinalState, model: Model) -> None:
    for name in earlier.settings.forcing:
        if name in model.forcing and not model.forcing[name].file:
            warn(
                f"{earlier.label} read {name!r} from a file, but this run uses the model's formula. "
                f"Add {option('forcing')}."
            )
