"""Every road on which the command line prints gives flags."""

import logging
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import typer
from support import cli, cli_json, model_file
from typer.testing import CliRunner

import seston
from seston.cli.command import command
from seston.errors import warn
from seston.messages import option

TEMPLATE = f"Try {option('save_every', '1 day')}."


def notify():
    logging.getLogger("seston").info(TEMPLATE)


def fail():
    raise seston.InputError(TEMPLATE)


@pytest.mark.parametrize("on_a_thread", [False, True])
@pytest.mark.parametrize(
    ("give", "prefix"),
    [(fail, "Error: "), (lambda: warn(TEMPLATE), "Warning: "), (notify, "")],
    ids=["error", "warning", "notice"],
)
def test_errors_warnings_and_notices_give_flags(give, prefix, on_a_thread):
    @command()
    def example(**_):
        if on_a_thread:
            with ThreadPoolExecutor() as pool:
                pool.submit(give).result()
        else:
            give()

    app = typer.Typer()
    app.command()(example)
    assert CliRunner().invoke(app, []).stderr == f'{prefix}Try --save-every "1 day".\n'


# Each step would take more than there is.
DRAINED = """
    pools.x = 1
    processes.loss = { rate = "1.5 * x", change = { x = -1 } }
"""


def test_findings_give_flags_as_text_and_as_json():
    arguments = ("run", model_file(DRAINED), "--method", "euler", "--overwrite")
    done = cli(*arguments)
    assert "(shorten --step)" in done.stderr and "Try --tolerance 1%" in done.stdout
    assert "(shorten --step)" in " ".join(cli_json(*arguments)["warnings"])


def test_the_warnings_of_a_result_made_in_python_give_flags():
    with pytest.warns(seston.SestonWarning, match="shorten `step`"):
        seston.run(model_file(DRAINED), method="euler", output="model.nc").close()
    assert "(shorten --step)" in cli("summary", "model.nc").stderr
    assert "(shorten --step)" in " ".join(cli_json("summary", "model.nc")["warnings"])
    cli("report", "model.nc")
    assert "(shorten --step)" in Path("model.html").read_text(encoding="utf-8")
    assert "(shorten `step`)" in seston.report("model.nc")
