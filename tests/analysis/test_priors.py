"""Priors that Seston knows only by their quantiles, and values that are given as a tuple or a Series."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import slow, warns_of

import seston
from seston.model.tabulated import QUANTILES, distribution_text, parse_distribution

LEVEL = {
    "time_unit": "day",
    "step": 1,
    "duration": 10,
    "parameters": {"a": 0},
    "pools": {"x": {"initial": "a", "signed": True}},
    "observations": {"x": "normal(x, 0.3)"},
}
AT_EDGE = "push a to the edge of the prior"
NO_WIDTH = "not converged: the interval of a has no width"


def inferred(value, model=LEVEL, **options):
    samples = pd.DataFrame({"time (day)": np.arange(1, 11), "x": value})
    return seston.infer(model, data=samples, seed=1, **options)


def assert_normal_posterior(findings, mean, sd):
    """Thousands of draws place these ends within a few hundredths of the sd."""
    assert findings["diagnostics"]["converged"]
    assert findings["intervals"]["a"] == pytest.approx(stats.norm(mean, sd).interval(0.95), abs=0.3 * sd)


@pytest.mark.parametrize("way", ["fit", slow("draw"), slow("model")])
def test_samples_can_push_a_prior_of_quantiles_far_into_its_tail(way):
    prior = {"a": stats.Normal()}
    options = {"model": LEVEL | {"parameters": prior}} if way == "model" else {way: prior}
    with warns_of(AT_EDGE):
        findings = inferred(6.0, **options)
    precision = 1 + 10 / 0.3**2
    assert_normal_posterior(findings, 6 * (precision - 1) / precision, precision**-0.5)


@pytest.mark.slow
def test_a_posterior_can_be_narrower_than_the_gap_between_two_quantiles():
    findings = inferred(6.0, fit={"a": stats.Uniform(a=-1e4, b=1e4)})
    assert_normal_posterior(findings, 6, 0.3 / np.sqrt(10))


@pytest.mark.parametrize(
    ("given", "same"),
    [
        (stats.exp(stats.Normal()), stats.lognorm(1)),
        (stats.Uniform(a=0, b=3), stats.uniform(0, 3)),
        (stats.make_distribution(stats.gamma)(a=2), stats.gamma(2)),
        (stats.rv_discrete(values=([0.5, 1.5, 4], [0.5, 0.5 - 1e-6, 1e-6])),) * 2,
    ],
)
def test_a_prior_of_quantiles_is_the_distribution_that_it_stands_for(given, same):
    prior = parse_distribution(distribution_text(given, "here"), "here").as_prior()
    probabilities = special.ndtr(np.linspace(-6.0007, 6.0007, 50))
    np.testing.assert_allclose(prior.quantiles(probabilities, {}), same.ppf(probabilities), rtol=1e-4)
    assert prior.quantiles(np.array([1.0]), {}) == same.support()[1]


@pytest.mark.parametrize("prior", [stats.norm(), f"choice({', '.join(map(str, np.linspace(0, 1, 500)))})"], ids=type)
def test_an_interval_without_width_is_not_called_converged(prior):
    with pytest.warns(seston.SestonWarning) as given:
        findings = inferred(600.0, fit={"a": prior})
    assert any(NO_WIDTH in str(warning.message) for warning in given)
    assert not findings["diagnostics"]["converged"]


def test_samples_may_choose_one_of_a_few_values():
    findings = inferred(6.0, fit={"a": "choice(2, 6, 10)"})
    assert findings["intervals"]["a"] == [6, 6]
    assert findings["diagnostics"]["converged"]


def test_a_run_draws_from_the_evenly_spread_quantiles_alone():
    quantiles = stats.Normal().icdf((np.arange(QUANTILES) + 0.5) / QUANTILES)
    listed = f"choice({', '.join(map(repr, quantiles.tolist()))})"
    result = seston.run(LEVEL, draw={"a": stats.Normal()}, seed=1)
    assert result.a.equals(seston.run(LEVEL, draw={"a": listed}, seed=1).a)
    assert json.loads(result.settings)["draw"] == {"a": listed}


def test_a_tuple_of_two_values_to_draw_gets_a_warning():
    with warns_of(r'only the two values 1 and 3 are drawn.*"uniform\(1, 3\)"'):
        assert set(seston.run(LEVEL, draw={"a": (1, 3)}, seed=1).a.values) == {1, 3}
    with warns_of("only the two values 1 and 3 are drawn"):
        seston.load(LEVEL | {"parameters": {"a": {"distribution": (1, 3)}}})
    with warns_of("only the two values 2 and 4 are drawn"):
        distribution_text({"small": "normal(0, 1)", "large": (2, 4)}, "here")
    for values in ([1, 3], (1, 2, 3)):
        assert set(seston.run(LEVEL, draw={"a": values}, seed=1).a.values) == set(values)


def test_a_series_with_repeated_labels_keeps_all_its_values():
    values = pd.Series([1.0, 2.0, 3.0], ["north", "north", "south"])
    for draw in ({"a": values}, {"a": values.to_xarray()}, values.to_frame("a")):
        assert set(seston.run(LEVEL, draw=draw, seed=1).a.values) == {1, 2, 3}
    assert set(seston.run(LEVEL | {"parameters": {"a": {"distribution": values}}}, seed=1).a.values) == {1, 2, 3}
    assert seston.run(LEVEL, vary={"a": values}, replicates=1).a.values.tolist() == [1, 2, 3]
    with pytest.raises(seston.InputError, match="expected a dictionary by name"):
        seston.run(LEVEL, parameters=pd.Series([1, 2], ["a", "a"]))
