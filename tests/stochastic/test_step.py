"""The five step rules."""

import numpy as np
import pytest
import reference
from support import BIRTH_DEATH, assert_mean, assert_same_data, assert_share, model_file, model_of, outside

import seston

cuts_expected = pytest.mark.filterwarnings("ignore:Withdrawals from")
# These tests overdraw on purpose.
pytestmark = pytest.mark.filterwarnings("ignore:.*asked for more of")


def assert_agrees(model, steps, **options):
    result = seston.run(model, duration=steps * float(model.step), save_every=float(model.step), seed=3, **options)
    paths, first = reference.simulate(model, steps=steps, seed=3, **options | {"replicates": len(result.realization)})
    for name, expected in paths.items():
        if model.states[name].population and options.get("method") != "euler":
            np.testing.assert_array_equal(result[name], expected)
        np.testing.assert_allclose(result[name], expected, rtol=1e-11, atol=1e-14 * np.abs(expected).max())
    for name, expected in first.items():
        np.testing.assert_array_equal(result[f"{name}_time"], expected)
    return result


@pytest.mark.parametrize("method", ["poisson", "normal", "euler"])
@pytest.mark.parametrize("volume", [1e-3, 1, 1e3])
def test_the_kernel_agrees_with_the_plain_step_on_the_lake(method, volume):
    parameters = {"volume": volume, "bloom_level": 0.41, "initial_zoo": max(5, 1 / volume), "flushing_rate": 1e-4}
    assert_agrees(seston.load("lake"), 60, replicates=35, method=method, parameters=parameters)


@pytest.mark.parametrize("name", ["lake-benchmark", "predator-prey"])
def test_the_kernel_agrees_with_the_plain_step_on_the_benchmarks(name):
    assert_agrees(seston.load(outside(f"models/{name}.toml")), 50, replicates=5)


@cuts_expected
@pytest.mark.parametrize("seed", range(4))
def test_random_models_that_overdraw_their_pools_agree_with_the_plain_step(seed):
    random = np.random.default_rng(seed)
    lines = ["[populations]", "x = 5", "[pools]", "a = 9", "b = 2.5", "c = 0", "s = { initial = -1, signed = true }"]
    lines.append("[processes]")
    for number in range(6):
        source, other, sink = random.permutation(list("abcs"))[:3]
        k = random.uniform(0.3, 3, 4)
        rate = f"{k[0]} * (1 + sqrt(x))" if number < 3 else f"{k[0]} * cos(t + {number})"
        change = f'{source} = {-k[1]}, {other} = "{k[2]} * sin({number} - t)", {sink} = {k[3]}'
        if number < 3:
            change += ", x = 1"
        lines.append(f'p{number} = {{ rate = "{rate}", change = {{ {change} }} }}')
    result = assert_agrees(model_of("\n".join(lines)), 12, replicates=20)
    assert sum(result[f"{name}_cuts"].sum() for name in "abc") > 0
    assert min(result[name].min() for name in "abc") >= 0


CONTEST = """
    [parameters]
    first = 300
    second = 100
    [populations]
    prey = 7
    eaten = 0
    sunk = 0
    [processes]
    eating = { rate = "first", change = { prey = -1, eaten = 1 } }
    sinking = { rate = "second", change = { prey = -1, sunk = 1 } }
"""


@pytest.mark.parametrize("rates", [(300, 100), (100, 300), (200, 200)])
def test_contested_individuals_are_all_taken_and_shared_in_proportion(rates):
    with pytest.warns(seston.SestonWarning, match="'prey' were cut back in 100.0% of the steps.*too long"):
        parameters = dict(zip(("first", "second"), rates, strict=True))
        end = seston.run(model_of(CONTEST, duration=1), replicates=20_000, seed=1, parameters=parameters).isel(time=1)
    assert (end.prey == 0).all()
    assert (end.eaten + end.sunk == 7).all()
    assert (end.prey_cuts == 1).all()
    assert_mean(end.eaten, 7 * rates[0] / 400)


@cuts_expected
def test_the_last_individual_goes_to_either_process_alike():
    model = model_of(CONTEST.replace("prey = 7", "prey = 1"), duration=1)
    result = seston.run(model, replicates=20_000, seed=2, parameters={"first": 3, "second": 3}).isel(time=1)
    assert_share(result.eaten[result.prey == 0] == 1, 0.5)


@cuts_expected
def test_a_process_short_of_two_states_takes_the_smaller_share_and_gains_do_not_count():
    model = model_of("""
        [pools]
        a = 5
        b = 2
        c = 0
        [processes]
        join = { rate = 10, change = { a = -1, b = -1, c = 2 } }
        supply = { rate = 100, change = { b = 1 } }
    """)
    step = seston.run(model, method="euler").isel(realization=0, time=1)
    assert (step.a, step.b, step.c) == (3, 100, 4)


@cuts_expected
def test_counts_limited_by_a_pool_round_down():
    model = model_of("""
        [populations]
        cells = 0
        [pools]
        food = 10
        [processes]
        birth = { rate = 1000, change = { cells = 1, food = -3 } }
    """)
    end = seston.run(model, replicates=50, seed=1).isel(time=-1)
    assert (end.cells == 3).all()
    assert np.allclose(end.food, 1)


def test_outcomes_are_tested_at_the_start_and_between_saves():
    model = model_of(
        """
        [pools]
        x = 0
        [processes]
        rise = { rate = 1, change = { x = 1 } }
        [outcomes]
        at_once = "x == 0"
        in_passing = "x == 3"
        at_the_end = "x >= 10"
        never = "x > 10"
        late = { value = "x > 1", after = "1 week" }
        """,
        save_every=5,
    )
    result = seston.run(model, replicates=1)
    times = [result[f"{name}_time"].item() for name in model.outcomes]
    np.testing.assert_array_equal(times, [0, 3, 10, np.nan, 7])
    assert result.in_passing_probability.values.tolist() == [0, 1, 1]


def test_extinction_needs_a_population_to_have_been_there():
    model = model_of(BIRTH_DEATH, duration=30)
    result = seston.run(model, replicates=500, seed=1, parameters={"start_count": 0, "arrivals": 0.1, "birth": 0})
    x = result.x.values
    gone = (x == 0) & (np.maximum.accumulate(x, axis=1) > 0)
    assert 0.1 < gone.any(axis=1).mean() < 0.9
    np.testing.assert_array_equal(result.x_extinction_time, np.where(gone.any(axis=1), gone.argmax(axis=1), np.nan))


def test_extinction_can_be_redefined_or_switched_off():
    stages = '[populations]\nx = 5\neggs = { initial = 3, extinction = false }\n[outcomes]\nx_extinction = "x < 9"'
    result = seston.run(model_of(stages), replicates=1)
    assert result.x_extinction_time == 0
    assert "eggs_extinction_time" not in result


def test_a_last_short_step_ends_at_the_duration():
    model = model_of("[pools]\nx = 0\n[processes]\nrise = { rate = 1, change = { x = 1 } }", step=0.1, duration=1.25)
    result = seston.run(model, replicates=1, save_every=0.3)
    assert result.elapsed.values.tolist() == [0, 0.3, 0.6, 0.9, 1.2, 1.25]
    np.testing.assert_allclose(result.x[0], result.elapsed)


def test_a_replicate_depends_on_the_seed_and_its_index_alone():
    options = {"seed": 5, "duration": "20 days"}
    whole = seston.run("lake", replicates=700, workers=1, **options)
    assert_same_data(whole, seston.run("lake", replicates=700, workers=3, **options))
    assert_same_data(whole, seston.run("lake", replicates=700, output="lake.nc", **options))
    part = seston.run("lake", replicates=3, first_replicate=333, save_every=6, **options)
    np.testing.assert_array_equal(part.nutrient[:, ::4], whole.nutrient[333:336])
    assert (seston.run("lake", replicates=700, **options | {"seed": 6}).phyto[:, -1] != whole.phyto[:, -1]).mean() > 0.9


def test_adding_or_reordering_processes_leaves_the_others_numbers_alone():
    head, birth, death = BIRTH_DEATH.rstrip().rsplit("\n", 2)
    head = head.replace("[populations]", "[populations]\n    a = 0")
    other = "\n".join([head, '    arrival = { rate = "3", change = { a = 1 } }', death, birth])
    first, second = (seston.run(model_of(text), replicates=100, seed=1) for text in (BIRTH_DEATH, other))
    np.testing.assert_array_equal(first.x, second.x)


def test_seeded_results_belong_to_their_stream_version():
    # If this fails, raise STREAM_VERSION and write the new counts here.
    result = seston.run(model_of(BIRTH_DEATH), replicates=6, seed=1, parameters={"start_count": 1000})
    assert (result.stream_version, result.x[:, -1].values.tolist()) == (1, [862, 862, 882, 935, 886, 980])


FAULTY = """
    [parameters]
    k = 0
    [populations]
    x = 10
    [pools]
    p = 1
    [processes.odd]
    rate = "1 if t < 3 else (-2 if k == 0 else 0 / 0 if k == 1 else 1 / 0 if k == 2 else 50)"
    change = { x = 1, p = "1 if k != 3 or t < 3 else log(-1)" }
    [processes.boom]
    rate = "1e308 * (k == 4 and t >= 2)"
    change = { p = 1 }
"""


@pytest.mark.parametrize("method", ["poisson", "normal", "exact", "euler"])
@pytest.mark.parametrize(
    ("case", "cause"),
    [
        (0, r"line 12 \(processes.odd.rate\): the rate of process 'odd' is negative \(-2\)"),
        (1, "the rate of process 'odd' is NaN .*"),
        (2, "the rate of process 'odd' is infinite .*"),
        (3, "the change that process 'odd' makes to 'p' is NaN .*"),
        (4, "process 'boom' makes 'p' overflow"),
    ],
)
def test_a_fault_names_process_time_replicate_and_state_and_leaves_no_file(tmp_path, method, case, cause):
    path = model_file(FAULTY)
    with pytest.raises(seston.SimulationError, match=cause + r" at day 3, in replicate 0, with x = \d+, p = "):
        seston.run(path, replicates=200, seed=1, method=method, parameters={"k": case}, output="out.nc")
    assert [file.name for file in tmp_path.iterdir()] == [path]
