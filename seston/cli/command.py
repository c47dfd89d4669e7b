"""What every subcommand shares: plain messages, exit codes, and a name for its output."""

import logging
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any

import typer

import seston

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class Terminated(KeyboardInterrupt):
    """A job scheduler's signal, which is treated as Ctrl-C is."""


def say(text: object) -> None:
    print(text, file=sys.stderr)


class _Notices(logging.Handler):
    """Says each thing once. It looks up standard error each time, since a progress bar redirects it."""

    def __init__(self) -> None:
        super().__init__()
        self.said: set[str] = set()

    def once(self, text: str) -> None:
        if text not in self.said:
            self.said.add(text)
            say(text)

    def emit(self, record: logging.LogRecord) -> None:
        self.once(record.getMessage())


@contextmanager
def _plain_messages() -> Iterator[None]:
    logger, notices = logging.getLogger("seston"), _Notices()
    logger.setLevel(logging.INFO)
    logger.addHandler(notices)
    # A lost cluster is reported once, in plain words, and not by each of its client's tasks.
    for library in ("asyncio", "tornado"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", seston.SestonWarning)
            warnings.showwarning = lambda message, *_, **__: notices.once(f"Warning: {message}")
            yield
    finally:
        logger.removeHandler(notices)


def command(function: Callable[..., None]) -> Callable[..., None]:
    """A subcommand whose failures are messages and exit codes."""

    @wraps(function)
    def guarded(**given: Any) -> None:
        try:
            with _plain_messages():
                function(**given)
        except seston.SestonError as error:
            say(f"Error: {error}")
            raise typer.Exit(2 if isinstance(error, seston.InputError) else 1) from None
        except MemoryError:
            say("Error: out of memory. Use fewer --workers, or save less often with --save-every.")
            raise typer.Exit(1) from None
        except KeyboardInterrupt as stop:
            say("Stopped." + " The same command with --resume goes on from here." * ("resume" in given))
            raise typer.Exit(143 if isinstance(stop, Terminated) else 130) from None

    return app.command()(guarded)


def file_name(name: str, ending: str) -> str:
    """In the present folder, whatever the model calls itself."""
    return (re.sub(r"[^\w.-]+", "_", name).strip("._-")[:100] or "seston") + ending
