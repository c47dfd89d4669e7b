from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import BIRTH_DEATH, cli, cli_json, model_file, model_of, outside

import seston
from seston.analysis.sensitivity.factorial import corners, regression

FORMULA = """
    parameters = { a = 1, b = 2, c = 3, d = -4, zero = 0 }
    pools.p = 0
    let.ishigami = "sin(a) + 7 * sin(b) ^ 2 + 0.1 * c ^ 4 * sin(a)"
    let.hump = "d - (t - 5 * a) ^ 2"
"""


def printed(table, response, factors):
    rows = pd.read_csv(outside("reference/gsl_tables.csv")).query("table == @table")
    values = rows[rows.run > 0].sort_values(factors[::-1])[response].values
    found = regression(factors, values, rows[rows.run == 0][response].item())
    return found, {effect["term"]: effect["percent_explained"] for effect in found["effects"]}


@pytest.mark.parametrize(
    ("table", "response", "overall", "percentages"),
    [
        (5, "Ap", None, {"AADB": 79.3, "AAAA": 10.7, "AADA": 9.8, "AAAA*AADB": 0.1, "AADA*AADB": 0.1}),
        (5, "A50_30B", 920.0, {"AADB": 43.5, "AAAA*AADA": 23.8, "AAAA": 17.2, "AADA": 14.4, "AAAA*AADA*AADB": 0.9}),
        (5, "A20B", 51.1, {"AADB": 49.2, "AAAA": 27.2, "AADA": 20.5}),
        (5, "A10A", 308.4, {"AADB": 56.0, "AAAA": 25.8, "AADA": 12.7, "AAAA*AADA": 5.1, "AAAA*AADB": 0.3}),
        (5, "Bp", 27.7, {"AADA": 40.9, "AAAA": 27.1, "AAAA*AADA": 26.3}),
        (6, "Ap", None, {"DABA": 85.9, "DAAA": 10.8, "DAAA*DABA": 1.5, "AAGD": 1.5, "DAAA*AAGD": 0.1}),
        (6, "A50_30B", 56.5, {"DABA": 73.0, "DAAA*DABA": 21.9}),
        (6, "A20B", None, {"DABA": 78.7, "DAAA": 16.1, "DAAA*DABA": 4.6, "DAAA*DABA*AAGD": 0.1}),
        (6, "A10A", None, {"DABA": 55.5, "DAAA": 28.4, "DAAA*DABA": 11.9, "DAAA*AAGD": 2.2}),
        (6, "Bp", 88.3, {"DABA": 52.5, "DAAA*DABA": 19.3, "DAAA": 17.3, "AAGD": 7.8, "DABA*AAGD": 2.4}),
    ],
)
def test_the_regression_gives_montagues_tables_9_and_10(table, response, overall, percentages):
    found, explained = printed(table, response, ["AAAA", "AADA", "AADB"] if table == 5 else ["DAAA", "DABA", "AAGD"])
    assert {term: explained[term] for term in percentages} == pytest.approx(percentages, abs=0.1)
    assert overall is None or found["overall_F"] == pytest.approx(overall, abs=0.06)


@pytest.mark.parametrize("factors", [1, 2, 5])
def test_effects_are_those_of_least_squares(factors):
    coded, names = corners(factors), list("abcde"[:factors])
    responses = np.random.default_rng(factors).normal(size=2**factors + 1)
    effects = regression(names, responses[:-1], responses[-1])["effects"]
    columns = [np.append(coded[[names.index(name) for name in e["term"].split("*")]].prod(axis=0), 0) for e in effects]
    fitted = np.linalg.lstsq(np.transpose([*columns, np.ones(len(responses))]), responses)[0][:-1]
    np.testing.assert_allclose([effect["effect"] for effect in effects], fitted)
    shares = 100 * 2**factors * fitted**2 / (len(responses) * responses.var())
    np.testing.assert_allclose([effect["percent_explained"] for effect in effects], shares)


def test_the_great_salt_lakes_algal_peak_has_montagues_dominant_forces():
    flags = ("--factors", "max_growth,light_penetration,self_shading", "--change", "10%", "--after", "9 years")
    # Montague read his peaks from daily values, which are those of the first of each four steps.
    flags += ("--response", "max(algae if t % 1 < 0.25 else 0)", "--plot", "a.png")
    effects = cli_json("sensitivity", "great-salt-lake", *flags)["effects"]
    assert [(e["term"], e["sign"], round(e["percent_explained"], 1)) for e in effects[:3]] == [
        ("self_shading", -1, 79.3), ("max_growth", 1, 10.7), ("light_penetration", 1, 9.8),
    ]  # fmt: skip
    assert Path("a.png").exists()


@pytest.mark.parametrize(
    ("kind", "centre"),
    [("max", -4), ("min", -29), ("mean", -4 - 44 / 8), ("final", -29), ("peak_time", 5), ("integral", -32 - 44)],
)
@pytest.mark.filterwarnings("ignore:The peak's time")
def test_each_kind_of_response_is_that_measure_however_seldom_the_run_saves(kind, centre):
    """The mean and the integral are of the values at the starts of the eight steps from day 2."""
    model = model_of(FORMULA, save_every=4)
    findings = seston.sensitivity(model, factors="a,d", change=0.2, response=f"{kind}(hump)", after=2)
    assert findings["centre"] == pytest.approx(centre)


def test_the_lakes_peak_is_that_of_every_step():
    findings = seston.sensitivity("lake", factors="load_factor", response="max(chlorophyll)", save_every="30 days")
    every_step = seston.run("lake", method="euler", save_every="1 hour")
    assert findings["centre"] == pytest.approx(float(every_step.chlorophyll.max()), rel=1e-12)


def test_a_range_among_the_factors_is_used_or_refused():
    model = model_of(FORMULA, save_every=4)
    question = {"response": "final(hump)", "after": 2}
    findings = seston.sensitivity(model, factors={"d": (0.01, 2), "a": None}, **question)
    assert findings["factors"] == {"d": [0.01, 2], "a": [0.9, 1.1]} and findings["centre"] == pytest.approx(1.005 - 25)
    with pytest.raises(seston.InputError, match=r'factors\["d"\]: write its range as two numbers'):
        seston.sensitivity(model, factors={"d": 0.2}, **question)
    with pytest.raises(seston.InputError, match="gives it another range"):
        seston.sensitivity(model, factors={"d": (0, 1)}, ranges={"d": (0, 2)}, **question)


def test_the_points_of_a_probability_share_their_random_numbers():
    model = model_of(BIRTH_DEATH, step=0.1)
    options = {"seed": 1, "parameters": {"start_count": 2}, "replicates": 5000}
    findings = seston.sensitivity(model, factors=["death"], response="probability(x_extinction)", **options)
    low, centre, high = seston.run(
        model, vary={"death": [0.099, 0.11, 0.121]}, **options
    ).x_extinction_probability.values[:, -1]
    assert (findings["centre"], findings["effects"][0]["effect"]) == pytest.approx((centre, (high - low) / 2))


def test_sobols_indices_of_the_ishigami_function():
    ranges = [word for name in "abc" for word in ("--range", f"{name}={-np.pi}:{np.pi}")]
    flags = ("--response", "final(ishigami)", "--sobol", 4096, "--seed", 1, "--plot", "a.svg")
    found = {index["term"]: index for index in cli_json("sensitivity", model_file(FORMULA), *ranges, *flags)["indices"]}
    parts = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225])
    first, second, joint = parts / parts.sum()
    for order, truth in (("first_order", (first, second, 0)), ("total_order", (first + joint, second, joint))):
        for name, share in zip("abc", truth, strict=True):
            assert share - 0.06 < found[name][f"{order}_lower"] <= share <= found[name][f"{order}_upper"] < share + 0.06


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--factors", "aa"), "Did you mean 'a'"),
        (("--factors", "zero"), "--range zero=LOW:HIGH"),
        (("--range", "a=2:2"), "is empty"),
        (("--factors", "a", "--change", "10"), "at most 100%"),
        (("--factors", "b"), "is -4 at every point"),
        (("--factors", "a", "--after", 11), "past the end"),
        (("--factors", "a", "--response", "max(hmp)"), "Did you mean 'hump'"),
        (("--factors", "a", "--response", "top(hump)"), "no response 'top'"),
        ((), "Name the parameters"),
    ],
)
def test_bad_questions_are_refused(flags, message):
    assert message in cli("sensitivity", model_file(FORMULA), "--response", "max(hump)", *flags, code=2).stderr


def test_a_peaks_time_gets_a_warning_only_if_the_steps_cannot_resolve_it():
    model = model_of('parameters.top = 5\npools.x = 1\nlet.hill = "-(t - top)**2"', step=0.01, save_every=0.5)
    findings = seston.sensitivity(model, factors="top", response="peak_time(hill)", change=0.03)
    assert findings["effects"][0]["effect"] == pytest.approx(0.15)
    with pytest.warns(seston.SestonWarning, match="Shorten `step`"):
        seston.sensitivity(model, factors="top", response="peak_time(hill)", step=0.5)


def test_a_small_initial_count_is_said_to_move_in_jumps():
    with pytest.warns(seston.SestonWarning, match="small changes of 'start_count' may have no effect"):
        seston.sensitivity(model_of(BIRTH_DEATH), factors="start_count,birth", change="1%", response="final(x)")


def test_a_single_factor_has_all_the_variance():
    model = model_file(BIRTH_DEATH)
    (index,) = seston.sensitivity(model, factors="birth", response="final(x)", sobol=256, seed=1)["indices"]
    assert (index["first_order"], index["total_order"]) == pytest.approx((1, 1), abs=0.02)
