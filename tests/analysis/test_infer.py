"""`infer`, against conjugate posteriors, quadrature and simulation from the prior."""

import numpy as np
import pytest
from filtering import CONSETT, LINEAR, births, linear_filter, table
from scipy import stats
from support import ERROR_RATE, assert_share, cli, cli_json, model_file, outside, warns_of

import seston
from seston.analysis.filtering.likelihood import Likelihood

# A trap's catches are negative binomial, with a known likelihood, but only a filter can see that.
TRAP = """
    [parameters]
    rate = { distribution = "lognormal(2, 0.7)" }
    sd = { distribution = "uniform(0.1, 1)" }
    [populations]
    caught = { initial = 0, extinction = false }
    [processes]
    catching = { rate = "rate", change = { caught = 1 }, noise = "sd" }
    [observations]
    count = { distribution = "poisson(caught + 0.5)", reset = ["caught"] }
"""
LEVEL = """
    [parameters]
    level = { distribution = "normal(1, 2)" }
    idle = { distribution = "lognormal(0, 1)" }
    [pools]
    x = { initial = "level", signed = true }
    [observations]
    y = "normal(x, 3)"
"""
VALUES = np.random.default_rng(1).normal(3, 3, 12)
QUIET = pytest.mark.filterwarnings("ignore:The data (say|push)")


def assert_quantiles(findings, name, cdf):
    """The shares of the true posterior below the median and the interval's ends, within their sampling error."""
    shares, count = np.array([0.025, 0.5, 0.975]), findings["diagnostics"]["effective_samples"][name]
    found = cdf(np.insert(findings["intervals"][name], 1, findings["parameters"][name]))
    assert (np.abs(found - shares) < stats.norm.isf(ERROR_RATE / 6) * np.sqrt(shares * (1 - shares) / count)).all(), (
        found
    )


def test_a_conjugate_posterior_and_a_parameter_that_the_data_do_not_see():
    with pytest.warns(seston.SestonWarning, match="say almost nothing about idle:"):
        findings = seston.infer(model_file(LEVEL), data=table(time=range(12), y=VALUES), seed=1)
    precision = 1 / 4 + 12 / 9
    assert_quantiles(findings, "level", stats.norm((1 / 4 + VALUES.sum() / 9) / precision, precision**-0.5).cdf)
    assert_quantiles(findings, "idle", stats.lognorm(1).cdf)
    assert findings["best"]["level"] == pytest.approx(VALUES.mean(), abs=0.02)
    assert findings["log_likelihood"] == pytest.approx(stats.norm.logpdf(VALUES, findings["best"]["level"], 3).sum())
    assert findings["diagnostics"]["converged"] and findings["diagnostics"]["particles"] == 1


@pytest.mark.parametrize(("error", "update"), [(1.0, "particle"), pytest.param(0.01, "kalman", marks=pytest.mark.slow)])
def test_the_posterior_of_a_hidden_process_equals_quadrature(error, update):
    """The drift is not inferred, and so is integrated out. Precise samples make it choose the Kalman update."""
    samples, grid = linear_filter(error, 30)[0], np.linspace(0.4 * error, 2.5 * error, 200)
    likelihoods = np.array([linear_filter(each, 30, samples)[1] for each in grid])
    data = table(time=range(1, 31), x=samples[:, 0], sum=samples[:, 1])
    findings = seston.infer(model_file(LINEAR), data=data, fit={"error": (grid[0], grid[-1])}, seed=1)
    below = np.exp(likelihoods).cumsum() - np.exp(likelihoods) / 2
    assert findings["diagnostics"]["update"] == update
    assert_quantiles(findings, "error", lambda values: np.interp(values, grid, below / below[-1]))
    assert findings["log_likelihood"] == pytest.approx(likelihoods.max(), abs=0.3)


@QUIET
@pytest.mark.slow
def test_intervals_cover_as_often_as_they_claim_on_data_from_the_prior():
    repeats = 200
    model = seston.load(model_file(TRAP))
    truths, ranks, covered = seston.run(model, replicates=repeats, seed=1), [], []
    for number in range(repeats):
        truth = truths.isel(realization=number)
        data = table(time=range(1, 11), count=truth.count_observed.values[1:])
        findings = seston.infer(model, data=data, seed=number, output="posterior.toml", overwrite=True)
        rows = seston.load("posterior.toml").parameters
        ranks.append(
            [np.mean(np.array(rows[name].distribution.values) < float(truth[name])) for name in ("rate", "sd")]
        )
        covered.append([low < truth[name] < high for name, (low, high) in findings["intervals"].items()])
    print(f"Covered: {np.mean(covered, axis=0)}; p of the ranks: {stats.kstest(ranks, 'uniform').pvalue}")
    for own_ranks, own_covered in zip(np.transpose(ranks), np.transpose(covered), strict=True):
        assert stats.kstest(own_ranks, "uniform").pvalue > ERROR_RATE
        assert_share(own_covered, 0.95)


@pytest.mark.slow
def test_the_best_likelihood_of_consett():
    fit = {"beta": (1, 80), "rho": (0.01, 0.9), "eta": (0.01, 1)}
    findings = seston.infer(CONSETT, data=outside("data/likelihood/consett.csv"), fit=fit, seed=1)
    assert -104.6 < findings["log_likelihood"] < -104.1 and findings["diagnostics"]["converged"]


def test_the_file_draws_whole_rows_and_keeps_the_flags():
    body = LEVEL.replace('"level", signed', '"level + idle", signed').replace("normal(x, 3)", "normal(x, error)")
    model, data = model_file(body.replace("[pools]", "error = 3\n[pools]")), table(time=range(12), y=[4] * 12)
    flags = ("--set", "error=0.1", "--fit", "level=-5:5", "--fit", "idle=normal(2, 1)", "--seed", 1)
    findings = cli_json("infer", model, "--data", data, *flags, "-o", "posterior.toml", "--plot", "a.png")
    result = seston.run(findings["output"], seed=1)
    assert result.level.std() > 0.8 and (result.level + result.idle).std() == pytest.approx(0.1 / 12**0.5, rel=0.15)
    assert result.y_observed.std() < 0.12
    assert (seston.run("posterior.toml", parameters={"idle": 0}, seed=1).x[:, 0] == result.level).all()
    assert "is drawn from a posterior already" in cli("infer", "posterior.toml", "--data", data, code=2).output


@QUIET
def test_it_resumes_with_the_same_answer_on_any_number_of_threads(monkeypatch):
    keywords = {"data": table(time=range(1, 7), count=[5, 9, 3, 12, 7, 8]), "output": "posterior.toml"}
    calls, estimate = [], Likelihood.estimate

    def counted(self, *arguments):
        calls.append(self.problem.plan.simulation.seed)
        if len(calls) == 15:
            raise KeyboardInterrupt
        return estimate(self, *arguments)

    monkeypatch.setattr(Likelihood, "estimate", counted)
    with pytest.raises(KeyboardInterrupt):
        seston.infer(model_file(TRAP), **keywords)
    with pytest.raises(seston.InputError, match="Add resume=True"):
        seston.infer("model.toml", **keywords)
    with pytest.raises(seston.InputError, match="differs in step"):
        seston.infer("model.toml", **keywords, resume=True, step=0.5)
    resumed, after = seston.infer("model.toml", **keywords, resume=True), len(calls) - 15
    assert resumed == seston.infer("model.toml", data="samples.csv", seed=calls[0], workers=1)
    assert len(calls) - 15 - after == after + 14


def test_doubts_are_said_plainly():
    data = table(time=range(12), y=VALUES)
    with pytest.warns(seston.SestonWarning, match="push level to the edge"):
        seston.infer(model_file(LEVEL), data=data, fit={"level": (-20, 0)}, parameters={"idle": 1}, seed=1)
    with warns_of("has not converged after 4 iterations", "say almost nothing about idle"):
        assert not seston.infer("model.toml", data=data, iterations=4, seed=1)["diagnostics"]["converged"]


@QUIET
def test_draws_under_which_the_model_fails_only_lose():
    findings = seston.infer(births(), data=table(time=[2, 4, 6], count=[20, 22, 19]), fit={"birth": (-1, 1)}, seed=1)
    assert 0 < findings["intervals"]["birth"][0] < 0.3 < findings["intervals"]["birth"][1]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "no parameter with a `distribution`"),
        ({"fit": {"brith": (0, 1)}}, "fit..brith..: .*Did you mean 'birth'"),
        ({"fit": {"birth": "gamma(1, 2)"}}, "fit..birth..: there is no distribution 'gamma'"),
        ({"fit": {"birth": (0, 1)}, "parameters": {"birth": 1}}, "Keep one"),
        (
            {"fit": {"birth": (0, 1)}, "parameters": {"arrivals": 0}, "initial": {"zoo": 0}},
            "failed at the sample count = 20 at day 2",
        ),
    ],
)
def test_what_cannot_be_inferred_is_explained(keywords, message):
    with pytest.raises(seston.SestonError, match=message):
        seston.infer(births(), data=table(time=[1, 2], count=[0, 20]), **keywords)
