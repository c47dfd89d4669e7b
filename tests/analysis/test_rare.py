import numpy as np
import pytest
from scipy import stats
from support import BIRTH_DEATH, ERROR_RATE, cli, cli_json, model_file, model_of, slow

import seston

WIDEN = stats.norm.isf(ERROR_RATE / 2) / 1.96


def extinction(birth, death, start_count, days):
    growth = np.exp((birth - death) * days)
    return (death * (growth - 1) / (birth * growth - death)) ** start_count


def assert_agrees(findings, truth, truth_error=0):
    error = np.hypot(np.log(findings["upper"] / findings["probability"]), 1.96 * truth_error)
    assert abs(np.log(findings["probability"] / truth)) < WIDEN * error, (findings["probability"], truth)


@pytest.mark.parametrize(("birth", "death", "start_count", "days"), [(1, 0.5, 30, 30), slow(0.1, 0.11, 40, 12)])
def test_one_in_a_billion_within_a_quarter(birth, death, start_count, days):
    settings = ("--set", f"{birth=}", "--set", f"{death=}", "--set", f"{start_count=}")
    flags = ("--outcome", "x_extinction", "--method", "exact", "--seed", 1, "--plot", "rare.png")
    findings = cli_json("rare", model_file(BIRTH_DEATH, duration=days), *settings, *flags)
    truth = extinction(birth, death, start_count, days)
    assert 3e-10 < truth < 3e-9 and findings["probability"] == pytest.approx(truth, rel=0.25)


@pytest.mark.slow
def test_intervals_cover_the_truth_as_often_as_they_claim():
    """The Poisson step of pure death has a closed form: its matrix, with the excess taken as all."""
    counts = np.arange(13)
    trials = 60
    model = model_of(BIRTH_DEATH)
    moves = stats.poisson.pmf(counts[:, None] - counts, 0.05 * counts[:, None])
    moves[:, 0] = stats.poisson.sf(counts - 1, 0.05 * counts)
    truth = np.linalg.matrix_power(moves, 10)[12, 0]
    parameters = {"birth": 0, "death": 0.05, "start_count": 12}
    answers = [
        seston.rare(model, outcome="x_extinction", parameters=parameters, seed=s, workers=1) for s in range(trials)
    ]
    covered = sum(answer["lower"] <= truth <= answer["upper"] for answer in answers)
    assert truth < 1e-4 and stats.binom.cdf(covered, trials, 0.95) > ERROR_RATE


@pytest.mark.slow
def test_it_agrees_with_brute_force_on_the_lake():
    options = {"parameters": {"volume": 40}, "duration": "100 days", "seed": 1}
    counted = seston.summary(seston.run("lake", replicates=100_000, keep=0, **options))["outcomes"]["zoo_extinction"]
    assert 3e-4 < counted["probability"] < 3e-3
    assert_agrees(
        seston.rare("lake", outcome="zoo_extinction", runs=8, **options),
        counted["probability"],
        counted["count"] ** -0.5,
    )


@pytest.mark.slow
def test_weather_can_be_what_is_rare_and_threads_change_nothing():
    body = """
        forcing.f = { default = 0, noise = { sd = 1, correlation_time = 10 } }
        pools.p = 0
        outcomes.storm = "not f < 5 and t >= 10"
    """
    one, two = (
        seston.rare(model_of(body, step=0.1), outcome="storm", method="euler", seed=1, runs=8, workers=n)
        for n in (1, 2)
    )
    assert one == two
    assert_agrees(one, stats.norm.sf(5))


def test_an_outcome_out_of_reach_gets_no_number():
    flags = ("--set", "death=0", "--set", "birth=0.01", "--outcome", "x_extinction")
    findings = cli_json("rare", model_file(BIRTH_DEATH), *flags)
    assert (findings["probability"], findings["lower"], findings["upper"]) == (None, None, None)
    assert "no lower than 10" in findings["warnings"][0] and "a better --score" in findings["warnings"][0]
    assert "No probability was found" in cli("rare", "model.toml", *flags).stdout


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--outcome", "blom"), "Did you mean 'bloom'"),
        (("--outcome", "bloom", "--method", "euler"), "nothing is random"),
        (("--outcome", "bloom", "--score", "-chlorophyl"), "Did you mean 'chlorophyll'"),
        (("--outcome", "bloom", "--method", "exact", "--set", "volume=1e12"), "--method poisson"),
    ],
)
def test_bad_questions_are_refused(flags, message):
    assert message in cli("rare", "lake", *flags, code=2).stderr
