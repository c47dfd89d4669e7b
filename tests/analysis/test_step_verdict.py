import pytest
from support import cli, model_file, model_of

import seston

GROWTH = 'parameters.g = 0.7\npopulations.x = 100000\nprocesses.b = { rate = "abs(g) * x", change = { x = 1 } }'
DECAY = 'populations.x = 10\nprocesses.d = { rate = "0.3 * x", change = { x = -1 } }'


@pytest.mark.parametrize("keep", [None, 0])
def test_runs_that_share_their_draws_are_compared_in_pairs(keep):
    model = model_of(GROWTH, step=0.1, save_every=1)
    options = {"draw": {"g": "normal(0.7, 0.15)"}, "seed": 1}
    check = seston.compare(model, keep=keep, **options)["step_check"]
    changes = (seston.run(model, step=0.05, **options).x - seston.run(model, **options).x)[:, -1]
    assert check["states"]["x"]["final_error"] == pytest.approx(float(changes.std(ddof=1)) / len(changes) ** 0.5)
    assert check["states"]["x"]["significant"]
    assert check["verdict"] == "too long"


def test_the_error_of_eulers_method_counts_however_few_the_replicates():
    check = seston.compare(model_of(DECAY, step=0.5), replicates=20, seed=1)["step_check"]
    assert (check["verdict"], check["moves"], check["deterministic"]) == ("too long", True, ["x"])


def test_too_few_replicates_cannot_tell_and_the_suggested_number_can():
    model = model_of(DECAY, step=0.01, save_every=1)
    check = seston.compare(model, replicates=50, seed=1)["step_check"]
    assert (check["verdict"], check["moves"]) == ("cannot tell", False)
    enough = seston.compare(model, replicates=check["suggested_replicates"], seed=1)["step_check"]
    assert enough["verdict"] == "short enough"


def test_the_words_and_the_headings():
    text = cli("compare", model_file(DECAY, step=0.01, save_every=1), "--replicates", 50, "--seed", 1).stdout
    assert all(words in text for words in ("cannot tell", "Final euler", "Final ode", "Largest error of step"))
