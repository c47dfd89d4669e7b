from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from support import METHODS, assert_mean, assert_moments, model_of

import seston
from seston.ensembles.planning.options import Options
from seston.ensembles.planning.plan import make_plan
from seston.model.expressions.parser import parse
from seston.stochastic.methods import solver_of
from seston.stochastic.particles import Particles

POND = """
    parameters = { death = { distribution = "uniform(0.1, 0.3)" }, arrivals = 20 }
    forcing.warmth = { default = "1 + t / 10", noise = { sd = 0.1, correlation_time = 2, kind = "relative" } }
    populations = { x = 50, y = 0 }
    let = { twice = "2 * death", crowd = "warmth * (x + y)", seen = { value = "crowd", save = true } }
    processes.arrive = { rate = "arrivals * warmth", change = { x = 1 } }
    processes.die = { rate = "twice / 2 * x", change = { x = -1 } }
    transfers.move = { from = "x", to = "y", probability = 0.2, every = 1.25 }
    pulses.thin = { when = "y > 30", set = { y = 5 } }
    outcomes.many = "x > 60"
"""
ARRIVALS = "populations.x = 0\nprocesses.arrive = { rate = 100, change = { x = 1 } }"
pytestmark = pytest.mark.filterwarnings("ignore:The ode method leaves out the noise")


def particles_of(body, count, method="poisson", given=None, **settings):
    simulation = make_plan(model_of(body, **{"step": 0.5} | settings), Options(method=method, seed=1)).simulation
    simulation = replace(simulation, given=tuple(given or ()))
    return Particles.start(solver_of(simulation), range(count), parameters=given)


@pytest.mark.parametrize("method", METHODS)
def test_going_in_stages_is_the_run_and_reading_changes_nothing(method):
    count = 3 if method == "ode" else 150
    particles = particles_of(POND, count, method)
    whole = seston.run("model.toml", method=method, seed=1, replicates=count)
    same = {"rtol": 1e-6 if method == "ode" else 0}
    for time in map(Fraction, (0, 0.5, 2.5, 2.5, 5, 10)):
        particles.advance(time)
        for quantity, saved in (("x", "x"), ("crowd", "seen"), (parse("y + 0 * t", "").tree, "y")):
            np.testing.assert_allclose(particles.read(quantity), whole[saved].sel(time=float(time)), **same)
    np.testing.assert_allclose(particles.first_times("many"), whole.many_time.fillna(np.inf), **same)
    assert (particles.parameters["death"] == whole.death).all()


def test_a_time_within_a_step_splits_it_into_parts_with_random_numbers_of_their_own():
    particles = particles_of(ARRIVALS, 20_000, step=1)
    counts = [0]
    for quarter in range(1, 6):
        particles.advance(Fraction(quarter, 4))
        counts.append(particles.read("x"))
    gains = np.array([later - earlier for earlier, later in pairwise(counts)])
    assert_moments(gains.T, 25, 25)
    assert_mean(((gains[1:] - 25) * (gains[:-1] - 25)).T, 0)


def test_a_resampled_copy_takes_the_whole_state_and_goes_its_own_way():
    particles = particles_of(POND, 200)
    particles.advance(Fraction(3))
    before = particles.state.copy()
    parents = np.array([7] * 300 + [199, 0])
    particles.resample(parents)
    assert (particles.state == before[:, parents]).all()
    assert len(particles) == 302
    particles.advance(Fraction(6))
    assert len(set(particles.read("warmth")[:300])) == 300
    assert len(set(particles.parameters["death"][:300])) == 1


def test_copies_are_independent_with_the_right_spread():
    particles = particles_of(ARRIVALS, 1)
    particles.advance(Fraction(1))
    (start,) = particles.read("x")
    particles.resample(np.zeros(20_000, int))
    particles.advance(Fraction(2))
    assert_moments(particles.read("x"), start + 100, 100)


def test_a_state_that_is_given_back_repeats_its_future():
    particles = particles_of(POND, 40)
    particles.advance(Fraction(2))
    state = particles.state.copy()
    instant = particles.instant
    twin = particles.copy()
    particles.advance(Fraction(8))
    first = particles.state.copy()
    particles.state = state
    particles.instant = instant
    for replicates in (particles, twin):
        replicates.advance(Fraction(8))
        assert (replicates.state == first).all()


def test_new_parameters_hold_from_then_on_with_all_that_is_made_of_them():
    body = 'parameters.k = 1\nlet.twice = "2 * k"\npools.x = "k"\nprocesses.p = { rate = "twice", change = { x = 1 } }'
    particles = particles_of(body, 2, "euler", {"k": np.array([1.0, 2.0])})
    particles.advance(Fraction(1))
    particles.set_parameters({"k": np.array([10.0, 0.0])})
    particles.advance(Fraction(2))
    assert particles.read("x").tolist() == [1 + 2 + 20, 2 + 4 + 0]


def test_time_runs_only_forward_and_shared_parameters_stay_shared():
    particles = particles_of(POND, 2)
    particles.advance(Fraction(2))
    for time in (1, 11):
        with pytest.raises(ValueError, match="Cannot advance"):
            particles.advance(Fraction(time))
    with pytest.raises(ValueError, match="share 'arrivals'"):
        particles.set_parameters({"arrivals": np.ones(2)})
