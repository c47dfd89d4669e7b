"""Where a step rule changes the answer, a warning says so, and the result stores it."""

import json
import math
import re

import numpy as np
import pytest
from support import assert_mean, model_of

import seston
from seston import SestonWarning

DIE_OFF = """
    populations.zoo = 1000000
    processes.birth = { rate = "(0 if 20 <= t < 22 else 0.02) * zoo", change = { zoo = 1 } }
    processes.death = { rate = "(1.2 if 20 <= t < 22 else 0.02) * zoo", change = { zoo = -1 } }
"""
# A conveyor's kernel grows with its number of moves, so these have few.
HARVEST = """
    populations.adults = {{ initial = 1000, extinction = false }}
    conveyors.eggs = {{ transit = 7, every = 3.5, to = "adults", extinction = false }}
    pulses = {{ lay = {{ at = 0, change = {{ eggs = 5000 }} }}, harvest = {{ every = 7, {} }} }}
"""
BOARDING = """
    populations.adults = {{ initial = 0, extinction = false }}
    conveyors.eggs = {{ transit = 2, every = {every}, to = "adults", extinction = false }}
    pulses.lay = {{ {timing}, change = {{ eggs = 1000 }} }}
    outcomes.arrived = "adults > 0"
"""


def warned(model, pattern, **options):
    """Runs a model, and demands a warning that is given, stored and summarised. Gives the result and the match."""
    with pytest.warns(SestonWarning) as given:
        result = seston.run(model, seed=1, **{"replicates": 20} | options)
    stored = json.loads(result.warnings)
    assert stored == [str(warning.message) for warning in given] == seston.summary(result)["warnings"]
    match = re.search(pattern, "\n".join(stored))
    assert match, stored
    return result, match


@pytest.mark.parametrize("method", ["poisson", "normal", "euler"])
def test_one_overdraw_names_its_process_its_time_and_a_step_that_does(method):
    model = model_of(DIE_OFF, duration=200)
    _, match = warned(model, r"processes.death.*from day 20, the process 'death'.*'zoo'.*step=(\S+)\.", method=method)
    result = seston.run(model, method=method, step=match[1], seed=1, replicates=20, duration=23)
    assert result.zoo_mean[-1] == pytest.approx(1e6 * math.exp(-2.4), rel=0.02)


def test_the_last_few_may_die_together_without_a_warning():
    model = model_of('populations.x = 5\nprocesses.d = { rate = "0.2 * x", change = { x = -1 } }', duration=40)
    result = seston.run(model, seed=1)
    assert result.x_cuts.sum() > 50
    assert json.loads(result.warnings) == []


def test_an_overdrawn_pool_warns_if_it_causes_an_outcome():
    body = (
        'pools.oxygen = 8\nprocesses.decay = { rate = "1.5 * (t >= 3) * oxygen * (t < 4)", change = { oxygen = -1 } }\n'
    )
    assert seston.run(model_of(body + 'outcomes.rich = "oxygen > 9"', duration=200), method="euler").oxygen_cuts == 1
    anoxic = model_of(body + 'outcomes.anoxia = "oxygen < 1"', duration=200)
    warned(anoxic, "'decay'.*caused the outcome 'anoxia'", method="euler")


def test_the_first_incident_is_found_whatever_the_split():
    body = """
        parameters.onset = { distribution = "uniform(2, 9)" }
        populations.x = 1000
        pools.clock = 0
        processes.tick = { rate = 1, change = { clock = 1 } }
        processes.die = { rate = "onset * x * (clock > onset)", change = { x = -1 } }
    """
    model = model_of(body, duration=200)
    whole = [warned(model, "from day 3,", replicates=600, workers=n)[0].warnings for n in (1, 2)]
    for first in (0, 300):
        warned(model, "'die'", replicates=300, first_replicate=first, output=f"{first}.nc")
    assert whole[0] == whole[1] == seston.merge(["0.nc", "300.nc"]).warnings


@pytest.mark.parametrize("method", ["poisson", "exact", "euler", "ode"])
def test_a_set_that_erases_arrivals_warns(method):
    model = model_of(HARVEST.format('set = { adults = "0.9 * adults" }'), step=0.5, duration=8)
    result, _ = warned(model, r"pulses.harvest.*day 7.*erased.*'adults'.*`change`", method=method)
    assert result.adults_mean[-1] == 900


@pytest.mark.parametrize(
    ("harvest", "right"),
    [('change = { adults = "-0.1 * adults" }', 5900), ('at = 7.25, set = { adults = "0.9 * adults" }', 5400)],
)
def test_the_remedies_keep_the_arrivals(harvest, right):
    assert seston.run(model_of(HARVEST.format(harvest), step=0.5, duration=8), method="euler").adults_mean[-1] == right


@pytest.mark.parametrize("effect", ['change = { x = "-0.1 * x" }', 'set = { x = "0.9 * x" }', "change = { x = 0.3 }"])
def test_a_pulse_that_is_rounded_away_points_to_a_transfer(effect):
    model = model_of(f"populations.x = 4\npulses.thin = {{ every = 0.1, {effect} }}", duration=2)
    warned(model, r"pulses.thin.*day 0.1.*'x'.*rounded to nothing.*transfer")
    assert seston.run(model, method="euler").x_mean[-1] != 4


def test_the_transfer_gives_the_right_mean():
    model = model_of('populations.x = 4\ntransfers.thin = { every = 0.1, from = "x", probability = 0.1 }', duration=2)
    assert_mean(seston.run(model, seed=1).x[:, -1].values, 4 * 0.9**20)


@pytest.mark.parametrize(("timing", "boards"), [("at = 0.8", 0.8), ('when = "t >= 0.8"', 0.8), ('at = "1/3"', 1 / 3)])
def test_a_conveyor_that_delivers_early_names_the_interval_that_is_right(timing, boards):
    model = model_of(BOARDING.format(timing=timing, every=1), step=0.1)
    _, match = warned(model, r"conveyors.eggs.*'lay'.*early.*every = (\S+)\.", method="euler")
    result = seston.run(model_of(BOARDING.format(timing=timing, every=match[1]), step=0.1), method="euler")
    assert result.arrived_time[0] == pytest.approx(boards + 2)


def test_many_cuts_are_stored_in_a_file():
    model = model_of("pools.x = 1\nprocesses.drain = { rate = 1, change = { x = -1 } }")
    warned(model, "cut back in 90.0% of the steps", method="euler", output="cuts.nc")


def test_an_analysis_warns_too():
    model = model_of("parameters.n = 1000000\n" + DIE_OFF.replace("1000000", '"n"'), duration=21)
    with pytest.warns(SestonWarning, match="'death' asked for more"):
        findings = seston.sensitivity(model, factors={"n": (1e5, 1e6)}, response="max(zoo)", method="euler")
    assert np.any(["'death'" in message for message in findings["warnings"]])
