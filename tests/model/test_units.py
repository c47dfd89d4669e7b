import math

import pint
import pytest
from support import cli, cli_json, model_file, model_of, write

import seston
from seston import InputError, SestonWarning
from seston.model.units.converting import WrongKind, conversion
from seston.model.units.parsing import UnknownUnits, parse_units, spellings

NAMES = """
    [parameters]
    daily = { value = 0.24, units = "1/day" }
    hourly = { value = 0.01, units = "1/hour" }
    micro = { value = 20, units = "ug/L" }
    nitrogen = { value = 1, units = "mg N/L" }
    phosphorus = { value = 1, units = "mg P/L" }
    warm = { value = 20, units = "degC" }
    width = { value = 8, units = "K" }
    kelvins = { value = 291.15, units = "K" }
    cover = { value = 50, units = "%" }
    latitude = { value = 60, units = "degree" }
    period = { value = 2, units = "day" }
    plain = 3
    [pools]
    x = { initial = 1, units = "mg/L" }
"""


def with_rate(rate, **settings):
    body = f'{NAMES}\n[processes]\np = {{ rate = "{rate}", change = {{ x = -1 }} }}'
    return model_of(body, **{"time_unit": "hour"} | settings)


@pytest.mark.parametrize(
    ("given", "wanted", "factor"),
    [
        *((units, "mg/L", 1e-3) for units in ("ug Chl/L", "ppb", "UG/L", "µg/l as P", "ugL", "mg m-3", "μg L⁻¹")),
        *((units, "mg/L", 1) for units in ("mg NO3-N/L", "Mg/L", "MG/L", "g/m³", "ppm", "mg/kg")),
        *((units, "W/m^2", 1) for units in ("W/M2", "Watts/m2", "Wm-2", "J m**-2 s**-1")),
        *((units, "1/L", 1) for units in ("#/L", "org/L", "cells per litre", "ind. L-1")),
        ("10⁶ cells/L", "cells/mL", 1e3),
        ("cells/ML", "1/L", 1e3),
        ("CFS", "cms", 0.3048**3),
        ("MGD", "m3/day", 3785.411784),
        ("kW-hr/m^2/day", "W/m2", 1000 / 24),
        ("g C m-2 d-1", "mg/m2/hour", 1000 / 24),
        ("degC/day", "K/hour", 1 / 24),
        ("m/a", "m/yr", 1),
        ("kg N/day", "mg/day", 1e6),
        ("Mm3", "m3", 1e6),
        ("mt/yr", "kg/yr", 1e3),
        ("Mg/yr", "kg/yr", 1e3),
        ("ML/day", "m3/day", 1e3),
        ("mmol N/m3", "mg/L", 0.014007),
        ("uM", "ug P/L", 30.974),
        ("mg NO3/L", "mg N/L", 14.007 / 62.004),
        ("umol/m2 s", "W/m2", 1 / 4.57 / 0.46),
        ("klux", "uE/m2/s", 1000 / 54),
        ("furlong", "m", 201.168),
    ],
)
def test_spellings(given, wanted, factor):
    assert conversion(parse_units(given), parse_units(wanted))(1.0) == pytest.approx(factor, rel=1e-5)


@pytest.mark.parametrize(("given", "value"), [("℃", 20), ("°F", 68), ("K", 293.15), ("0.1 degC", 200), ("Deg C", 20)])
def test_temperatures(given, value):
    assert conversion(parse_units(given), parse_units("degC"))(value) == pytest.approx(20)


@pytest.mark.parametrize("pair", [("mg P/L", "mg N/L"), ("mmol/m3", "mg/L"), ("mg/L", "mg/L/day"), ("%", "mg/L")])
def test_what_does_not_convert(pair):
    with pytest.raises(WrongKind):
        conversion(*map(parse_units, pair))


@pytest.mark.parametrize("text", ["blargs", "mg/", "(m", "9^9^9", "1e999 m", "0 m", "m)"])
def test_what_is_no_units(text):
    with pytest.raises(UnknownUnits):
        parse_units(text)


def test_the_table_of_words_agrees_with_pint():
    registry = pint.UnitRegistry()
    named = {"year": "common_year", "month": "common_year / 12", "AF": "43560 ft^3", "degC": "K", "degF": "K * 5 / 9"}
    named |= {"acre": "43560 ft^2", "cal": "calorie", "ton": "short_ton"}
    for word in spellings()["words"].keys() - {"lux", "siemens", "NTU"}:
        ours = parse_units(word)
        base = " * ".join(["1", *(f"{name}^{power:g}" for name, power in ours.dimensions.items())])
        assert (registry(f"1 * {named.get(word, word)}") / registry(base)).to("").magnitude == pytest.approx(
            ours.scale
        ), word


@pytest.mark.parametrize("name", seston.models())
def test_the_library_declares_its_units_and_they_agree(name):
    model = seston.load(name)
    assert model.unit_problems == ()
    assert [n for n, entry in {**model.parameters, **model.forcing}.items() if not entry.units] == []
    assert {f"rate {process}" for process in model.processes} <= model.derived_units.keys()


@pytest.mark.parametrize(
    "rate",
    [
        "hourly * x",
        "0.3 * x",
        "daily / 24 * x",
        "0.5 * daily * x / 24",
        "hourly * (x + micro / 1000)",
        "hourly * x * x / (x + 0.1)",
        "hourly * x * 1.07 ^ (warm - 20) * exp(0.069 * warm) * exp(-((warm - 18) / width) ^ 2)",
        "hourly * x * (warm + 273.15 > kelvins)",
        "hourly * x * cover / 100 * cos(latitude * pi / 180) * sin(2 * pi * t / 24) * exp(-hourly * t)",
        "daily * plain * x",
        "hourly * (x + nitrogen) * log(x) * sqrt(x * x) / x if x > 2 else 0",
        "0.03 [1/day] * x",
    ],
)
def test_a_correct_rate_raises_nothing(rate):
    assert with_rate(rate).unit_problems == ()


@pytest.mark.parametrize(
    ("rate", "words", "right"),
    [
        ("daily * x", "mg/L/day, but 'x' changes in mg/L/hour. So it is 24 times too large", 0.01),
        ("0.5 * daily * x", "24 times too large", 0.005),
        ("hourly * (x + micro)", "ug/L, but it is joined with one in mg/L. So it is 1000 times too large", 0.0102),
        ("hourly * x * (micro > x)", "compared with", 0),
        ("hourly * min(x, micro)", "1000 times", 0.0002),
        ("hourly * x * exp(-daily * period * hourly / daily)", "argument of exp", 0.01 * math.exp(-0.48)),
        ("hourly * x * cover", "100 times too large", 0.005),
        ("hourly * x * cos(latitude)", "57.296 times too large", 0.005),
        ("hourly * x * (warm - kelvins) / width", "zeros differ by 273.15", 0.0025),
        ("hourly * x * x", "measure different things", None),
        ("hourly * x * exp(x)", "argument of exp", None),
        ("hourly * (nitrogen + phosphorus)", "of P, but it is joined with one in mg/L of N", None),
    ],
)
def test_a_slip_is_named_and_converted_or_refused(rate, words, right):
    problems = with_rate(rate).unit_problems
    assert words in problems[0] and "processes.p.rate" in problems[0]
    if right is None:
        with pytest.raises(InputError, match="measure different things"):
            with_rate(rate, convert_units=True)
    else:
        assert seston.check(with_rate(rate, convert_units=True))["initial_rates"]["p"] == pytest.approx(right)


def test_a_converted_model_is_the_one_written_in_its_own_units():
    body = """
        parameters.death = {{ value = {death}, units = "1/{per}" }}
        parameters.quota = {{ value = {quota}, units = "{mass}" }}
        parameters.gap = {{ value = {gap}, units = "{per}" }}
        populations.cells = 1000
        pools.nutrient = {{ initial = 0, units = "mg" }}
        processes.die = {{ rate = "death * cells", change = {{ cells = -1, nutrient = "quota" }} }}
        pulses.feed = {{ every = "gap", change = {{ nutrient = "quota" }} }}
    """
    settings = {"time_unit": "hour", "step": 1}
    by_hand = model_of(body.format(death=0.01, per="hour", quota=0.002, mass="mg", gap=48), duration=96, **settings)
    copied = model_of(
        body.format(death=0.24, per="day", quota=2, mass="ug", gap=2),
        duration="2 * gap",
        convert_units=True,
        **settings,
    )
    one, other = (seston.run(model, seed=1, replicates=20) for model in (by_hand, copied))
    assert one.cells.equals(other.cells)
    assert other.nutrient.values == pytest.approx(one.nutrient.values, rel=1e-12)


def test_a_number_with_units_is_converted_wherever_it_is_given():
    model = with_rate("hourly * x")
    options = {"method": "euler", "seed": 1}
    right = float(seston.run(model, parameters={"hourly": 0.02}, **options).x_mean[-1])
    for given in (
        {"parameters": {"hourly": "0.48 [1/day]"}},
        {"vary": {"hourly": ["0.48 [1/day]"]}},
        {"draw": {"hourly": "uniform(0.48 [1/day], 0.48 [1/day])"}},
        {"draw": {"hourly": "lognormal(log(0.48 [1/day]), 0)"}},
    ):
        assert seston.run(model, **given, **options).x_mean.values.flat[-1] == pytest.approx(right)
    with pytest.raises(InputError, match="measure different things"):
        seston.run(model, parameters={"hourly": "3 [mg]"})
    bare = 'parameters.k = "0.48 [1/day]"\npools.x = 1\nprocesses.p = { rate = "k * x", change = { x = -1 } }'
    assert seston.run(model_of(bare, time_unit="hour"), **options).x_mean[-1] == pytest.approx(right)


def test_a_study_that_changes_units_is_warned_and_can_convert():
    study = 'extends = "lake"\nparameters.zoo_mortality = { value = 0.04, units = "1/day" }\n'
    problems = cli_json("check", write("study.toml", study))["unit_problems"]
    assert "is now in 1/day" in problems[0] and "24 times too large" in " ".join(problems)
    converted, by_hand = (
        seston.run(m, method="euler") for m in (write("study.toml", study + "convert_units = true"), "lake")
    )
    assert converted.zoo.values == pytest.approx(by_hand.zoo.values, rel=1e-6)


def test_a_population_of_mass_and_a_count_that_rounds_to_zero():
    path = model_file('populations.zoo = { initial = 0.4, units = "mg/L" }')
    with pytest.warns(SestonWarning) as given:
        seston.run(path, replicates=2)
    assert "Move it to [pools]" in str(given[0].message) and "rounded to zero" in str(given[1].message)
    assert "has 2 problems with its units" in cli("check", path).stdout


def test_show_gives_derived_units():
    lines = seston.show("lake").splitlines()
    assert next(line for line in lines if line.startswith("  sedimentation =")).count("[mg/hour]") == 1
    assert "[degC]" in next(line for line in lines if line.startswith("  degrees ="))


def test_a_space_that_only_looks_ordinary_is_read():
    assert seston.load(model_file("pools.x\u00a0=\u00a01")).states["x"].initial.tree == 1
