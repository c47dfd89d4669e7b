import numpy as np
import pytest
import xarray
from support import BIRTH_DEATH, assert_same_data, cli, cli_json, model_file, model_of

import seston

# Three independent parts, with variances at time t of 4t, of 9 throughout, and of 16.
THREE_NOISES = """
    [parameters]
    k = { distribution = "normal(5, 4)" }
    [forcing]
    f = { default = 0, noise = { sd = 3, correlation_time = 1 } }
    [populations]
    x = 0
    [let]
    all = { value = "x + f + k", save = true }
    [processes]
    arrive = { rate = 4, change = { x = 1 } }
"""


def test_the_error_of_the_step_is_told_apart_from_the_effect_of_noise():
    model = model_of(BIRTH_DEATH + '[let]\nsquare = { value = "x * x", save = true }')
    findings = seston.compare(model, parameters={"birth": 0.1, "death": 0, "start_count": 2}, replicates=20_000, seed=1)
    x = findings["states"]["x"]
    square = findings["states"]["square"]
    assert x["step_error"]["final"] == pytest.approx(2 * (1.1**10 - np.e)) and x["step_error"]["final_error"] == 0
    variance = 2 * 1.1**9 * (1.1**10 - 1)
    assert x["noise_effect"]["final_error"] == pytest.approx(np.sqrt(variance / 20_000), rel=0.05)
    assert not x["noise_effect"]["significant"] and square["noise_effect"]["significant"]
    assert abs(square["noise_effect"]["final"] - variance) < 4 * square["noise_effect"]["final_error"]


def test_each_kind_of_noise_gets_its_share_of_the_spread():
    state = seston.compare(model_of(THREE_NOISES), seed=1)["states"]["all"]
    shares = {kind: spread["share"] for kind, spread in state["spread"].items()}
    assert shares == pytest.approx({"demographic": 20 / 45, "weather": 9 / 45, "parameters": 16 / 45}, abs=0.06)
    assert state["final"]["euler"] == pytest.approx(45)


def test_a_long_step_is_caught_and_the_suggested_one_passes():
    model = model_of(BIRTH_DEATH)
    options = {"parameters": {"birth": 0.4}, "seed": 1, "save_every": 1}
    check = seston.compare(model, **options)["step_check"]
    assert check["moves"] and check["moved"] == ["x"]
    assert not seston.compare(model, step=check["suggested_step"], **options)["step_check"]["moves"]


def test_the_command_reports_in_a_table_as_json_and_in_a_file():
    model = model_file(BIRTH_DEATH, step=0.1)
    findings = cli_json("compare", model, "--seed", 1, "--vary", "death=0,0.3")
    assert [scenario["outcomes"]["x_extinction"]["missed"] for scenario in findings["scenarios"]] == [False, True]
    assert findings["seconds"].keys() == {"ensemble", "euler", "ode"}
    with xarray.open_datatree(findings["output"]) as file:
        assert_same_data(file.to_dataset(), seston.run(model, seed=1, vary={"death": [0, 0.3]}))
        assert file["seston/x_ode"].sel(death=0)[-1] == pytest.approx(10 * np.e)
    text = cli("compare", model, "--resume", "--vary", "death=0,0.3").stdout
    assert "With death=0.3" in text and "step of 0.1 days" in text and "Time taken" in text


def test_a_deterministic_run_that_fails_does_not_lose_the_rest():
    body = '[populations]\nx = 1\n[processes]\ndie = { rate = "x * (2 * x - 1) * 0.9", change = { x = -1 } }'
    with pytest.warns(seston.SestonWarning) as caught:
        findings = seston.compare(model_of(body), method="exact", seed=1)
    assert "without the run 'euler" in str(caught[0].message)
    assert findings["states"]["x"]["final"]["euler"] is None and findings["outcomes"]["x_extinction"]["missed"]


def test_under_exact_the_steps_error_is_not_taken_for_noise():
    model = model_of(BIRTH_DEATH, duration=4)
    state = seston.compare(model, method="exact", parameters={"birth": 0, "death": 0.5}, seed=1)["states"]["x"]
    # The mean of a linear process is the differential equation's.
    assert state["step_error"]["significant"] and not state["noise_effect"]["significant"]


def test_one_replicate_proves_nothing():
    findings = seston.compare(model_of(BIRTH_DEATH), replicates=1, seed=1)
    effect = findings["states"]["x"]["noise_effect"]
    assert findings["step_check"] is None and effect["largest_error"] is None and not effect["significant"]
