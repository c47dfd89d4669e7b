"""What is particular to `exact`, `euler` and `ode`."""

import numpy as np
import pytest
from scipy import integrate, stats
from support import BIRTH_DEATH, ERROR_RATE, ROOT, assert_mean, cli, model_of, write

import seston


def test_a_hopeless_exact_run_is_refused_with_its_events(tmp_path):
    message = cli("run", "lake", "--method", "exact", "--set", "volume=5e6", code=2).stderr
    assert "e+15 events" in message and "--method poisson" in message
    assert list(tmp_path.iterdir()) == []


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


def test_exact_times_outcomes_at_their_event():
    body = '[populations]\nx = 0\n[processes]\narrive = { rate = 2, change = { x = 1 } }\n[outcomes]\nthird = "x == 3"'
    result = seston.run(model_of(body, duration=40, step=20), method="exact", replicates=5000, seed=1)
    assert stats.kstest(result.third_time, stats.gamma(3, scale=0.5).cdf).pvalue > ERROR_RATE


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


def test_ode_explains_a_blow_up():
    with pytest.raises(seston.SimulationError, match=r"day (1\b|0\.9999|1\.0000)"):
        seston.run(model_of(pools("p ^ 2", 1)), method="ode")
