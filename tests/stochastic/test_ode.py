"""The compiled ode solver, against closed forms and SciPy."""

import math

import numpy as np
import pytest
from scipy import integrate, special
from support import model_of

import seston

SORPTION = """
    populations.algae = 1e21
    pools = { dissolved = 1, sorbed = 0 }
    processes.sorption = { rate = "k * (dissolved - sorbed)", change = { dissolved = -1, sorbed = 1 } }
"""


def solve(body, settings=None, **options):
    return seston.run(model_of(body, **settings or {}), method="ode", **options)


def integral(rate, duration, more="", **options):
    body = f'pools.x = 0\nprocesses.p = {{ rate = "{rate}", change = {{ x = 1 }} }}\n{more}'
    return solve(body, {"step": duration, "duration": duration}, **options).x_mean[..., -1].values


def test_no_daylight_is_stepped_over():
    levels = np.array([0, 0.5, 0.9, 0.9999])
    totals = integral("max(0, sin(2 * pi * t) - c)", 100, "parameters.c = 0", vary={"c": levels})
    assert totals == pytest.approx(100 / np.pi * (np.sqrt(1 - levels**2) - levels * np.arccos(levels)), rel=1e-5)


@pytest.mark.parametrize(
    ("rate", "right"),
    [
        ("24 if t % 1 < 14 / 24 else 0", 5040),
        ("exp(-((t - 200) / 0.05) ** 2)", 0.05 * math.sqrt(math.pi)),
        ("max(0, 1 - abs(t - 200) / 0.01)", 0.01),
        ("spike(t)", 0.02),
        ("cos(2 * pi * t) > 0.99", 360 * math.acos(0.99) / math.pi),
        ("tanh(50 * (t - 100)) - tanh(50 * (t - 101))", 2),
        ("100 < clock < 100.01", 0.01),
    ],
)
def test_nor_is_any_other_short_event(rate, right):
    more = """
        tables.spike = { x = [77, 77.01, 77.02], y = [0, 2, 0] }
        pools.clock = 0
        processes.tick = { rate = 1, change = { clock = 1 } }
    """
    assert integral(rate, 360, more) == pytest.approx(right, rel=1e-5)


def test_the_step_and_the_saves_change_nothing():
    options = {"method": "ode", "parameters": {"latitude": 60}, "duration": "170 days"}
    hourly = seston.run("lake", **options)
    daily = seston.run("lake", step="1 day", save_every="10 days", **options)
    assert hourly.chlorophyll_mean[163] == pytest.approx(2.83, abs=0.005)
    assert np.array_equal(daily.chlorophyll_mean, hourly.chlorophyll_mean.sel(time=daily.time))


@pytest.mark.parametrize("speed", [1000, 1e9])
@pytest.mark.parametrize(
    ("birth", "death", "duration"),
    [("0.35 * (1 - sin(2 * pi * t / 365))", "0.35", 365), ("0.6 * (t >= 100)", "0.6 * (t < 100)", 200)],
)
def test_a_stiff_process_costs_another_state_no_accuracy(speed, birth, death, duration):
    body = f"""{SORPTION}
    parameters.k = {speed}
    processes.birth = {{ rate = "{birth} * algae", change = {{ algae = 1 }} }}
    processes.death = {{ rate = "{death} * algae", change = {{ algae = -1 }} }}
    """
    result = solve(body, {"duration": duration})
    assert result.algae_mean[-1] == pytest.approx(1e21, rel=1e-5)
    assert result.sorbed_mean[-1] == pytest.approx(0.5)
    assert result.algae_extinction_probability[-1] == 0


def test_robertsons_stiff_reactions_with_a_pulse_and_an_outcome():
    body = """
        pools = { a = 1, b = 0, c = 0 }
        processes.first = { rate = "0.04 * a", change = { a = -1, b = 1 } }
        processes.second = { rate = "3e7 * b * b", change = { b = -1, c = 1 } }
        processes.third = { rate = "1e4 * b * c", change = { b = -1, a = 1 } }
        pulses.more = { at = 5000, change = { a = 1 } }
        outcomes.half = "c > 0.5"
    """

    def slopes(_, y):
        first = 0.04 * y[0]
        second = 3e7 * y[1] ** 2
        third = 1e4 * y[1] * y[2]
        return [third - first, first - second - third, second]

    def radau(start):
        return integrate.solve_ivp(
            slopes, (0, 5000), start, "Radau", rtol=1e-10, atol=1e-16, events=lambda _, y: y[2] - 0.5
        )

    result = solve(body, {"step": 1000, "duration": 10_000})
    before = radau([1, 0, 0])
    right = radau(before.y[:, -1] + [1, 0, 0]).y[:, -1]
    assert [float(result[f"{name}_mean"][-1]) for name in "abc"] == pytest.approx(right, rel=1e-6)
    assert result.half_time[0] == pytest.approx(before.t_events[0][0], rel=1e-6)


def test_a_replicate_does_not_depend_on_its_neighbours_and_meets_its_closed_form():
    body = """
        parameters.r = { distribution = "lognormal(0, 1)" }
        pools = { x = 0.01, count = 0 }
        processes.grow = { rate = "r * x * (1 - x) * (1 + cos(r * t))", change = { x = 1 } }
        pulses.tally = { when = "x > 0.5", change = { count = "t" } }
    """
    result = solve(body, seed=1, replicates=21)
    angle = result.r * result.time
    np.testing.assert_allclose(result.x, special.expit(special.logit(0.01) + angle + np.sin(angle)), rtol=1e-6)
    some = solve(body, seed=1, replicates=3, first_replicate=13)
    assert some[["x", "count"]].equals(result[["x", "count"]].sel(realization=some.realization))


@pytest.mark.parametrize("rate", ["x * x", "x * x if x > 0.5 else 0"])
def test_a_pole_is_named(rate):
    with pytest.raises(seston.SimulationError, match=r"cannot get past|overflow"):
        solve(f'pools.x = 1\nprocesses.p = {{ rate = "{rate}", change = {{ x = 1 }} }}')
