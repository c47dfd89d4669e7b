"""A message refers to an option, and each front end words it."""

import pickle
import warnings

import pytest
from support import BIRTH_DEATH, cli, model_file

import seston
from seston.cli.wording import CommandLine
from seston.messages import command, option, worded, worded_by


@pytest.mark.parametrize(
    ("template", "flags", "keywords"),
    [
        (option("parameters", name="grwth"), "--set grwth", 'parameters["grwth"]'),
        (option("method", "poisson"), "--method poisson", 'method="poisson"'),
        (option("keep", 100), "--keep 100", "keep=100"),
        (option("overwrite", True), "--overwrite", "overwrite=True"),
        (option("save_every"), "--save-every", "`save_every`"),
        (option("output", "a.nc"), "--output a.nc", 'output="a.nc"'),
        (
            option("forcing", "FILE:COLUMN", name="light"),
            "--forcing light=FILE:COLUMN",
            'forcing={"light": "FILE:COLUMN"}',
        ),
        (
            option("forcing_where", "depth == 1", name="x"),
            '--forcing-where "x=depth == 1"',
            'forcing_where={"x": "depth == 1"}',
        ),
        (option("ranges", ("LOW", "HIGH"), name="a"), "--range a=LOW:HIGH", 'ranges={"a": (LOW, HIGH)}'),
        (option("fit", name="µ[é]"), "--fit µ[é]", 'fit["µ[é]"]'),
        (command("compare"), "`seston compare`", "`seston.compare`"),
    ],
)
def test_a_reference_is_a_flag_on_the_command_line_and_a_keyword_in_python(template, flags, keywords):
    with worded_by(CommandLine()):
        assert worded(f"Try {template}.") == f"Try {flags}."
    assert worded(f"Try {template}.") == f"Try {keywords}."


@pytest.mark.parametrize(
    "text", ["my--file.csv has --set in it", "a -o b", "\ufdd0", "\ufdd0[1, 2]\ufdd1", "\ufdd0{\ufdd1"]
)
def test_a_users_own_text_is_never_reworded(text):
    assert worded(f"{text}: use {option('step')}.") == f"{text}: use `step`."


def test_an_error_keeps_its_references_on_the_way_back_from_a_worker():
    error = pickle.loads(pickle.dumps(seston.InputError(f"Add {option('resume', True)}.")))
    assert str(error) == error.args[0] == "Add resume=True."
    with worded_by(CommandLine()):
        assert worded(error.template) == "Add --resume."


def test_a_stored_warning_is_worded_for_whoever_reads_it():
    model = model_file(BIRTH_DEATH + '[outcomes]\nlate = { value = "x > 5", after = 99 }')
    assert "Lengthen --duration" in cli("run", model, "--replicates", 5, "-o", "command.nc").stderr
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        seston.run(model, replicates=5, output="python.nc").close()
    assert "Lengthen `duration`" in str(given[0].message)
    assert seston.summary("command.nc")["warnings"] == [str(warning.message) for warning in given]
    assert "Lengthen --duration" in cli("summary", "python.nc", "--json").stdout
