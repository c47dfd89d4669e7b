"""Dimensions, lookup tables and running totals."""

import numpy as np
import pytest
import xarray
from scipy import linalg
from support import BIRTH_DEATH, METHODS, assert_same_data, cli, cli_json, model_file, model_of, write

import seston

CHAIN = """
    [dimensions]
    box = "boxes"
    kind = ["quick", "slow"]
    [parameters]
    boxes = 3
    speed = { over = "kind", value = { quick = 0.4, slow = 0.1 } }
    [populations]
    x = { over = ["kind", "box"], initial = "1000 if box == 1 else 0" }
    [let]
    ahead = { over = ["kind", "box"], value = "sum(x[kind, k] for k in box if k > box)", save = true }
    each = { over = "kind", value = "sum(x)", save = true }
    all = { value = "sum(x)", save = true }
    [processes.move]
    over = ["kind", "box"]
    rate = "speed * x if box < boxes else 0"
    change = { x = -1, "x[kind, box + 1]" = 1 }
    [outcomes]
    arrived = { over = "kind", value = "x[kind, boxes] > 500" }
"""


def test_an_indexed_model_is_the_linear_system_that_it_stands_for():
    result = seston.run(model_of(CHAIN), method="ode", parameters={"boxes": 4, "speed[slow]": 0.2}, totals="move")
    end = result.isel(time=-1, realization=0)
    for kind, speed in (("quick", 0.4), ("slow", 0.2)):
        expected = 1000 * linalg.expm(10 * speed * (np.eye(4, k=-1) - np.diag([1, 1, 1, 0])))[:, 0]
        np.testing.assert_allclose(end.x.sel(kind=kind), expected, rtol=1e-6)
        np.testing.assert_allclose(end.ahead.sel(kind=kind), 1000 - expected.cumsum(), atol=1e-4)
    np.testing.assert_allclose(end.move_total, end.ahead, atol=1e-4)
    assert [*end.each.values, end["all"]] == pytest.approx([1000, 1000, 2000])
    assert end.arrived_probability.values.tolist() == [1, 0]


def test_dimensions_reach_the_file_the_summary_and_a_merge():
    flags = ("--seed", 1, "--vary", "speed[slow]=0.1,0.9", "--draw", "speed[quick]=uniform(0, 1)", "--replicates")
    findings = cli_json("run", model_file(CHAIN, step=0.1, start="2020-01-01"), *flags, 40)
    assert [scenario["outcomes"]["arrived[slow]"]["probability"] for scenario in findings["scenarios"]] == [0, 1]
    assert findings["scenarios"][0]["states"]["x[slow,1]"]["peak"] == 1000
    whole = xarray.load_dataset("model.nc")
    assert whole.x.dims == ("speed_slow", "kind", "box", "realization", "time") and whole.speed_quick.ndim == 2
    assert whole.kind.values.tolist() == ["quick", "slow"] and whole.box.values.tolist() == [1, 2, 3]
    for first in (0, 20):
        cli("run", "model.toml", *flags, 20, "--first-replicate", first, "-o", f"{first}.nc")
    xarray.testing.assert_allclose(seston.merge(["0.nc", "20.nc"], "joined.nc"), whole)
    assert "x[quick,2]" in cli_json("compare", "model.toml", "--replicates", 50)["states"]
    assert "move[kind, box] = speed * x if box < boxes else 0" in seston.show("model.toml")


def test_a_study_changes_one_member_all_of_them_or_the_kind_of_a_quantity():
    model_file(CHAIN)
    write("one.toml", 'extends = "model.toml"\n[parameters]\n"speed[quick]" = 0.1')
    write("let.toml", 'extends = "model.toml"\n[let]\nspeed = "0.1 + 0 * t"')
    same = seston.run("model.toml", method="euler", parameters={"speed": [0.1, 0.1]})
    for study in ("one.toml", "let.toml"):
        np.testing.assert_array_equal(seston.run(study, method="euler").x, same.x)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" if box < boxes else 0", "", "box runs from 1 to 3, and has no 4"),
        ('all = { value = "sum(x)"', 'all = { value = "x"', "'x' has a value for each kind"),
        ("x[kind, boxes]", "x[boxes]", "takes an index for each"),
        ("x[kind, boxes]", "x[quik, boxes]", "Did you mean 'quick'"),
        ("x[kind, boxes]", "x[kind, t]", "positions and sizes"),
        (", slow = 0.1", "", "'slow' has no value"),
        ("{ quick = 0.4, slow = 0.1 }", "[1, 2, 3]", "3 values for 2 of kind"),
        ('over = "kind", value = {', 'over = "kinds", value = {', "Did you mean 'kind'"),
        ("boxes = 3", "boxes = 2.5", "whole number"),
        ("boxes = 3", 'boxes = 3\n"speed[fast]" = 1', "no member 'speed[fast]'"),
        ('kind = ["quick"', 'x = 2\nkind = ["quick"', "already defined"),
    ],
)
def test_a_mistake_in_indexing_gets_its_place_and_cause(old, new, message):
    assert old in CHAIN
    printed = cli("check", model_file(CHAIN.replace(old, new)), code=2).stderr
    assert message in printed and "model.toml, line" in printed


@pytest.mark.parametrize(("flag", "message"), [("boxes=2,3", "size of a dimension"), ("speed=1,2", "Name one member")])
def test_a_size_or_a_whole_family_cannot_be_varied(flag, message):
    assert message in cli("run", model_file(CHAIN), "--vary", flag, code=2).stderr


@pytest.mark.parametrize("seed", range(3))
def test_tables_agree_with_numpy_in_the_kernel_and_in_parameters(seed):
    random = np.random.default_rng(seed)
    x = np.sort(random.uniform(-5, 5, 1 + 20 * seed))
    y = random.normal(size=1 + 20 * seed)
    points = f"x = {x.tolist()}, y = {y.tolist()}"
    body = f"""
        [tables]
        line = {{ {points} }}
        stairs = {{ {points}, interpolation = "hold" }}
        cycle = {{ {points}, period = 11 }}
        [parameters]
        a = {{ distribution = "normal(0, 8)" }}
        [pools]
        p = {{ initial = "a", signed = true }}
        [let]
    """
    for name in ("line", "stairs", "cycle"):
        body += (
            f'{name}_p = {{ value = "{name}(p)", save = true }}\n{name}_a = {{ value = "{name}(a)", save = true }}\n'
        )
    result = seston.run(model_of(body, duration=1), method="euler", seed=1).isel(time=0)
    expected = {
        "line": np.interp(result.a, x, y),
        "stairs": y[np.maximum(np.searchsorted(x, result.a, "right") - 1, 0)],
        "cycle": np.interp(result.a, x, y, period=11),
    }
    for name, values in expected.items():
        np.testing.assert_allclose([result[f"{name}_p"], result[f"{name}_a"]], [values] * 2, atol=1e-10)


def test_periodic_forcing_from_a_table_is_integrated_exactly():
    body = """
        tables.tide = { x = [0.1, 0.2, 0.3], y = [0, 50, 0], period = 2.5 }
        forcing.f = "tide(t)"
        pools.p = 0
        processes.fill = { rate = "f", change = { p = 1 } }
    """
    assert seston.run(model_of(body), method="ode").p_mean[-1] == pytest.approx(20, rel=1e-9)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("f = { x = [2, 1], y = [0, 1] }", "rising x"),
        ('f = { x = [0, 1], y = [0, "a"] }', "finite numbers"),
        ("f = { x = [0, 5], y = [0, 1], period = 3 }", "within one period"),
        ("exp = { x = [0], y = [0] }", "function already"),
    ],
)
def test_a_bad_table_is_refused(table, message):
    assert message in cli("check", model_file(f"{BIRTH_DEATH}[tables]\n{table}"), code=2).stderr


@pytest.mark.parametrize("method", METHODS)
def test_totals_account_for_every_event_and_change_nothing_else(method):
    model = model_of(BIRTH_DEATH, step=0.25)
    options = {"method": method, "replicates": 200, "seed": 1}
    counted = seston.run(model, totals=True, **options)
    plain = seston.run(model, **options)
    np.testing.assert_allclose(10 + counted.birth_total - counted.death_total, counted.x, rtol=1e-12)
    assert counted.death_total_mean[-1] > 5
    if method != "ode":
        assert_same_data(counted[list(plain.data_vars)], plain)
    assert "Did you mean 'birth'" in cli("run", "model.toml", "--total", "brith", code=2).stderr
