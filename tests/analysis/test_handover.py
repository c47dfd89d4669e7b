"""The rule for what one command hands to the next, tried on every option."""

import inspect
import json
import shutil
import warnings
from dataclasses import fields
from pathlib import Path

import pytest
from stopping import stopped_after
from support import model_file, slow, write

import seston
from seston.ensembles.planning.options import ENSEMBLE_OPTIONS, NOT_FOR_FORECASTS, NOT_FOR_INFERENCE, Options
from seston.ensembles.planning.rules import RULES, Fate

# The long step is wanted, since it tells the methods apart.
pytestmark = pytest.mark.filterwarnings("ignore:The step of .* puts")
POND = """
    parameters = { death = 0.2, supply = 60 }
    forcing.inflow = { default = 1, units = "m3/day" }
    populations.x = 900
    let.biomass = { value = "x * 0.001 [mg/L]", units = "mg/L", save = true }
    processes.arrive = { rate = "supply * inflow * 1 [1/m3]", change = { x = 1 } }
    processes.die = { rate = "death * x", change = { x = -1 } }
    observations.seen = { distribution = "lognormal(log(biomass), 0.3)", units = "mg/L" }
"""
FORCED = {"forcing": "inflow.csv"}
AHEAD = {"forcing": "inflow.csv", "weather": "inflow.csv"}
SQUARES = {"data": {"biomass": "samples.csv:seen"}}
# For each option: a value that is not its default, and the other options that it needs to have an effect.
EXAMPLES = {
    "replicates": (24, {}),
    "seed": (2, {}),
    "method": ("exact", {}),
    "parameters": ({"supply": 90}, {}),
    "vary": ({"supply": [30, 90]}, {}),
    "draw": ({"supply": "uniform(30, 90)"}, {}),
    "initial": ("spin-up.nc", {}),
    "first_replicate": (100, {}),
    "normal_above": (5, {"method": "normal"}),
    "duration": (5, {}),
    "step": (0.5, {}),
    "order": (2, {}),
    "tolerance": ("2%", {}),
    "step_check": (False, {}),
    "save_every": (2, {}),
    "start": ("2023-12-31", {}),
    "end": ("2024-01-06", {}),
    "forcing": ("inflow.csv", {}),
    "forcing_units": ({"inflow": "0.5 m3/day"}, FORCED),
    "forcing_where": ({"inflow": "quality == 1"}, FORCED),
    "time_column": ("analysed", {}),
    "date_order": ("day-first", {"data": "slashes.csv"}),
    "output": ("other", {}),
    "totals": (["die"], {}),
    "keep": (5, {}),
    "save": (["x"], {}),
    "single_precision": (True, {}),
    "compress": (True, {}),
    "workers": (2, {}),
    "scheduler": (None, {}),
    "client": (None, {}),
    "resume": (True, {}),
    "overwrite": (True, {}),
    "progress": (True, {}),
    "data": ("others.csv", {}),
    "data_units": ({"seen": "0.5 mg/L"}, {}),
    "data_where": ({"seen": "quality == 1"}, {}),
    "update": ("kalman", {}),
    "fit": ({"death": (0.1, 0.3)}, {}),
    "iterations": (5, {}),
    "weights": ({"biomass": "quality"}, SQUARES),
    "log": (True, SQUARES),
    "horizon": (3, {}),
    "weather": ("inflow.csv", FORCED),
    "weather_units": ({"inflow": "0.5 m3/day"}, AHEAD),
    "weather_where": ({"inflow": "quality == 1"}, AHEAD),
    "since": (3, {}),
    "leads": (2, {}),
}
USUAL = {"seed": 1, "replicates": 32, "workers": 1, "data": "samples.csv", "horizon": 2, "iterations": 4}
USUAL |= {"fit": {"death": (0.01, 0.6)}}
REFUSED = {"run": (), "fit": (*ENSEMBLE_OPTIONS, "replicates"), "infer": NOT_FOR_INFERENCE}
REFUSED |= {"forecast": NOT_FOR_FORECASTS}
# These two need a cluster. The tests of clusters show that they change no bit.
TRIED = [name for name in EXAMPLES if name not in ("scheduler", "client")]


def keywords_of(command):
    own = inspect.signature(getattr(seston, command)).parameters.keys() - {"model", "options"}
    return own | {field.name for field in fields(Options)}


def taken_by(command):
    return [name for name in TRIED if name in keywords_of(command) and name not in REFUSED[command]]


def without(name):
    """Gives the options to compare an example with. Ambiguous dates cannot be read with no order at all."""
    return EXAMPLES[name][1] | ({"date_order": "month-first"} if name == "date_order" else {})


@pytest.fixture(autouse=True)
def _files():
    model_file(POND, start="2024-01-01", duration=4)
    seen = {2: 0.8, 3: 0.6, 5: 0.7, 6: 0.5, 7: 0.45, 8: 0.4}
    rows = [f"2024-01-{day:02},2024-01-{day + 1:02},{day % 2},{value}\n" for day, value in seen.items()]
    write("samples.csv", "date,analysed,quality,seen\n" + "".join(rows))
    write("others.csv", "date,analysed,quality,seen\n" + "".join(rows[1:]))
    write("slashes.csv", "date,seen\n" + "".join(f"{day:02}/01/2024,{value}\n" for day, value in seen.items()))
    write(
        "inflow.csv", "date,quality,inflow\n" + "".join(f"2024-01-{d:02},{d % 2},{1 + d % 3}\n" for d in range(1, 30))
    )


class Outcome:
    """What a command did: its answer and its warnings, or else its refusal."""

    def __init__(self, command, model="model.toml", **keywords):
        keywords = {name: value for name, value in (USUAL | keywords).items() if name in taken_by(command)}
        if keywords.get("initial") == "spin-up.nc" and not Path("spin-up.nc").exists():
            seston.run("model.toml", duration=1, replicates=32, seed=3, output="spin-up.nc").close()
        self.answer = None
        self.refusal = ""
        with warnings.catch_warnings(record=True) as given:
            warnings.simplefilter("always")
            try:
                self.answer = getattr(seston, command)(model, **keywords)
            except seston.InputError as error:
                self.refusal = str(error)
        self.warnings = [str(warning.message) for warning in given]

    @property
    def numbers(self):
        assert not self.refusal
        if isinstance(self.answer, dict):
            return self.answer["parameters"]
        return {name: self.answer[name].values.tobytes() for name in ("x_mean", "x_sd", "time")}

    @property
    def settings(self):
        """All that decides the result, apart from the model and the state that it was handed."""
        assert not self.refusal
        handed = ("model", "initial", "initial_checksum")
        return {key: value for key, value in json.loads(self.answer.attrs["settings"]).items() if key not in handed}

    def names(self, option):
        reminders = [text for text in self.warnings if "leaves out" in text or "was run with" in text]
        reminders += [text for text in self.warnings if "from a file, but" in text]
        return any(f"{option}=" in text or f"`{option}`" in text for text in [*reminders, self.refusal])


def test_the_rule_covers_every_option():
    commands = ("run", "fit", "infer", "forecast", "hindcast", "log_likelihood")
    assert set().union(*map(keywords_of, commands)) == RULES.keys() == EXAMPLES.keys()


@pytest.mark.parametrize("command", REFUSED)
def test_an_option_that_a_command_does_not_take_is_refused(command):
    usual = {name: value for name, value in USUAL.items() if name in taken_by(command)}
    for name in set(TRIED) - set(taken_by(command)):
        with pytest.raises((seston.InputError, TypeError), match=name):
            getattr(seston, command)("model.toml", **usual, **{name: EXAMPLES[name][0]})


def cases(commands, quick):
    """Gives every option of some commands. All but the `quick` ones are slow, and those are quick only once."""
    waiting = set(quick.split())
    for command in commands:
        for name in taken_by(command):
            yield (command, name) if name in waiting else slow(command, name)
            waiting.discard(name)


@pytest.mark.parametrize(
    ("command", "name"), list(cases(["infer", "fit"], "step initial duration update data_where log"))
)
def test_the_file_of_a_calibration_carries_or_names_each_option(command, name):
    value, needed = EXAMPLES[name]
    if command == "fit" and name in ("method", "normal_above"):
        # It has only the deterministic methods, and this model stays random.
        assert "deterministic" in Outcome("fit", **needed | {name: value}).refusal
        return
    file = value if name == "output" else "calibrated.toml"
    assert not Outcome(command, **{"output": file, name: value}, **needed).refusal
    later = "forecast" if name in taken_by("forecast") else "fit"
    fate = RULES[name].in_file
    if fate is Fate.OWN:
        Outcome(command, output="usual.toml", **needed)
        assert Outcome("run", file).settings == Outcome("run", "usual.toml").settings
        return

    usual = Outcome(later, **without(name))
    assert Outcome(later, **needed, **{name: value}).numbers != usual.numbers
    repeated = Outcome(later, file, **needed, **{name: value})
    left_out = Outcome(later, file, **needed)
    assert not repeated.names(name)
    if fate is Fate.NAMED:
        assert left_out.names(name)
    else:
        assert left_out.numbers == repeated.numbers and not left_out.names(name)


@pytest.mark.parametrize(
    ("command", "name"), list(cases(["run", "forecast"], "step start forcing_units update data_where"))
)
def test_a_result_that_is_gone_on_from_carries_or_names_each_option(command, name):
    value, needed = EXAMPLES[name]
    # The first forecast leaves some samples for the second.
    early = {"end": "2024-01-05"} if command == "forecast" and name != "duration" else {}
    file = value if name == "output" else "first.nc"
    first = Outcome(command, **early | needed | {"output": file, name: value})
    assert not first.refusal
    if name in ("time_column", "date_order") and command == "run":
        assert first.numbers == Outcome("run").numbers  # Without files they have nothing to act on.
        return
    left_out = Outcome(command, **needed, initial=file, replicates=None)
    fate = RULES[name].after_initial
    if name == "save":
        assert left_out.names(name)
    elif fate is Fate.OWN:
        Outcome(command, **early | needed, output="usual.nc")
        usual = Outcome(command, **needed, initial="usual.nc", replicates=None)
        differing = {key for key, setting in left_out.settings.items() if usual.settings.get(key) != setting}
        # A forecast that has ended at another time leaves other samples for the next.
        assert differing <= ({"duration", "samples"} if command == "forecast" else set())
    else:
        repeated = Outcome(command, **needed | {"initial": file, "replicates": None, name: value})
        assert not repeated.names(name) or name == "start"
        if fate is Fate.NAMED:
            assert left_out.names(name)
        else:
            assert left_out.numbers == repeated.numbers and left_out.settings == repeated.settings


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in taken_by("run") if name not in ("output", "resume")])
def test_a_run_is_resumed_only_with_the_options_that_decide_it(name):
    value, needed = EXAMPLES[name]
    if name in ("time_column", "date_order"):
        needed = {"forcing": {"inflow": "long.csv:inflow"}}
        write("long.csv", "date,analysed,inflow\n2023-12-20,2023-12-21,1\n2024-01-20,2024-01-21,2")
    first = Outcome("run", output="a.nc", **needed)
    numbers = first.numbers
    first.answer.close()
    resumed = Outcome("run", output="a.nc", resume=True, **needed, **{name: value})
    if RULES[name].decides:
        assert "cannot be resumed" in resumed.refusal
    else:
        assert Outcome("run", output="b.nc", **needed, **{name: value}).numbers == numbers == resumed.numbers


@pytest.mark.parametrize(
    "name",
    [
        name if RULES[name].in_file is Fate.NAMED else slow(name)
        for name in taken_by("infer")
        if name not in ("output", "resume")
    ],
)
def test_an_inference_is_resumed_only_with_the_options_that_decide_it(name):
    value, needed = EXAMPLES[name]
    with stopped_after(2):
        Outcome("infer", output="a.toml", **without(name))
    shutil.copy("a.toml.partial/checkpoint", "before")
    resumed = Outcome("infer", output="a.toml", resume=True, **needed, **{name: value})
    if RULES[name].decides:
        assert "cannot be resumed" in resumed.refusal
        assert Path("a.toml.partial/checkpoint").read_bytes() == Path("before").read_bytes()
    else:
        assert resumed.numbers == Outcome("infer", **needed, **{name: value}).numbers
