"""Fits the ending of an earlier result to the run that goes on from it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from seston.arrays import Floats
from seston.ensembles.planning.options import Options
from seston.errors import InputError, warn
from seston.io.results.cf_units import unit_attributes
from seston.io.results.final_state import FinalState
from seston.model.definition import Model, flat_name
from seston.model.reading.conveyors import cohort, conveyor_of
from seston.model.times import elapsed_between, format_time, parse_date
from seston.model.values import constants
from seston.stochastic.initial import InitialState, RowKey
from seston.stochastic.methods.base import Method

# Transfers count their firings, to draw new random numbers each time. No run has counted this far.
UNUSED_FIRINGS = 2.0**31


def inherit_options(earlier: FinalState, model: Model, options: Options) -> Options:
    """The earlier run's start date, scenarios and drawn parameters hold, unless the options say otherwise."""
    start = earlier.settings["start"] and parse_date(earlier.settings["start"], "--initial")
    if options.start is not None:
        asked, ended = parse_date(options.start, "--start"), format_time(float(earlier.time), model.time_unit, start)
        if not start or elapsed_between(start, asked, model.time_unit) not in (0, earlier.time):
            raise InputError(f"--start: time goes on from the end of {earlier.label}, at {ended}. Leave out --start.")
    given = _given_parameters(options)
    known = {name for key, entry in model.parameters.items() for name in (key, entry.family)}

    def holds(name: str) -> bool:
        return name in known and not {name, name.partition("[")[0]} & given

    draw = {name: law for name, law in earlier.settings["draw"].items() if holds(name)}
    vary = {name: list(dict.fromkeys(each[name] for each in earlier.scenarios)) for name in earlier.scenarios[0]}
    # A parameter of which one value is left is no longer a dimension of the result.
    fixed = {name: values[0] for name, values in vary.items() if holds(name) and len(values) == 1}
    vary = {name: values for name, values in vary.items() if holds(name) and len(values) > 1}
    return replace(
        options,
        start=start or None,
        draw=draw | dict(options.draw or {}),
        vary=vary | dict(options.vary or {}),
        parameters=fixed | dict(options.parameters or {}),
    )


def _given_parameters(options: Options) -> set[str]:
    return {*(options.parameters or ()), *(options.vary or ()), *(options.draw or ())}


def initial_state_from(
    earlier: FinalState, model: Model, scenarios: Sequence[Mapping[str, float]], options: Options, method: Method
) -> InitialState:
    _check_states(earlier, model)
    known = {name: earlier.quantities[name] for name in model.states if name in earlier.quantities}
    rows: dict[RowKey, Floats] = {("state", name): values for name, values in known.items()}
    _check_amounts(earlier, model, known, method)
    for name in model.drawn:  # A parameter with a new distribution is drawn afresh.
        if (
            flat_name(name) in earlier.drawn
            and earlier.parameters.get(name) == model.parameters[name].formulas[-1].text
        ):
            rows["constant", name] = earlier.drawn[flat_name(name)]
    # A population that has died out has been present, so it counts as extinct from the first instant.
    rows |= {("present", name): met for name, met in earlier.met.items()}
    rows |= _guess_unsaved(earlier, model, method) if earlier.unsaved is None else _check_cohorts(earlier, model)
    values = [constants(model, scenario) for scenario in scenarios]
    parents = [_earlier_scenario(earlier, each) for each in values]
    _warn_of_changes(
        earlier, model, options, [(each, earlier.scenarios[n]) for each, n in zip(values, parents, strict=True)]
    )
    return InitialState(rows, parents, earlier.replicates.start)


def _refuse_other_states(earlier: FinalState, model: Model, theirs: Collection[str], ours: Collection[str]) -> None:
    differences = [
        f"Only {owner} has {', '.join(names[:20])}{' and more' if len(names) > 20 else ''}."
        for owner, names in (
            ("the result", [name for name in theirs if name not in ours]),
            ("the model", [name for name in ours if name not in theirs]),
        )
        if names
    ]
    if differences:
        raise InputError(
            f"--initial: {earlier.label} has other states than {model.name}. {' '.join(differences)} "
            "Use a result of a model with the same states."
        )


def _check_states(earlier: FinalState, model: Model) -> None:
    _refuse_other_states(earlier, model, earlier.states, [state.name for state in model.declared])
    if missing := [name for name in _cohorts(model) if name not in earlier.quantities]:
        _refuse_other_states(earlier, model, (), missing)
    if earlier.time_unit != model.time_unit:
        raise InputError(
            f"--initial: {earlier.label} counts time in {earlier.time_unit}s, but {model.name} counts it in "
            f"{model.time_unit}s. Use a result of this model."
        )
    for state in model.declared:
        ours, theirs = unit_attributes(state.units), earlier.units[state.name]
        if ours and theirs and theirs != ours.get("units", state.units):
            warn(
                f"{earlier.label} has {state.name!r} in {theirs}, but the model has it in {state.units}. "
                "It is not converted."
            )


def _check_amounts(earlier: FinalState, model: Model, amounts: Mapping[str, Floats], method: Method) -> None:
    for name, values in amounts.items():
        state = model.states[name]
        if not np.isfinite(values).all() or (values.min() < 0 and not state.signed):
            raise InputError(
                f"--initial: in {earlier.label}, {name!r} ends negative or not a number. No run can start from that."
            )
        if state.population and method.random and ((values > 0) & (values <= 0.5)).any():
            warn(
                f"In {earlier.label}, {name!r} ends with less than half an individual, which is rounded to none. "
                "Use a larger volume in both runs, or a random method for the earlier one."
            )


def _cohorts(model: Model) -> dict[str, list[str]]:
    """The states of each conveyor."""
    found: dict[str, list[str]] = {}
    for state in model.states.values():
        if state.role == "cohort":
            found.setdefault(conveyor_of(state.name), []).append(state.name)
    return found


def _check_cohorts(earlier: FinalState, model: Model) -> dict[RowKey, Floats]:
    """Each conveyor must have as many places as it had."""
    assert earlier.unsaved is not None
    theirs, ours = [name for kind, name in earlier.unsaved if kind == "state"], _cohorts(model)
    _refuse_other_states(earlier, model, {*map(conveyor_of, theirs)}, ours)
    for conveyor, names in ours.items():
        # A process that is added may give a conveyor a place at its entrance, which starts empty.
        if {*names} - {*theirs, cohort(conveyor, 0)} or any(
            conveyor_of(n) == conveyor and n not in names for n in theirs
        ):
            raise InputError(
                f"--initial: the conveyor {conveyor!r} has a different number of places than in {earlier.label}. "
                "Keep its `transit` and `every` as they were."
            )
    return earlier.unsaved


def _guess_unsaved(earlier: FinalState, model: Model, method: Method) -> dict[RowKey, Floats]:
    """For a result that holds only the trajectories."""
    zeros, cohorts = np.zeros_like(next(iter(earlier.quantities.values()))), _cohorts(model)
    triggers = [name for name, pulse in model.pulses.items() if pulse.when]
    rows = {("armed", name): zeros for name in triggers}
    rows |= {("firings", name): zeros + UNUSED_FIRINGS for name in model.counted_transfers}
    for conveyor, names in cohorts.items():
        names = [name for name in names if name != cohort(conveyor, 0)]
        filled = np.multiply.outer(np.linspace(0, 1, len(names) + 1), earlier.quantities[conveyor])
        whole = method.random and model.states[names[0]].population
        rows |= {
            ("state", n): part
            for n, part in zip(names, np.diff(np.rint(filled) if whole else filled, axis=0), strict=True)
        }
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
    """The one with the same values of the parameters that tell the earlier scenarios apart."""
    telling = [name for name in earlier.scenarios[0] if len({each[name] for each in earlier.scenarios}) > 1]
    for number, scenario in enumerate(earlier.scenarios):
        if all(values.get(name) == scenario[name] for name in telling):
            return number
    wanted = ", ".join(f"{name} = {values[name]:g}" if name in values else f"no {name}" for name in telling)
    raise InputError(
        f"--initial: {earlier.label} has several scenarios, but none with {wanted}. Use values that it has, or start "
        f"from one scenario, as in initial=result.sel({flat_name(telling[0])}={earlier.scenarios[0][telling[0]]:g})."
    )


def _warn_of_changes(
    earlier: FinalState,
    model: Model,
    options: Options,
    pairs: Sequence[tuple[Mapping[str, float], Mapping[str, float]]],
) -> None:
    """`pairs` has each scenario's constants, with the varied parameters of the scenario that it goes on from."""
    given = _given_parameters(options)
    for name, parameter in model.parameters.items():
        changes = [(then.get(name, earlier.parameters.get(name)), now[name]) for now, then in pairs]
        changes = [(then, now) for then, now in changes if isinstance(then, float) and then != now]
        if not changes or name in model.drawn:
            continue
        then, now = changes[0]
        states = [state.family for state in model.declared if name in model.sources(state.initial.names)]
        if name in earlier.settings["parameters"] and not {name, parameter.family} & given:
            warn(
                f"{earlier.label} was run with {name} = {then:g}, but this run has the model's value, {now:g}. "
                f"To keep the earlier value, add --set {name}={then:.15g}."
            )
        elif states:
            warn(
                f"{name!r} changes from {then:g} to {now:g}, but {', '.join(dict.fromkeys(states))} keep the values "
                f"with which {earlier.label} ended. If the states should follow it, start a new run without --initial."
            )
    for name in earlier.settings["forcing"]:
        if name in model.forcing and not model.forcing[name].file:
            warn(f"{earlier.label} read {name!r} from a file, but this run uses the model's formula. Add --forcing.")
