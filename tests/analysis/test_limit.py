"""`limit`, against closed forms."""

import numpy as np
import pytest
from scipy import stats
from support import ERROR_RATE, cli, cli_json, model_file, model_of

import seston

# In ten days there is an arrival with probability 1 - exp(-10 * load).
ARRIVALS = """
    [parameters]
    load = 0.02
    [populations]
    x = { initial = 0, extinction = false }
    [processes]
    arrival = { rate = "load", change = { x = 1 } }
    [outcomes]
    invaded = "x > 0"
    spared = { value = "x == 0", after = 10 }
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("outcome", "truth", "side"), [("invaded", -np.log(0.9) / 10, "below"), ("spared", -np.log(0.1) / 10, "above")]
)
def test_the_interval_covers_the_closed_form(outcome, truth, side):
    model = model_of(ARRIVALS)
    keywords = {"risk": "10%", "range": {"load": (1e-3, 0.5)}, "precision": "8%"}
    answers = [seston.limit(model, outcome=outcome, seed=seed, **keywords) for seed in range(150)]
    covered = sum(answer["lower"] <= truth <= answer["upper"] for answer in answers)
    print(outcome, covered / 150)
    assert stats.binomtest(covered, 150, 0.95).pvalue > ERROR_RATE
    assert {answer["safe_side"] for answer in answers} == {side}
    assert all(answer["upper"] - answer["lower"] <= 0.16 * answer["value"] for answer in answers)


def test_the_command_says_how_far_and_plots_it():
    question = ("--outcome", "invaded", "--risk", "50%", "--range", "load=0:0.3")
    arguments = ("limit", model_file(ARRIVALS), *question, "--seed", 1)
    findings = cli_json(*arguments, "--plot", "a.png")
    assert findings["value"] == pytest.approx(np.log(2) / 10, rel=0.05) and findings["replicates"] > 5000
    assert findings == cli_json(*arguments, "--workers", 1) and "load must be below 0.0" in cli(*arguments).stdout
    assert "give more --replicates" in cli(*arguments, "--replicates", 300).stderr


def test_a_risk_that_is_never_crossed_or_crossed_twice_is_said():
    with pytest.warns(seston.SestonWarning, match="never crosses 10%. It stays above"):
        findings = seston.limit(model_file(ARRIVALS), outcome="invaded", risk=0.1, ranges={"load": (0.1, 1)}, seed=1)
    assert (findings["value"], findings["safe_side"], findings["crossings"]) == (None, None, [])
    assert findings["warnings"][0].endswith("Widen `ranges`, or try another parameter.")
    bent = model_file(ARRIVALS.replace('"load", change', '"(load - 1) ** 2", change'))
    with pytest.warns(seston.SestonWarning, match="crosses 50% twice"):
        findings = seston.limit(bent, outcome="invaded", risk=0.5, range={"load": (0, 2)}, seed=1)
    assert [crossing["safe_side"] for crossing in findings["crossings"]] == ["above", "below"]
    assert [crossing["value"] for crossing in findings["crossings"]] == pytest.approx(
        1 + np.sqrt(np.log(2) / 10) * np.array([-1, 1]), abs=0.04
    )
    with pytest.warns(seston.SestonWarning, match="too close to 10% to tell"):
        seston.limit(
            model_file(ARRIVALS), outcome="invaded", risk=0.1, range={"load": (0.0105, 0.1)}, seed=1, replicates=2000
        )


@pytest.mark.parametrize("method", ["euler", "ode"])
def test_a_deterministic_model_has_a_sharp_limit(method):
    model = model_file(ARRIVALS.replace('"x > 0"', '"x > 3"'))
    findings = seston.limit(model, outcome="invaded", risk=0.1, range={"load": (0, 1)}, method=method)
    assert findings["lower"] <= 0.3 <= findings["upper"] < findings["lower"] + 1e-3 and findings["replicates"] == 1


def test_an_outcome_that_is_per_year_is_judged_by_its_worst_year():
    body = ARRIVALS.replace('"load", change', '"load * (2 if 365 <= t < 730 else 1)", change').replace(
        '"x > 0"', '{ value = "x > 0", per = "year" }'
    )
    model = model_file(body + "[pulses]\nwinter = { every = 365, set = { x = 0 } }", duration=1095, step=5)
    findings = seston.limit(model, outcome="invaded", risk=0.3, range={"load": (0, 0.002)}, seed=1)
    assert findings["per_year"] and findings["value"] == pytest.approx(-np.log(0.7) / 730, rel=0.05)
