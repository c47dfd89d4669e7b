import numpy as np
import pandas as pd
import pytest
from scipy import integrate
from support import cli, cli_json, outside, write

import seston
from seston.analysis.discover.pruning import exact, greedy, slopes_of

STATES = ["herbivore_biomass", "dissolved_nitrogen", "chlorophyll_a"]
# The paper's hypotheses on the first state: the terms that each deletes, in the order of its Table 2, and its decision.
H10 = {1, 3, 4, 6, 8}
HYPOTHESES = [*({n} for n in range(9)), H10, *(H10 | {n} for n in (0, 2, 5, 7))]
ACCEPTED = {2, 4, 5, 7, 9, 10, 13}


def test_the_microcosm_gives_the_papers_decisions_and_a_model_that_beats_the_means():
    path = outside("reference/microcosm.csv")
    table = pd.read_csv(path)
    findings = cli_json("discover", path, "-o", "found.toml", "--plot", "found.png")
    tests = findings["tests"][STATES[0]]
    terms = [test["deleted"][0] for test in tests[:9]]
    by_terms = {frozenset(map(terms.index, test["deleted"])): test for test in tests}
    decided = [by_terms[frozenset(deleted)] for deleted in HYPOTHESES]
    assert [n for n, test in enumerate(decided, 1) if test["accepted"] != (n in ACCEPTED)] == [1]
    assert [decided[n]["power"] for n in (9, 12)] == pytest.approx([0.59, 0.63], abs=0.025)
    assert findings["candidates"]["diverged"] > 0 and findings["candidates"]["strayed"] > 0

    for method in ("poisson", "ode"):
        result = seston.run("found.toml", method=method, replicates=1)
        for state in STATES:
            curve = result[f"{state}_mean"].interp(time=table.day)
            assert curve[0] == table[state][0] and np.mean((curve - table[state]) ** 2) < table[state].var(ddof=0)


def test_the_greedy_method_tends_to_least_squares_and_stops_early_as_the_paper_did():
    table = pd.read_csv(outside("reference/microcosm.csv"))
    a, b, c = table[STATES].values.T
    columns = np.transpose([a**0, a, b, c, a * a, a * b, a * c, b * b, c * c])
    slopes = slopes_of(table.day.values, a)
    assert slopes.tolist() == [3, 3.5, 1, 1.5, 17.5, 22.5, 15, 9, -7, -3, 11, -4.5, -20]
    few = columns[:, [0, 2, 5, 7]]
    np.testing.assert_allclose(greedy(few, slopes, 1e-14), exact(few, slopes), rtol=1e-3)
    table_2 = np.array([-45.18, -0.2859, 26.36, 0, -0.001811, 0.1756, -0.04630, -2.502, -0.2036])
    early = greedy(columns, slopes, 5e-5)
    lengths = np.linalg.norm(columns, axis=0)
    assert early[3] == 0 and np.linalg.norm((early - table_2) * lengths) < 0.05 * np.linalg.norm(table_2 * lengths)


@pytest.mark.parametrize("method", ["exact", "greedy"])
def test_given_terms_recover_a_predator_and_its_prey(method):
    days = np.arange(0, 12, 0.05)
    paths = integrate.odeint(lambda n, _: [n[0] - 0.1 * n[0] * n[1], 0.02 * n[0] * n[1] - 0.5 * n[1]], [40, 5], days)
    dates = pd.Timestamp("2020-05-01") + pd.to_timedelta(days, "D").round("s")
    pd.DataFrame({"date": dates, "green algae (mg/L)": paths[:, 0], "t": paths[:, 1]}).to_csv("data.csv", index=False)
    terms = {"green_algae": "green_algae, green_algae * t_", "t_": ["t_", "max(green_algae, 0) * t_"]}
    equations = seston.discover("data.csv", "found.toml", terms=terms, method=method, tolerance=1e-10)["equations"]
    assert [list(terms.values()) for terms in equations.values()] == [
        pytest.approx([1, -0.1], rel=0.005), pytest.approx([-0.5, 0.02], rel=0.005),
    ]  # fmt: skip
    assert str(seston.run("found.toml", replicates=1).time[0].values).startswith("2020-05-01")


ROWS = "day,a,b\n" + "".join(f"{n},{n * n % 7},{n % 3}\n" for n in range(8))


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (ROWS[:32], (), "Too few observations: 4 complete rows for the 6 terms"),
        (ROWS, ("--terms", "1,aa"), "Did you mean 'a'"),
        (ROWS, ("--terms", "c=1"), "no such state"),
        (ROWS, ("--terms", "1 / b"), "not finite"),
        (ROWS, ("--columns", "a,c"), "no column 'c'"),
        (ROWS, ("--method", "best"), "exact or greedy"),
        (ROWS.replace("4,2,1", "4,x,1"), (), "line 6"),
    ],
)
def test_bad_data_and_terms_are_refused(text, flags, message):
    assert message in cli("discover", write("data.csv", text), *flags, code=2).stderr


def test_no_model_is_written_when_none_follows_the_data(tmp_path):
    write("data.csv", "day,a\n" + "".join(f"{n},{10 * (n == 0) + 2 + n % 2}\n" for n in range(30)))
    assert "None of the" in cli("discover", "data.csv", "--terms", "1", code=1).stderr
    assert not list(tmp_path.glob("data.toml*"))


def test_messages_in_python_name_keywords():
    text = "day,a,flag\n" + "".join(f"{n},{2**n},{n % 2}\n" for n in range(8))
    with pytest.warns(seston.SestonWarning, match="Use `columns` to choose"):
        findings = seston.discover(write("data.csv", text), terms="a")
    assert findings["warnings"] == ["data.csv: these columns were not taken as states: flag. Use `columns` to choose."]
    with pytest.raises(seston.InputError, match=r'^terms\["c"\]: there is no such state'):
        seston.discover("data.csv", columns="a", terms={"c": "1"})
