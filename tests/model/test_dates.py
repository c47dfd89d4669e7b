"""A date in a formula is a time of a dated run, and the start date may come from outside the model's file."""

from datetime import date, datetime

import numpy as np
import pytest
from support import METHODS, cli, cli_json, model_file, model_of, slow, warns_of, write

import seston
from seston.ensembles.planning.options import Options
from seston.ensembles.planning.plan import make_plan
from seston.model.times import SECONDS
from seston.model.values import constants
from seston.stochastic.methods import solver_of

START = "2024-01-01"
# The inflow stops on 1 March at 06:00, which is 60.25 days into that leap year.
LOAD = """
    pools.x = 0
    processes.inflow = { rate = "0 if t >= 2024-03-01 06:00 else 1", change = { x = 1 } }
"""
RUN = {"method": "euler", "duration": "70 days", "step": "1 day"}


def value_of(written, **settings):
    model = model_of(f"pools.x = 0\nparameters.p = {written}", start=START, **settings)
    return constants(model, {})["p"]


@pytest.mark.parametrize(
    ("written", "days"),
    [
        ('"2024-03-01"', 60),
        ("2024-03-01", 60),
        ("2024-03-01T06:00:00", 60.25),
        ('"2024-03-01T06:00"', 60.25),
        ('"2024-03-01 06:00:00.0"', 60.25),
        ('"2024-03-01T08:00+02:00"', 60.25),
        ('"2023-12-31"', -1),
        ('"2024-03-01-2024-02-01"', 29),
        ('"2024-03-01+10"', 70),
        ('"max(2024-03-01, 2024-02-01) + 2 [week]"', 74),
        ('"2024 - 3 - 1"', 2020),
        ('"12024-03-01"', 12020),
        ('"2024-03-01.5"', 2019.5),
    ],
)
def test_a_date_is_the_time_since_the_start(written, days):
    assert value_of(written) == days


@pytest.mark.parametrize("unit", SECONDS)
def test_a_date_is_in_the_models_time_unit(unit):
    assert value_of('"2024-03-01"', time_unit=unit) == pytest.approx(60 * 86400 / SECONDS[unit], rel=1e-15)


def test_a_date_has_the_units_of_time():
    assert value_of('{ value = "2024-03-01", units = "hour" }') == pytest.approx(60 * 24)
    with pytest.raises(seston.InputError, match="measure different things"):
        value_of('{ value = "2024-03-01", units = "mg" }')


@pytest.mark.parametrize("method", ["euler", *(slow(method) for method in METHODS if method != "euler")])
def test_a_date_splits_the_step_wherever_it_stands(method):
    body = f"""{LOAD}
    pools.fired = 0
    pools.stocked = 0
    parameters.cut = 2024-02-01
    let.late = {{ value = "t > cut", save = true }}
    pulses.once = {{ when = "t > 2024-02-10T12:00", change = {{ fired = "t" }} }}
    pulses.stock = {{ at = ["cut + 1", "2024-02-01+10"], change = {{ stocked = "t" }} }}
    outcomes.due = {{ value = "t >= 2024-01-20 18:00", after = "2024-01-05 + 1" }}
    measures.february = {{ value = "time(2024-02-01 <= t < 2024-03-01)", before = "cut + 40" }}
    """
    result = seston.run(model_of(body, start=START, step=7, duration=70), method=method, replicates=1, seed=1)
    end = result.isel(time=-1, realization=0)
    assert [end.x, end.fired, end.stocked] == pytest.approx([60.25, 40.5, 32 + 41])
    assert [end.due_time, end.february] == pytest.approx([19.75, 29])
    assert result.late_mean.values.tolist() == (result.elapsed > 31).values.tolist()


@pytest.mark.parametrize("unit", ["year", "second"])
def test_the_start_may_come_from_an_option_or_an_earlier_result(unit):
    model = model_file(LOAD, time_unit=unit)
    day = 86400 / SECONDS[unit]
    first = seston.run(model, **RUN | {"duration": "10 days"}, start=START, output="first.nc")
    assert first.x_mean[-1] == pytest.approx(10 * day)
    assert seston.run(model, **RUN, initial="first.nc").x_mean[-1] == pytest.approx(60.25 * day)
    assert seston.check(model, **RUN, initial="first.nc")["steps"] == 70
    assert seston.run(model, **RUN, start="2024-02-01").x_mean[-1] == pytest.approx(29.25 * day)


def test_the_start_may_come_from_the_samples():
    body = LOAD.replace(" 06:00", "") + 'observations.x = "normal(x, 1)"'
    write("samples.csv", "date,x\n2024-02-20,0\n2024-03-10,10\n")
    model = model_file(body, duration="1 calendar year")
    assert seston.log_likelihood(model, data="samples.csv", method="euler") == pytest.approx(-np.log(2 * np.pi))


def test_options_may_be_dates():
    model = model_file(LOAD.replace("2024-03-01 06:00", "cut") + "parameters.cut = 5")

    def supplied(**options):
        return seston.run(model, **RUN, start=START, seed=1, **options).x.isel(time=-1).values.ravel()

    for cut in ("2024-02-01", date(2024, 2, 1), datetime(2024, 2, 1), np.datetime64("2024-02-01")):
        assert supplied(parameters={"cut": cut}) == pytest.approx([31])
    assert supplied(vary={"cut": "2024-02-01,2024-03-01"}) == pytest.approx([31, 60])
    drawn = supplied(draw={"cut": "uniform(2024-01-30, 2024-02-01)"}, replicates=20)
    assert 29 < drawn.min() < drawn.max() < 31


@pytest.mark.slow
def test_a_response_and_a_score_may_have_dates():
    body = 'parameters.k = 1\npools.x = 0\nprocesses.inflow = { rate = "k", change = { x = 1 } }'
    question = {"response": "integral(k * (t < 2024-01-06))", "factors": "k"}
    findings = seston.sensitivity(model_of(body), **question, start=START)
    assert findings["centre"] == pytest.approx(5)
    with warns_of("2024-01-06 is read as a subtraction"):
        seston.sensitivity(model_of(body), **question)

    body = 'populations.x = 3\nprocesses.death = { rate = "0.05 * x", change = { x = -1 } }'
    question = {"outcome": "x_extinction", "seed": 1}
    dated = seston.rare(model_of(body), **question, score="x - (t < 2024-01-06)", start=START)
    plain = seston.rare(model_of(body), **question, score="x - (t < 5)")
    assert dated["probability"] == plain["probability"]


@pytest.mark.parametrize("method", ["euler", slow("ode")])
def test_another_start_or_date_needs_no_other_kernel(method):
    def source(body, start):
        plan = make_plan(model_of(body), Options(method=method, start=start))
        return solver_of(plan.simulation).source

    assert source(LOAD, START) == source(LOAD, "2024-02-03") == source(LOAD.replace("03-01", "04-02"), START)


@pytest.mark.parametrize(
    ("written", "start", "reason"),
    [
        ("2024-03-01", None, "the run has no start date"),
        ("2024-02-30", START, "it is not a date"),
        ("2024-3-1", START, "it is not a date"),
    ],
)
def test_a_date_that_is_read_as_a_subtraction_gets_a_warning(written, start, reason):
    model = model_of(f'pools.x = "{written}"', start=start)
    with warns_of(f"pools.x.*{written} is read as a subtraction, since {reason}"):
        seston.check(model)


@pytest.mark.parametrize(
    ("body", "start", "message"),
    [
        ('pools.x = "2024-02-30 06:00"', START, "is not a date"),
        ('pools.x = 0\npulses.p = { at = "2024-02-30", change = { x = 1 } }', START, "is not a date"),
        ('pools.x = 0\npulses.p = { every = "2024-02-20", change = { x = 1 } }', START, "not a length of time"),
        ("pools.x = 2024-02-03", None, "needs the model to have a start date"),
        ('pools.x = 0\npulses.p = { at = "2024-02-03 + 1", change = { x = 1 } }', None, "needs the model to have a"),
    ],
)
def test_other_dates_are_refused(body, start, message):
    with pytest.raises(seston.InputError, match=message):
        seston.check(model_file(body, start=start))


def test_commands_use_the_start_that_the_calendar_needs():
    body = """
        parameters.cut = { distribution = "uniform(1985-01-01, 1985-06-01)" }
        pools.x = 0
        pulses.load = { at = 1985-02-01, every = "1 calendar month", change = { x = 1 } }
        outcomes.full = { value = "x > 5", after = 1985-03-01, before = "400 days" }
    """
    model = model_file(body, duration="3 calendar years")
    assert cli_json("check", model, "--start", "1985-01-01")["steps"] == 1095
    assert "3 calendar years" in cli("show", model).stdout
    for command in ("check", "run"):
        assert "line 3 (duration): a calendar year needs" in " ".join(cli(command, model, code=2).stderr.split())
    cli("run", model, "--start", "1985-01-01", "--method", "euler", "--replicates", 2, "-o", "out.nc")
    assert cli_json("summary", "out.nc")["states"]["x"]["final_mean"] == 36


def test_check_uses_the_options_of_a_model_without_a_step():
    model = model_file("parameters.k = 1\npools.x = 1", step=None, duration=None)
    assert seston.check(model, method="ode", duration=4)["saves"] == 5
    with pytest.raises(seston.InputError, match="no parameter 'typo'"):
        seston.check(model, parameters={"typo": 1})
