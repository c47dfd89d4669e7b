"""The help of the `seston` command."""

import inspect
import re

import pytest
import typer
from support import cli
from typer.testing import CliRunner

from seston.cli.app import app
from seston.cli.command import command
from seston.cli.help import PlainCommand
from seston.ensembles.planning.flags import Flag
from seston.messages import option

COMMANDS = typer.main.get_command(app).commands


@pytest.fixture(autouse=True)
def _wide_terminal(monkeypatch):
    """Keeps each text on one line."""
    monkeypatch.setattr("typer.rich_utils.MAX_WIDTH", 400)


def test_the_commands_are_grouped_by_what_a_user_wants_to_do():
    panels = re.findall(r"╭─ (.+?) ─+╮\n(.+?)╰", cli("--help").stdout, re.DOTALL)
    listed = {heading: re.findall(r"^│ (\S+)", rows, re.MULTILINE) for heading, rows in panels}
    assert listed == {
        "Options": ["--version", "--help"],
        "Choose a model and check it": ["models", "show", "check"],
        "Run a model": ["run", "compare", "merge"],
        "Read the results of a run": ["summary", "report", "export"],
        "Study risks and their causes": ["limit", "sensitivity", "rare"],
        "Learn from your samples": ["fit", "infer", "discover"],
        "Forecast from your samples": ["forecast", "hindcast"],
    }


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_help_shows_no_type_name_and_no_unworded_reference(name):
    shown = cli(*name.split(), "--help").stdout
    assert not re.search(r"<[a-z]|\b(BOOLEAN|INTEGER|FLOAT)\b", shown)
    assert not re.search(r'[\ufdd0\ufdd1\\]|\["(option|command)"', shown)


@pytest.mark.parametrize("name", COMMANDS)
def test_help_shows_every_text_and_metavar_whole(name):
    shown = cli(name, "--help").stdout
    assert inspect.getdoc(COMMANDS[name].callback).splitlines()[0] in shown
    for parameter in COMMANDS[name].params:
        assert parameter.help.replace(r"\[", "[") in shown
        assert getattr(parameter, "is_flag", False) or parameter.metavar in shown


def test_a_help_text_keeps_its_brackets_and_words_its_references():
    @command(log=Flag("", f"Ignore the [observations], and {option('parameters', name='k')}.", kind=bool))
    def example(**_):
        pass

    other = typer.Typer(rich_markup_mode="rich")
    other.command(cls=PlainCommand)(example)
    assert "Ignore the [observations], and --set k." in CliRunner().invoke(other, ["--help"]).stdout
