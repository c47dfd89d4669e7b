import dataclasses
from fractions import Fraction

import pytest
from support import BIRTH_DEATH, assert_same_data, cli, model_file, model_of, outside, write

import seston

X = "[populations]\nx = 1\n"
GROW = X + '[processes.grow]\nrate = "{}"\nchange = {{ {} }}'


@pytest.mark.parametrize(("name", "states"), [("lake-benchmark", 3), ("predator-prey", 2)])
def test_the_contracts_models_load(name, states):
    model = seston.load(outside(f"models/{name}.toml"))
    assert (model.name, len(model.states)) == (name, states)
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.name = "other"


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (GROW.format("grwth * x", "x = 1") + "\n[parameters]\ngrowth = 1", "line 7 .*'grwth'. Did you mean 'growth'"),
        (GROW.format("x", "y = 1"), r"line 8 \(processes.grow.change.y\): 'y' is not a population or a pool"),
        (GROW.format("x", "x = 0.5"), "line 8 .*whole numbers, not by 0.5"),
        (GROW.format("x", 'x = "x"'), "cannot use 'x': a population changes by a fixed whole number"),
        (GROW.format("x", ""), "needs a `change`"),
        (GROW.format("x.y", "x = 1"), "line 7 .*'.' is not allowed"),
        (X + "[processes.grow]\nrat = 1", "line 7 .*unknown key 'rat'. Did you mean 'rate'"),
        (X + "[processes.grow]\nchange = { x = 1 }", "the key 'rate' is missing"),
        (X + "[proceses]", "line 6 .*Did you mean 'processes'"),
        (X + '[let]\na = "b"\nb = "c + 1"\nc = "a"', "a cycle .*a → b → c → a"),
        (X + '[parameters]\na = "a"', "a cycle .*a → a"),
        (X + '[parameters]\na = "x"', "line 7 .*cannot use 'x': a parameter"),
        (X + '[parameters]\na = "1 / 0"', "line 7 .*comes to inf"),
        (X + "[parameters]\na = nan", "not a finite number"),
        (X + "[parameters]\na = true", "expected a number"),
        (X + "[parameters]\nx = 1", "'x' is already defined"),
        (X + "[parameters]\nt = 1", "'t' is reserved"),
        (X + '[parameters]\n"a b" = 1', "cannot be a name"),
        (X + '[forcing]\nf = "x"', "cannot use 'x': a forcing"),
        (X + '[forcing]\nf = { default = 1, interpolation = "held" }', "Did you mean 'hold'"),
        *((X + f"[pools]\n{name} = 1", f"'{name}' collides") for name in ("x_mean", "x_total", "x_cuts", "time")),
        (X + "[pools]\nx_extinction_time = 1", "'x_extinction_time' collides"),
        (X + "[pools]\np = -1", "negative. A pool that may be negative needs signed = true"),
        (X + '[pools]\np = { initial = 1, signed = "yes" }', "expected true or false"),
        (X + "x = 2", "not valid TOML"),
        ("[parameters]\na = 1", "has no state"),
    ],
)
def test_a_bad_model_gets_its_place_and_cause(body, message):
    with pytest.raises(seston.InputError, match=f"^model.toml.*{message}"):
        model_of(body)
    assert cli("check", "model.toml", code=2).stderr.startswith("Error: model.toml")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"time_unit": "days"}, "Did you mean 'day'"),
        ({"time_unit": None}, "'time_unit' is missing"),
        ({"step": 0}, "more than zero"),
        ({"step": "3 fortnights"}, "not a unit of time"),
        ({"step": 2, "save_every": 3}, "saving every 3 days is not a multiple of the step of 2 days"),
        ({"step": 1e-9}, "past the limit of 1,000,000,000 steps"),
        ({"start": "2015-02-30"}, "is not a date"),
        ({"duration": None}, "Add it to the model, or give `duration`"),
    ],
)
def test_bad_times_are_refused(settings, message):
    with pytest.raises(seston.InputError, match=f"^model.toml.*{message}"):
        seston.run(model_file(X, **settings))


@pytest.mark.parametrize(
    ("unit", "text", "length"),
    [("hour", "30 min", "1/2"), ("day", "1 year", 365), ("month", "2 years", 24), ("day", 1 / 24, "1/24")],
)
def test_lengths_of_time_are_exact(unit, text, length):
    assert model_of(X, time_unit=unit, step=text).step == Fraction(length)


@pytest.mark.parametrize(
    ("settings", "interval"),
    [({}, 1), ({"step": 0.001, "duration": 50}, 0.05), ({"time_unit": "hour", "duration": "10 years"}, 168)],
)
def test_the_default_saving_interval_is_round_and_modest(settings, interval):
    assert seston.run(model_of(X, **settings), replicates=1).elapsed[1] == interval


def test_extends_merges_key_by_key_and_paths_follow_their_file():
    write("base/weather.csv", "day,warmth (K)\n0,283.15\n10,283.15\n")
    heating = """
        [parameters]
        gain = { value = 1, units = "1/day" }
        [forcing]
        warmth = { units = "degC", file = "weather.csv" }
        [pools]
        heat = 0
        [processes]
        heating = { rate = "gain * warmth", change = { heat = 1 } }
    """
    model_file(heating, "base/base.toml")
    model = seston.load(write("studies/study.toml", 'extends = "../base/base.toml"\nparameters.gain = 2'))
    assert (model.name, model.parameters["gain"].units) == ("study", "1/day")
    assert seston.run(model, method="euler").heat[0, -1] == pytest.approx(200)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('extends = "study.toml"', "in a cycle"),
        ('extends = "lak"', "Did you mean 'lake'"),
        ('extends = "lake"\ntime_unit = "day"', "line 2 .*cannot change"),
        ('extends = "lake"\n[processes.grazing]\nrate = "zo"', "line 3 .*Did you mean 'zoo'"),
    ],
)
def test_a_bad_extension_points_into_its_own_file(text, message):
    with pytest.raises(seston.InputError, match=f"^study.toml.*{message}"):
        seston.load(write("study.toml", text))


@pytest.mark.parametrize("source", ["lake", "study.toml"])
def test_the_shown_toml_is_the_whole_model(source):
    write("study.toml", 'extends = "lake"\nparameters.volume = 3')
    write("copy.toml", cli("show", source, "--toml").stdout)
    assert_same_data(*(seston.run(name, replicates=5, seed=1, duration=48) for name in (source, "copy.toml")))


def test_show_gives_equations_and_units():
    assert "d(x)/dt = birth - death" in seston.show(model_file(BIRTH_DEATH))
    text = cli("show", "lake").stdout
    assert "d(phyto)/dt = phyto_birth - sinking - grazing - phyto_flushing" in text
    assert "half_saturation = 0.025  [mg/L]" in text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_model_file_may_be_saved_in_any_way(tmp_path, encoding, line_end):
    text = 'time_unit = "day"\n[pools]\nx = { initial = 1, units = "µg" }\n'
    (tmp_path / "m.toml").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert seston.load("m.toml").states["x"].units == "µg"
