"""A time that a model names is honoured by every method, wherever the steps and the saves fall."""

import math

import numpy as np
import pytest
from support import METHODS, assert_mean, assert_share, model_of

import seston
from seston import InputError, SestonWarning

CLOCKS = ["euler", "ode"]
COUNTER = "populations.x = {{ initial = 0, extinction = false }}\npulses.p = {{ {}, change = {{ x = 1 }} }}\n"


def integral(rate, more="", *, method="euler", settings=None, **options):
    body = f'pools.x = 0\nprocesses.p = {{ rate = "{rate}", change = {{ x = 1 }} }}\n{more}'
    return seston.run(model_of(body, **{"step": 1, "duration": 30} | (settings or {})), method=method, **options)


@pytest.mark.parametrize(
    ("rate", "right"),
    [
        ("24 if t % 1 < 14 / 24 else 0", 420),
        ("t <= 6", 6),
        ("t > 6", 24),
        ("2.5 <= t < 2.6", 0.1),
        ("0.3 < day_of_year % 1 < 0.35", 1.5),
        ("floor(t / 0.7) % 2", 21 * 0.7),
        ("ceil(t)", 465),
        ("abs(t - 3.21) < 0.001", 0.002),
        ("round(t / 10)", 45),
        ("1 + sign(t - 7.25)", 45.5),
        ("season(t)", 3 * (1 * 2.5 + 3 * 7.5)),
    ],
)
def test_a_rate_that_only_jumps_is_integrated_exactly(rate, right):
    table = 'tables.season = { x = [0, 2.5], y = [1, 3], period = 10, interpolation = "hold" }'
    for method, step in [("euler", 1 / 24), ("euler", 0.1), ("euler", 0.3), ("euler", 15), ("ode", 15)]:
        result = integral(rate, table, method=method, settings={"step": step})
        assert result.x_mean[-1] == pytest.approx(right, rel=1e-9), (method, step)


def test_a_light_cycle_on_the_boundaries_is_not_decided_by_rounding():
    more = 'parameters.hours = 14\nforcing.light = "1 if t % 1 < hours / 24 else 0"'
    result = integral("24 * light", more, settings={"step": "1 hour"}, vary={"hours": [8, 10, 14, 16]})
    assert result.x_mean[:, -1].values == pytest.approx([240, 300, 420, 480], rel=1e-12)


@pytest.mark.parametrize(("rate", "right"), [("sin(2 * pi * t) > 0", 15), ("cos(2 * pi * day_of_year) >= 0.5", 10)])
def test_nor_is_a_threshold_on_a_curve(rate, right):
    assert integral(rate, settings={"step": "1 hour"}).x_mean[-1] == pytest.approx(right, rel=1e-12)


@pytest.mark.parametrize("method", CLOCKS)
def test_a_saved_formula_has_its_value_at_the_instant(method):
    lets = {"late": "t > 0.3", "from_now": "t >= 0.3", "tenths": "floor(t / 0.1)", "phase": "t % 0.3"}
    more = "\n".join(f'let.{name} = {{ value = "{value}", save = true }}' for name, value in lets.items())
    result = integral("1", more, method=method, settings={"step": 0.1, "duration": 3})
    tenths = np.arange(31)
    assert result.late_mean.values.tolist() == (tenths > 3).tolist()
    assert result.from_now_mean.values.tolist() == (tenths >= 3).tolist()
    assert result.tenths_mean.values.tolist() == tenths.tolist()
    assert result.phase_mean.values == pytest.approx(tenths % 3 / 10, abs=1e-12)


@pytest.mark.parametrize("method", CLOCKS)
@pytest.mark.parametrize(
    ("rate", "right"),
    [
        ("sqrt(t - 10 / 3) if t >= 10 / 3 else 0", 2 / 3 * (80 / 3) ** 1.5),
        ("t ** -0.25 if t > 0 else 0", 30**0.75 / 0.75),
    ],
)
def test_a_guard_still_protects_its_formula(method, rate, right):
    assert integral(rate, method=method, settings={"step": 0.1}).x_mean[-1] == pytest.approx(right, rel=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_conditions_on_time_are_met_at_their_own_time(method):
    body = """
        populations.x = { initial = 0, extinction = false }
        pulses.weekly = { when = "t % 0.7 == 0", change = { x = 1 } }
        pulses.once = { when = "t > 2.25", change = { x = 100 } }
        outcomes = { stocked = "x > 100", instant = "t == 4.5", late = { value = "x > 0", after = 3.3 } }
    """
    result = seston.run(model_of(body, step=5, duration=10), method=method, replicates=2, seed=1)
    assert result.x_mean.values.tolist() == [1, 108, 115]
    assert [float(result[f"{name}_time"][0]) for name in ("stocked", "instant", "late")] == [2.25, 4.5, 3.3]


@pytest.mark.parametrize("save_every", [None, 10])
def test_exact_needs_no_step_for_an_after_or_a_trigger(save_every):
    body = """
        populations = { x = 1, y = { initial = 0, extinction = false } }
        processes = { a = { rate = "0.3 * x", change = { x = -1 } }, b = { rate = "0.2 * y", change = { y = -1 } } }
        pulses.stock = { when = "t >= 12", change = { y = 1000 } }
        outcomes.alive = { value = "x >= 1", after = 2.5 }
    """
    model = model_of(body, step=None, duration=20)
    result = seston.run(model, method="exact", save_every=save_every, replicates=4000, seed=1)
    assert_share(np.isfinite(result.alive_time.values), math.exp(-0.75))
    assert_mean(result.y[:, -1].values, 1000 * math.exp(-1.6))


def test_exact_finds_a_condition_of_time_and_state_whatever_is_saved():
    body = 'populations.x = 7\nprocesses.p = { rate = "0 * x", change = { x = 1 } }\noutcomes.passed = "2 * t > x"'
    result = seston.run(model_of(body, step=None, duration=20), method="exact", save_every=10, replicates=2, seed=1)
    assert result.passed_time[0] == pytest.approx(3.5, abs=20 / 10_000 * 1.01)
    assert result.time.values.tolist() == [0, 10, 20]


@pytest.mark.parametrize("method", CLOCKS)
def test_firings_at_one_time_follow_each_other(method):
    body = """
        parameters.second = 10
        pools = { x = 0, y = 8 }
        pulses.p = { at = [10, "second"], change = { x = 100, y = "-y / 2" } }
    """
    result = seston.run(model_of(body, duration=12), method=method)
    assert (result.x_mean[-1], result.y_mean[-1]) == (200, 2)


def test_times_can_be_varied():
    body = "parameters = { gap = 7, last = 30 }\n" + COUNTER.format('every = "gap", until = "last"')
    result = seston.run(model_of(body, step=0.5, duration=30), vary={"gap": [7, 14], "last": [20, 30]}, replicates=2)
    assert result.x_mean[..., -1].values.tolist() == [[2, 4], [1, 2]]


@pytest.mark.parametrize("method", ["poisson", "exact", "ode"])
def test_a_replicate_with_drawn_times_is_the_run_with_those_values(method):
    body = """
        parameters = { gap = 2, onset = 3 }
        forcing.food = { default = 5, noise = { sd = 0.2, kind = "relative", correlation_time = "gap" } }
        populations.x = 20
        processes.arrive = { rate = "food * (t > onset)", change = { x = 1 } }
        transfers.thin = { from = "x", probability = 0.2, at = "onset / 2", every = "gap", until = "onset + 5" }
        outcomes.many = { value = "x > 5", after = "onset + gap" }
    """.replace("sd = 0.2", "sd = 0" if method == "ode" else "sd = 0.2")
    model = model_of(body, step=1, duration=10)
    draw = {"gap": "uniform(1, 3)", "onset": "uniform(1, 4)"}
    drawn = seston.run(model, method=method, draw=draw, replicates=4, seed=1)
    for n in range(4):
        values = {name: float(drawn[name][n]) for name in draw}
        alone = seston.run(model, method=method, parameters=values, replicates=1, first_replicate=n, seed=1)
        assert alone.x[0].values == pytest.approx(drawn.x[n].values, rel=1e-9)
        assert drawn.many_time[n] == pytest.approx(sum(values.values()), rel=1e-11)


def test_lengths_that_shape_a_run_take_one_value():
    body = """
        parameters = { days = 2, tick = 0.5 }
        populations.adults = { initial = 0, extinction = false }
        conveyors.eggs = { transit = "days", every = "tick", to = "adults", extinction = false }
        pulses.lay = { at = 0, change = { eggs = 5 } }
        outcomes.hatched = "adults > 0"
    """
    model = model_of(body, step="tick / 2", duration="2 * days")
    result = seston.run(model, parameters={"days": 3.5}, method="euler")
    assert (result.hatched_time[0], result.time[1], result.time[-1]) == (3.5, 0.25, 7)
    for option in ({"vary": {"days": [1, 2]}}, {"draw": {"days": "uniform(1, 2)"}}):
        with pytest.raises(InputError, match="takes one value in a run"):
            seston.run(model, **option)


@pytest.mark.parametrize(("gap", "message"), [(0, "must be more than zero"), (1e-9, "limit of 10,000,000 firings")])
def test_a_bad_interval_is_refused(gap, message):
    with pytest.raises(InputError, match=message):
        seston.run(model_of("parameters.gap = 1\n" + COUNTER.format('every = "gap"')), vary={"gap": [1, gap]})


GROWING = 'parameters.r = 2\npools.x = 1\nprocesses.g = {rate = "r", change = {x = 1}}\n'
# A random process, so that the random methods have events to take.
DYING = 'populations.n = 50\nprocesses.d = {rate = "0.1 * n", change = {n = -1}}\n'


@pytest.mark.parametrize("method", METHODS)
def test_a_peak_sees_an_instant_that_the_model_names(method):
    measures = """
[measures]
at_five = "max(x if t == 5 else 0)"
up_to_five = "max(x if t <= 5 else 0)"
within_a_step = "min(x if t == 2.25 else 100)"
when = "peak_time(t == 7)"
last = "final(x if t == 10 else 0)"
opening = { value = "max(x if t == 5 else 0)", after = 5 }
closing = { value = "max(x if t == 5 else 0)", before = 5 }
"""
    model = model_of(GROWING + DYING + measures, step=1, duration=10)
    result = seston.run(model, method=method, replicates=3, seed=1)
    right = {"at_five": 11, "up_to_five": 11, "within_a_step": 5.5, "when": 7, "last": 21, "opening": 11, "closing": 0}
    for name, value in right.items():
        np.testing.assert_allclose(result[name], value, rtol=1e-7, err_msg=name)


def test_a_response_can_be_the_value_at_one_time():
    findings = seston.sensitivity(model_of(GROWING), response="max(x if t == 5 else 0)", factors="r")
    assert findings["centre"] == pytest.approx(11)


def test_an_equality_of_time_in_a_sum_warns():
    unseen = "an equality of time holds for one instant only, so it adds nothing"
    with pytest.warns(SestonWarning, match=f"measures.all.*{unseen}"):
        seston.run(model_of(GROWING + 'measures.all = "mean(x if t == 5 else 0)"'), method="ode")
    with pytest.warns(SestonWarning, match=f"`response`.*{unseen}"):
        seston.sensitivity(model_of(GROWING), response="mean(x if t % 3 == 0 else r)", factors="r", method="ode")


def test_an_equality_of_time_in_a_rate_lasts_a_step_and_warns():
    with pytest.warns(SestonWarning, match=r"processes.p.rate.*for one instant.*pulse"):
        assert integral("t % 7 == 0", settings={"step": 0.5}).x_mean[-1] == 2.5
