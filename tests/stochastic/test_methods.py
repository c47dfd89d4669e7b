"""What is particular to `exact`, `euler` and `ode`."""

import warnings
from functools import partial

import numpy as np
import pytest
import reference
from scipy import integrate, stats
from support import BIRTH_DEATH, ERROR_RATE, ROOT, assert_mean, cli, model_of, write

import seston
from seston.stochastic.codegen.layout import Layout
from seston.stochastic.codegen.step_code import write_step
from seston.stochastic.jit import routines
from seston.stochastic.jit.sizes import BLOCK, WIDTH


def test_a_hopeless_exact_run_is_refused_with_its_events(tmp_path):
    message = cli("run", "lake", "--method", "exact", "--set", "volume=5e6", code=2).stderr
    assert "e+15 events" in message
    assert "--method poisson" in message
    assert list(tmp_path.iterdir()) == []


def test_a_long_exact_run_is_announced_before_it_starts():
    # Some forty minutes of a core, since the lake's events are dear. Raised, the warning ends the run.
    with pytest.raises(seston.SestonWarning, match=r'e\+11 events in all.*method="poisson"'):
        seston.run("lake", method="exact", replicates=64, seed=1)
    seston.run("lake", method="exact", replicates=64, seed=1, duration=1, parameters={"volume": 0.05, "initial_zoo": 0})


def test_exact_carries_pools_with_each_event_and_never_overdraws():
    body = """
        [populations]
        x = 1
        [pools]
        food = 10.3
        [processes]
        birth = { rate = "50 * x", change = { x = 1, food = -0.5 } }
    """
    result = seston.run(model_of(body), method="exact", replicates=100, seed=1)
    np.testing.assert_allclose(result.food + 0.5 * result.x, 10.8)
    assert (result.x[:, -1] == 21).all()


def test_exact_finds_a_negative_rate_that_was_zero_at_the_steps_start():
    model = model_of(BIRTH_DEATH, step=10)
    with pytest.raises(seston.SimulationError, match="'death' is negative"):
        seston.run(model, method="exact", seed=1, parameters={"start_count": 0, "arrivals": 5, "death": -1e-9})


GRAZING = """
    [parameters]
    size = 8
    [populations]
    prey = "3 * size"
    grazers = "size"
    [pools]
    food = "2.5 * size"
    [processes]
    birth = { rate = "prey * (1 + 0.2 * t)", change = { prey = 1, food = "-0.3 - 0.1 * (prey > 20)" } }
    grazing = { rate = "0.3 * prey * grazers / size", change = { prey = -2, grazers = 1, food = 0.2 } }
    death = { rate = "grazers", change = { grazers = -1, food = 0.4 } }
    [outcomes]
    many = "prey > 3.2 * size"
    passing = "prey == 20"
    hungry = { value = "food < size", after = 2 }
"""


def test_exact_equals_the_direct_method_one_replicate_at_a_time():
    model = model_of(GRAZING, step=2, duration=8)
    result = seston.run(model, method="exact", replicates=40, seed=1)
    for replicate in range(40):
        state, first = reference.gillespie(model, replicate=replicate, seed=1, steps=4)
        assert {name: result[name].values[replicate, -1] for name in state} == pytest.approx(state, abs=1e-12)
        times = {name: result[f"{name}_time"].values[replicate] for name in model.outcomes}
        assert times == pytest.approx(dict.fromkeys(times, np.nan) | first, rel=1e-12, nan_ok=True)
    assert all(result[f"{name}_probability"][-1] > 0 for name in model.outcomes)


def test_sorting_lanes_by_their_rates_changes_no_replicate():
    options = {"method": "exact", "seed": 1, "draw": {"size": "uniform(1, 1000)"}}
    model = model_of(GRAZING, duration=3)
    whole = seston.run(model, replicates=100, **options)
    # A single vector is never sorted.
    parts = [seston.run(model, replicates=5, first_replicate=first, **options) for first in range(0, 100, 5)]
    for name in ("prey", "food", "many_time", "hungry_time"):
        np.testing.assert_array_equal(whole[name], np.concatenate([part[name] for part in parts]))


def test_lanes_are_sorted_only_where_it_pays_and_a_second_call_undoes_it():
    rates = np.random.default_rng(1).integers(0, 100, BLOCK).astype(float)
    block = np.array([rates, np.arange(BLOCK), rates])
    replicates = np.arange(BLOCK, dtype=np.uint64)
    sort = partial(routines.sort_lanes(), block, 2, replicates, block[2], BLOCK, np.zeros(2 * BLOCK))
    assert not sort(50.0 * BLOCK / WIDTH * 2)
    assert sort(100.0)
    order = np.argsort(rates, kind="stable")
    np.testing.assert_array_equal([*block[:2], replicates], [rates[order], order, order])
    assert sort(0.0)
    np.testing.assert_array_equal([*block[:2], replicates], [rates, range(BLOCK), range(BLOCK)])


@pytest.mark.parametrize("condition", ["x == 3", "x >= 3"])
def test_exact_times_outcomes_at_their_event(condition):
    body = f'populations.x = 0\nprocesses.arrive = {{ rate = 2, change = {{ x = 1 }} }}\noutcomes.third = "{condition}"'
    result = seston.run(model_of(body, duration=40, step=20), method="exact", replicates=5000, seed=1)
    assert stats.kstest(result.third_time, stats.gamma(3, scale=0.5).cdf).pvalue > ERROR_RATE


def test_a_model_without_random_processes_has_one_kernel_for_all_stepped_methods():
    model = model_of(pools("p", 1))
    assert write_step(Layout(model, []), events=True) == write_step(Layout(model, []), events=False)
    np.testing.assert_array_equal(seston.run(model, method="exact", replicates=1).p[0], 2.0 ** np.arange(11))


def test_exact_advances_time_and_deterministic_processes_once_a_step():
    body = """
        [populations]
        x = 0
        [pools]
        p = 0
        [processes]
        fill = { rate = 1, change = { p = 1 } }
        arrive = { rate = "p + t", change = { x = 1 } }
    """
    assert_mean(seston.run(model_of(body), method="exact", seed=1).x[:, -1], 2 * sum(range(10)))


def test_euler_is_the_step_with_means_and_one_realization():
    result = seston.run(model_of(BIRTH_DEATH), method="euler", replicates=50)
    np.testing.assert_allclose(result.x, [10 * 0.99 ** np.arange(11)])


def test_ode_agrees_with_the_equations_written_by_hand():
    def slopes(_, state):
        prey, predator = state
        return prey * (1 - 0.0005 * prey - 0.002 * predator), predator * (0.002 * prey - 1)

    result = seston.run(ROOT / "benchmarks/models/predator-prey.toml", method="ode")
    truth = integrate.solve_ivp(slopes, (0, 50), (1000, 300), "Radau", result.elapsed.values, rtol=1e-11, atol=1e-9)
    np.testing.assert_allclose([result.prey_mean, result.predator_mean], truth.y, rtol=1e-6)


def pools(rate, start=0, more=""):
    return f'[pools]\np = {start}\n[processes]\nflow = {{ rate = "{rate}", change = {{ p = 1 }} }}\n{more}'


@pytest.mark.parametrize(
    ("rate", "start", "end"),
    [
        ("100 if 3.2 < t < 4.1 else 0", 0, 90),
        ("floor(t * 2)", 0, 95),
        ("max(0, sin(pi * t))", 0, 10 / np.pi),
        ("-1e6 * (p - 2 - cos(t))", 3, 2 + np.cos(10) + 1e-6 * np.sin(10)),
        ("-1 if t < 6 else 1", 2.5, 4),
        ("-20 * p", 1, np.exp(-200)),
    ],
)
def test_ode_meets_jumps_stiffness_and_empty_pools(rate, start, end):
    result = seston.run(model_of(pools(rate, start)), method="ode")
    assert result.p_mean[-1] == pytest.approx(end, rel=1e-5, abs=0)


def test_ode_locates_an_outcome_between_steps():
    result = seston.run(model_of(pools("p", 1, '[outcomes]\ndoubled = "p > 2"')), method="ode")
    assert result.doubled_time[0] == pytest.approx(np.log(2), rel=1e-7)


def test_ode_reads_a_series_unaveraged():
    write("spike.csv", "day,f\n0,0\n4.4,0\n4.5,30\n4.6,0\n10,0")
    result = seston.run(model_of(pools("f ^ 2", more='[forcing]\nf = { file = "spike.csv" }'), step=5), method="ode")
    assert result.p_mean[-1] == pytest.approx(60)


def test_ode_crosses_a_jump_that_a_state_sets_off_at_any_scale():
    body = """
        parameters = { size = 1, start = 0, level = 1 }
        pools = { warmth = 1000, eggs = "start * size", young = 0 }
        processes.warm = { rate = 1, change = { warmth = 1 } }
        processes.lay = { rate = "size if warmth > 1000 + level else 0", change = { eggs = 1 } }
        processes.hatch = { rate = "eggs", change = { eggs = -1, young = 1 } }
    """
    model = model_of(body)
    generator = np.random.default_rng(1)
    for size in 10.0 ** np.arange(-6, 22, 3):
        for start in (0, 1e-40):
            level = generator.uniform(0.01, 9)
            end = seston.run(model, method="ode", parameters={"size": size, "start": start, "level": level})
            eggs = -np.expm1(level - 10)
            assert end.eggs_mean[-1] / size == pytest.approx(eggs, rel=1e-7)
            assert end.young_mean[-1] / size == pytest.approx(10 - level - eggs, rel=1e-7)


@pytest.mark.parametrize("rate", ["p ^ 2", "1 / (1.00001 - t) ^ 2", "1 / abs(1.00001 - t)"])
def test_ode_explains_a_blow_up(rate):
    with pytest.raises(seston.SimulationError, match=r"day (1\b|0\.9999|1\.0000)"):
        seston.run(model_of(pools(rate, 1)), method="ode")


@pytest.mark.parametrize("method", ["exact", "poisson"])
@pytest.mark.parametrize(("held", "events"), [(0.3, 3), (0.7, 7), (0.39, 3)])
def test_rounding_does_not_cost_a_pool_its_last_event(method, held, events):
    body = """
        parameters.held = 1
        pools.food = "held"
        populations.x = 0
        processes.eat = { rate = 100, change = { x = 1, food = -0.1 } }
    """
    with warnings.catch_warnings(action="ignore"):
        result = seston.run(model_of(body), method=method, parameters={"held": held}, replicates=8, seed=1)
    assert (result.x[:, -1] == events).all()
    assert result.food.min() >= 0


def test_a_fault_under_ode_names_the_state_that_caused_it():
    body = "pools.x = 1\npools.y = 0\nprocesses.a = { rate = 1, change = { x = 1 } }\n"
    with pytest.raises(seston.SimulationError) as caught:
        seston.run(model_of(body + 'processes.b = { rate = "sqrt(3 - x) + y", change = { y = 1 } }'), method="ode")
    assert "x = 3" in str(caught.value)
    assert "= nan" not in str(caught.value)
