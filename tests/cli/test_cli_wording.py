"""Every road on which the command line prints gives flags."""

import logging
from concurrent.futures import ThreadPoolExecutor

import pytest
import typer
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
