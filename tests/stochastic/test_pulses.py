"""Timed pulses and triggers, under every method."""

import numpy as np
import pytest
from support import METHODS, assert_mean, model_of

import seston

pytestmark = pytest.mark.parametrize("method", METHODS)
STILL = """
    [parameters]
    day = 4
    [populations]
    x = 0
    [pools]
    p = 0
"""


def run(body, method, replicates=3, options=None, **settings):
    return seston.run(model_of(body, **settings), method=method, replicates=replicates, seed=1, **options or {})


@pytest.mark.parametrize("step", [1, 0.1, "1/3", 5])
def test_timed_pulses_fire_for_each_listed_time_at_the_start_between_steps_and_at_the_end(method, step):
    pulses = '[pulses]\nsome = { at = [0, 0.3, 2.25, 2.75, "day + 1", 5, 10, 11], change = { x = 1, p = "t" } }'
    result = run(STILL + pulses, method, step=step, save_every=5)
    assert result.x_mean.values.tolist() == [1, 6, 7]
    assert result.p_mean.values == pytest.approx([0, 15.3, 25.3])


def test_a_repeating_pulse_may_be_quicker_than_the_step(method):
    pulses = """[pulses]
        often = { every = "6 hours", change = { x = 1 } }
        dated = { at = 2020-03-02, every = 2, until = 2020-03-06, change = { p = 1 } }"""
    result = run(STILL + pulses, method, start="2020-03-01")
    assert result.x_mean.values.tolist() == list(range(0, 41, 4))
    assert result.p_mean.values.tolist() == [0, 1, 1, 2, 2, 3, 3, 3, 3, 3, 3]


def test_each_pulse_fires_once_in_a_run_of_several_windows(method):
    steps = 2100 if method == "ode" else 70_000
    result = run(STILL + "[pulses]\ntick = { at = 0, every = 8, change = { x = 1 } }", method, duration=steps)
    assert result.x_mean[-1] == steps // 8 + 1


def test_a_pulse_within_a_step_acts_for_the_rest_of_it(method):
    body = '[pulses]\nopen = { at = 2.25, set = { x = 4 } }\n[processes]\nfill = { rate = "x", change = { p = 1 } }'
    assert run(STILL + body, method).p_mean[3] == pytest.approx(3)


@pytest.mark.parametrize(("armed", "firings"), [("true", 4), ("false", 3)])
def test_a_trigger_is_armed_again_once_its_condition_is_false(method, armed, firings):
    result = run(STILL + f'[pulses]\nseason = {{ when = "t % 3 < 2", armed = {armed}, change = {{ x = 1 }} }}', method)
    assert result.x_mean[-1] == firings


def test_a_trigger_fires_at_the_end(method):
    assert run(STILL + '[pulses]\nlast = { when = "t >= 10", change = { x = 1 } }', method).x_mean[-2:].sum() == 1


def test_a_harvest_keeps_the_count(method):
    body = """[processes]
        arrive = { rate = 20, change = { x = 1 } }
        [pulses]
        harvest = { when = "x >= 30", set = { x = 0 }, change = { p = "x" } }"""
    result = run(STILL + body, method, 2000, duration=10.1, step=0.1)
    assert result.x.max() < 30
    if method in ("exact", "ode"):
        np.testing.assert_allclose(result.p / 30, np.round(result.p / 30), atol=1e-6)
    total = (result.x + result.p)[:, -1]
    if len(total) > 1:
        assert_mean(total, 202)
    else:
        np.testing.assert_allclose(total, 202)


def test_pulses_that_fall_together_read_one_state_and_may_set_off_others(method):
    body = """[pulses]
        fill = { at = 0, set = { x = 3, p = 5 } }
        a = { at = 1, set = { x = "p" } }
        b = { at = 1, set = { p = "x" } }
        echo = { when = "p == 3", change = { x = 10 } }"""
    result = run(STILL + body, method)
    assert (result.x_mean[1], result.p_mean[1]) == (15, 3)


def test_a_pulse_takes_no_more_than_there_is_and_outcomes_see_it(method):
    body = """[pulses]
        stock = { at = 0, change = { x = 4 } }
        net = { at = 2.5, change = { x = -10, p = 10 } }
        restock = { when = "x == 0 and t > 0", change = { x = 1 } }"""
    result = run(STILL + body, method)
    assert (result.x_mean[-1], result.p_mean[-1], result.x_extinction_time[0]) == (1, 4, 2.5)


def test_only_random_methods_round_a_population(method):
    result = run(STILL + "[pulses]\nsome = { at = 1, change = { x = 2.6 } }", method)
    assert result.x_mean[-1] == (2.6 if method in ("euler", "ode") else 3)


def test_scenarios_may_move_a_pulse(method):
    result = run(
        STILL + '[pulses]\nsome = { at = "day", change = { x = 1 } }', method, options={"vary": {"day": [2, 7]}}
    )
    assert result.x_mean.argmax("time").values.tolist() == [2, 7]


@pytest.mark.parametrize(
    ("pulses", "message"),
    [
        ('on = { when = "x == 0", set = { x = 1 } }\noff = { when = "x == 1", set = { x = 0 } }', "set each other off"),
        ("bad = { at = 1, set = { p = -1 } }", "pulse 'bad' sets 'p' to negative"),
        ('bad = { at = 1, change = { p = "1 / x" } }', "pulse 'bad' makes to 'p' is infinite"),
    ],
)
def test_a_faulty_pulse_is_named(method, pulses, message):
    with pytest.raises(seston.SimulationError, match=message):
        run(f"{STILL}[pulses]\n{pulses}", method)
