"""Under `ode`, a state slides along a threshold to which the flow leads back from both sides."""

import math

import numpy as np
import pytest
from scipy import optimize
from support import model_of

import seston
from seston.model.expressions.curves import Curve
from seston.model.expressions.operations import ARGUMENT_COUNTS, FUNCTIONS
from seston.model.expressions.speeds import speed_of
from seston.model.expressions.trees import call, evaluate
from seston.stochastic.solvers import integrator

# When algae that grow from 0.1 at a rate of 0.5 reach 1.
ARRIVAL = 2 * math.log(10)


def grazed(grazing="2 * algae if algae > 1 else 0", growth="0.5 * algae", more=""):
    return f"""
        pools.algae = 0.1
        pools.eaten = 0
        let.grazing = {{ value = "{grazing}", save = true }}
        processes.grow = {{ rate = "{growth}", change = {{ algae = 1 }}, total = true }}
        processes.graze = {{ rate = "grazing", change = {{ algae = -1, eaten = 1 }} }}
        {more}
    """


def solve(body, settings=None, **options):
    return seston.run(model_of(body, **settings or {}), method="ode", seed=1, **options)


def assert_budget_closes(result):
    np.testing.assert_allclose(result.algae + result.eaten - result.grow_total, 0.1, rtol=1e-10)


def test_each_replicate_slides_at_its_own_threshold_or_passes_it():
    more = """
        parameters.level = { distribution = "uniform(0.5, 2)" }
        parameters.appetite = { distribution = "uniform(0.2, 2)" }
        pools.alarms = 0
        pulses.alarm = { when = "algae > level", change = { alarms = 1 } }
        outcomes.reached = "algae >= level"
        outcomes.stays = { value = "algae >= level", lasting = 2 }
        outcomes.exceeds = { value = "level < algae", lasting = 2 }
        measures.intake = "integral(grazing)"
        measures.feeding = "time(algae > level)"
        measures.peak = "max(algae)"
        measures.last = "final(grazing)"
    """
    body = grazed("appetite * algae if algae > level else 0", more=more)
    result = solve(body, replicates=40)
    arrival = 2 * np.log(result.level / 0.1)
    slides = result.appetite > 0.5
    assert slides.any() and not slides.all()
    since = np.maximum(result.time - arrival, 0)
    held = result.level * np.exp(np.maximum(0.5 - result.appetite, 0) * since)
    np.testing.assert_allclose(result.algae, np.minimum(held, 0.1 * np.exp(0.5 * result.time)), rtol=1e-6)
    assert_budget_closes(result)

    end = result.isel(time=-1)
    share = np.minimum(0.5 / result.appetite, 1)
    np.testing.assert_allclose(end.grazing, share * result.appetite * end.algae, rtol=1e-6)
    np.testing.assert_allclose(result["last"], end.grazing, rtol=1e-6)
    np.testing.assert_allclose(result.intake, end.eaten, rtol=1e-6)
    np.testing.assert_allclose(result.feeding, share * (10 - arrival), rtol=1e-6)
    np.testing.assert_allclose(result.peak, end.algae, rtol=1e-6)
    np.testing.assert_allclose(result.reached_time, arrival, rtol=1e-6)
    np.testing.assert_allclose(result.stays_time, arrival + 2, rtol=1e-6)
    np.testing.assert_allclose(result.exceeds_time, (arrival + 2).where(~slides), rtol=1e-6)
    assert (end.alarms == 1).all()

    some = solve(body, replicates=3, first_replicate=13)
    assert some[["algae", "eaten"]].equals(result[["algae", "eaten"]].sel(realization=some.realization))


def test_it_lets_go_on_either_side_and_holds_again():
    # The net growth is 1 + 2 sin(t), and grazing takes up to 2.
    body = """
        pools = { x = { initial = 0, signed = true }, ups = 0, downs = 0 }
        processes.grow = { rate = "1 + 2 * sin(t) - (2 if x > 0 else 0)", change = { x = 1 } }
        pulses.up = { when = "x > 0", change = { ups = 1 } }
        pulses.down = { when = "x < -1e-3", change = { downs = 1 } }
    """
    result = solve(body, {"step": 0.1, "duration": 2 * math.pi + 0.4})

    def gain(slope, begin, time):
        return slope * (time - begin) - 2 * (np.cos(time) - np.cos(begin))

    returns = optimize.brentq(lambda time: gain(-1, math.pi / 6, time), 2, 5)
    time = result.time.values
    # On its return the flow is downwards on both sides, so it passes.
    assert 1 + 2 * math.sin(returns) < 0
    right = np.select([time < math.pi / 6, time < returns], [0, gain(-1, math.pi / 6, time)], gain(1, returns, time))
    np.testing.assert_allclose(result.x_mean, right, atol=1e-6)
    assert [result.ups_mean[-1], result.downs_mean[-1]] == [1, 1]


@pytest.mark.parametrize(
    "grazing",
    [
        "0 if algae <= 1 else 2",
        "(1 < algae) + (algae / 4 >= 0.25)",
        "1 + sign(log(algae))",
        "2 * floor(algae)",
        "2 * (round(algae / 2))",
        "2 * (algae // 1)",
        "steps(algae)",
        "2 if ramp(algae) ^ 2 > 4 and eaten < 100 else 0",
    ],
)
@pytest.mark.slow
def test_a_threshold_may_have_any_form(grazing):
    more = """
        tables.steps = { x = [0, 1, 3], y = [0, 2, 5], interpolation = "hold" }
        tables.ramp = { x = [0, 2], y = [0, 4] }
    """
    end = solve(grazed(grazing, more=more)).isel(time=-1, realization=0)
    assert [end.algae, end.eaten, end.grazing] == pytest.approx([1, 0.5 * (10 - ARRIVAL), 0.5], rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("from_file", [False, True])
def test_a_threshold_may_move_in_time(from_file):
    knots = np.arange(11.0)
    if from_file:
        np.savetxt(
            "level.csv", np.c_[knots, 1 + 0.1 * np.sin(knots)], delimiter=",", header="time (day),level", comments=""
        )
    source = '{ file = "level.csv" }' if from_file else '"1 + 0.1 * sin(t)"'
    result = solve(grazed("2 * algae * (algae > level)", more=f"forcing.level = {source}"), {"step": 0.25})
    time = result.time.values
    level = np.interp(time, knots, 1 + 0.1 * np.sin(knots)) if from_file else 1 + 0.1 * np.sin(time)
    np.testing.assert_allclose(result.algae_mean, np.minimum(level, 0.1 * np.exp(0.5 * time)), rtol=1e-6)
    assert_budget_closes(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("condition", "algae_of_other"),
    [
        ("algae + other > 2", lambda other: 2 - other),
        ("algae / other > 2", lambda other: 2 * other),
        ("algae * algae + other * other > 4", lambda other: np.sqrt(4 - other**2)),
    ],
)
def test_a_threshold_may_be_of_several_states(condition, algae_of_other):
    more = 'pools.other = 1\nprocesses.decay = { rate = "0.05 * other", change = { other = -1 } }'
    result = solve(grazed(f"2 * algae if {condition} else 0", more=more), {"duration": 30})
    time = result.time.values
    right = np.minimum(algae_of_other(np.exp(-0.05 * time)), 0.1 * np.exp(0.5 * time))
    np.testing.assert_allclose(result.algae_mean, right, rtol=1e-6)
    assert_budget_closes(result)


@pytest.mark.slow
def test_basins_in_a_row_overflow_at_once():
    body = """
        dimensions.basin = 6
        pools.water = { over = "basin", initial = 0 }
        pools.sea = 0
        processes.rain = { rate = "1 if t < 8 else 0", change = { "water[1]" = 1 } }
        processes.river = { rate = "3 * (water[6] > 1)", change = { "water[6]" = -1, sea = 1 } }
        [processes.spill]
        over = "basin"
        rate = "(1 + basin) * (water > 1) if basin < 6 else 0"
        change = { water = -1, "water[basin + 1]" = 1 }
    """
    result = solve(body, {"step": 0.5})
    fallen = np.minimum(result.time, 8)
    right = np.clip(fallen - result.basin + 1, 0, 1).transpose(*result.water_mean.dims)
    np.testing.assert_allclose(result.water_mean, right, atol=1e-6)
    np.testing.assert_allclose(result.sea_mean, np.maximum(fallen - 6, 0), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "grazing", ["2 if algae > 1 and eaten < 1 else 0", "2 if algae > 1 and t < 6 + 0.60517018598809 else 0"]
)
def test_another_condition_may_end_the_sliding(grazing):
    end = solve(grazed(grazing)).isel(time=-1, realization=0)
    assert [end.algae, end.eaten] == pytest.approx([math.exp(0.5 * (8 - ARRIVAL)), 1], rel=1e-6)


@pytest.mark.slow
def test_a_pulse_takes_it_off_and_a_later_run_goes_on_from_it():
    more = """
        pools.alarms = 0
        pulses.bloom = { at = 6, change = { algae = 1 } }
        pulses.storm = { at = 8, set = { algae = 0.5 } }
        pulses.alarm = { when = "algae > 1", change = { alarms = 1 } }
    """
    body = grazed(more=more)
    result = solve(body, {"step": 0.25})
    time = result.time.values
    after_bloom = np.maximum(2 * np.exp(-1.5 * (time - 6)), 1)
    after_storm = np.minimum(0.5 * np.exp(0.5 * (time - 8)), 1)
    right = np.select([time < 6, time < 8], [np.minimum(0.1 * np.exp(0.5 * time), 1), after_bloom], after_storm)
    np.testing.assert_allclose(result.algae_mean, right, rtol=1e-6)
    assert result.alarms_mean[-1] == 3

    solve(body, {"step": 0.25}, duration=5, output="first.nc")
    later = solve(body, {"step": 0.25}, duration=5, initial="first.nc")
    for name in ("algae_mean", "eaten_mean", "alarms_mean", "grazing_mean"):
        np.testing.assert_allclose(later[name], result[name].sel(time=later.time), rtol=1e-6)


@pytest.mark.slow
def test_a_guard_at_zero_passes_on_what_flows_in():
    body = """
        pools = { food = 1, eaten = 0 }
        let.feeding = { value = "2 if food > 0 else 0", save = true }
        processes.supply = { rate = "1 if t < 6 else 3", change = { food = 1 } }
        processes.feed = { rate = "feeding", change = { food = -1, eaten = 1 } }
    """
    result = solve(body)
    time = result.time.values
    np.testing.assert_allclose(result.food_mean, np.maximum(1 - time, 0) + np.maximum(time - 6, 0), atol=1e-7)
    assert result.eaten_mean[-1] == pytest.approx(15)
    assert result.feeding_mean[3] == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize("speed", [1e3, 1e8])
def test_a_stiff_model_slides_too(speed):
    more = f"""
        pools.dissolved = 1
        pools.sorbed = 0
        processes.sorption = {{ rate = "{speed} * (dissolved - sorbed)", change = {{ dissolved = -1, sorbed = 1 }} }}
        processes.load = {{ rate = "0.1", change = {{ dissolved = 1 }} }}
    """
    end = solve(grazed(more=more)).isel(time=-1, realization=0)
    assert [end.algae, end.eaten] == pytest.approx([1, 0.5 * (10 - ARRIVAL)], rel=1e-6)
    assert end.sorbed == pytest.approx(1 - 0.025 / speed, rel=1e-6)


@pytest.mark.slow
def test_a_short_release_is_not_stepped_over():
    # Nothing but the held state moves, and the supply passes the demand for a short while in each cycle.
    body = """
        pools.x = 1
        processes.net = { rate = "1.001 + sin(t) - (2 if x > 1 else 0)", change = { x = 1 } }
        measures.peak = { value = "max(x)", after = 20 }
    """
    half_width = math.acos(0.999)
    excess = 2 * (math.sin(half_width) - 0.999 * half_width)
    assert solve(body, {"duration": 30}).peak[0] - 1 == pytest.approx(excess, rel=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Withdrawals from")
@pytest.mark.parametrize(
    "outflows",
    [
        # An empty state passes on what a sliding one brings it.
        [("x * y > k1", "2 * x", "z"), ("y > 0", "2", "z"), ("z > 1 or t > 7", "2", "sink")],
        # One threshold is passed while another holds.
        [("x > k1 and z > 0.5", "2", "y"), ("y > k1", "2", "x"), ("z > y", "2 * z", "sink")],
        # The flow goes round the place where two thresholds meet.
        [("x + z > 2 * k1", "2", "z"), ("floor(y) >= 1", "2 * y", "sink"), ("floor(z) >= 1", "3", "sink")],
        # Three meet.
        [("x / (y + 0.1) > k1", "2 * x", "z"), ("y / (z + 0.1) > k2", "2 * y", "x"), ("floor(z) >= 1", "2", "x")],
    ],
)
def test_thresholds_that_act_on_each_other_are_the_limit_of_short_steps(outflows):
    processes = {"supply": {"rate": "k0 * (1 + sin(t)) / 2", "change": {"x": 1}}}
    for state, onward, (condition, rate, target) in zip("xyz", ["y", "z", "sink"], outflows, strict=True):
        processes[f"{state}_spill"] = {"rate": f"{rate} if {condition} else 0", "change": {state: -1, target: 1}}
        processes[f"{state}_leak"] = {"rate": f"0.2 * {state}", "change": {state: -1, onward: 1}}
    model = {
        "time_unit": "day",
        "duration": 10,
        "save_every": 1,
        "parameters": {name: {"distribution": "uniform(0.2, 2)"} for name in ("k0", "k1", "k2")},
        "pools": {"x": 0.3, "y": 2, "z": 0, "sink": 0},
        "processes": processes,
    }
    ode = seston.run(model, method="ode", seed=1, replicates=24)
    euler = seston.run(model, method="euler", step=2e-6, seed=1, replicates=24)
    for state in "xyz":
        # Where the flow goes round, Euler's error falls only as the root of its step.
        np.testing.assert_allclose(ode[state], euler[state], atol=2 * math.sqrt(2e-6))


def test_a_model_that_only_passes_its_thresholds_needs_no_second_routine(monkeypatch):
    monkeypatch.delattr(integrator, "write_sliding_ode")
    body = """
        pools = { x = { initial = 1, signed = true }, v = { initial = 0, signed = true }, store = 1 }
        processes.move = { rate = "v", change = { x = 1 } }
        processes.pull = { rate = "-2 if x >= 0 else 2", change = { v = 1 } }
        processes.drain = { rate = "(store > 0) * (x > 0)", change = { store = -1 } }
    """
    assert solve(body, {"duration": 8}).x_mean[-1] == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize("operation", [*FUNCTIONS, *"+-*/%", "//", "negate", Curve((0, 0.2, 1), (1, 3, 2), False)])
def test_the_speed_of_a_formula_is_its_derivative(operation):
    two = operation in ("min", "max", *"+-*/%", "//")
    tree = call(operation, *"abc"[: ARGUMENT_COUNTS.get(operation, 2 if two else 1)])
    values = {"a": 0.7, "b": 0.3, "c": 0.9}
    speeds = {"a": 1.0, "b": -2.0, "c": 0.5}

    def at(time):
        return evaluate(tree, {name: values[name] + time * speeds[name] for name in values})

    assert evaluate(speed_of(tree, speeds.get), values) == pytest.approx((at(1e-6) - at(-1e-6)) / 2e-6, abs=1e-7)
