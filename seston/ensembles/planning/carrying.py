"""Gives a command the options that the file of `fit` or `infer` carries, where the user has not chosen others."""

from dataclasses import replace
from typing import Any

from seston.ensembles.planning.options import FLAGS, Options
from seston.ensembles.planning.overrides import method_of
from seston.ensembles.planning.rules import RULES, Fate, is_given
from seston.errors import InputError, suggest
from seston.model.definition import Model
from seston.stochastic.method import Method


def recorded_options(model: Model, fate: Fate) -> dict[str, Any]:
    """Gives those options in a model's calibration to which the rule gives this fate."""
    recorded = model.calibration.options
    known = [name for name, rule in RULES.items() if rule.in_file in (Fate.CARRIED, Fate.NAMED)]
    for name in recorded:
        if name not in known:
            place = model.document.place("calibration", "options", name)
            raise InputError(f"{place}: unknown key {name!r}. {suggest(name, known)}")
    return {name: value for name, value in recorded.items() if RULES[name].in_file is fate}


def with_carried_options(model: Model, options: Options) -> Options:
    """Gives the options with what the model carries. Nothing is carried that contradicts the user's own choices."""
    recorded = recorded_options(model, Fate.CARRIED)
    carried = {name: value for name, value in recorded.items() if name in FLAGS and not is_given(vars(options)[name])}
    if not carried:
        return options
    method = method_of(options)
    recorded_method = calibration_method(model)
    if "method" in carried and _method_suits(recorded_method, model, options):
        method = recorded_method
    else:
        carried.pop("method", None)
    if options.step is not None or not method.leaps:
        carried.pop("tolerance", None)
    return replace(options, **carried)


def calibration_method(model: Model) -> Method:
    """Gives the method that a model's calibration records, or else the usual one. It checks the other options too."""
    recorded = recorded_options(model, Fate.CARRIED)
    try:
        return method_of(Options(**{name: value for name, value in recorded.items() if name in FLAGS}))
    except InputError as error:
        raise InputError(f"{model.document.place('calibration', 'options')}: {error.template}") from None


def _method_suits(method: Method, model: Model, options: Options) -> bool:
    """Tells whether the method of a calibration can take the place of a command's default."""
    if not method.leaps and (options.tolerance or options.order == 2):
        return False
    if not method_of(options).random:
        return not method.random
    # Whoever runs `fit` has no random method to choose, and has not asked for later runs to be deterministic.
    return not (model.calibration.command == "fit" and leaves_out_randomness(method, model))


def leaves_out_randomness(method: Method, model: Model) -> bool:
    """Tells whether a method leaves out the model's random events or its noise."""
    has_random_events = model.counted_transfers or any(process.random for process in model.processes.values())
    has_noise = model.noisy or model.noisy_rates
    return bool((has_random_events and not method.random) or (has_noise and not method.stepped))
