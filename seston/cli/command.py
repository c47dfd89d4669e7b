"""What every subcommand shares: plain messages, exit codes, and a name for its output."""

import inspect
import logging
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, wraps
from typing import Any

import typer

import seston
from seston.cli.flags import JSON, keywords_of, parameter_of
from seston.cli.wording import CommandLine, worded_as_flags
from seston.ensembles.planning.flags import Flag
from seston.messages import worded_by


class Terminated(KeyboardInterrupt):
    """A job scheduler's signal, which is treated as Ctrl-C is."""


def say(text: object) -> None:
    print(text, file=sys.stderr)


class _Notices(logging.Handler):
    """A handler that prints each notice and each warning once, with flags for its options.

    It looks up standard error each time, since a progress bar redirects it.
    """

    def __init__(self) -> None:
        super().__init__()
        self._printed: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        self._print_once(record.getMessage())

    def show_warning(self, message: Warning | str, *_: object, **__: object) -> None:
        # A warning that was made on another thread has the wording of Python, so its template is worded again.
        template = message.template if isinstance(message, seston.SestonWarning) else str(message)
        self._print_once(f"Warning: {template}")

    def _print_once(self, template: str) -> None:
        text = worded_as_flags(template)
        if text not in self._printed:
            self._printed.add(text)
            say(text)


@contextmanager
def _plain_messages() -> Iterator[None]:
    """Prints the logger's notices and all warnings as plain lines on standard error."""
    logger = logging.getLogger("seston")
    notices = _Notices()
    logger.setLevel(logging.INFO)
    logger.addHandler(notices)
    # A lost cluster is reported once, in plain words, and not by each of its client's tasks.
    for library in ("asyncio", "tornado"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", seston.SestonWarning)
            warnings.showwarning = notices.show_warning
            yield
    finally:
        logger.removeHandler(notices)


def command(**flags: Flag) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Makes a subcommand with these flags and --json. Those that were typed reach the function as keywords.

    Its failures become messages and exit codes.
    """
    flags |= {"as_json": JSON}

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        @wraps(function)
        def guarded(**typed: Any) -> None:
            with worded_by(CommandLine()), _exit_codes(resumable="resume" in flags), _plain_messages():
                keywords = keywords_of(typed, flags)
                keywords.setdefault("as_json", False)
                function(**keywords)

        # Typer reads the arguments and the flags of a command from its signature.
        declared = inspect.signature(function).parameters.values()
        parameters = [parameter for parameter in declared if parameter.kind is parameter.POSITIONAL_OR_KEYWORD]
        parameters += [parameter_of(keyword, flag) for keyword, flag in flags.items()]
        guarded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        guarded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return guarded

    return decorate


@contextmanager
def _exit_codes(resumable: bool) -> Iterator[None]:
    """Turns a failure or an interruption into a message and an exit code."""
    try:
        yield
    except seston.SestonError as error:
        say(f"Error: {worded_as_flags(error.template)}")
        raise typer.Exit(2 if isinstance(error, seston.InputError) else 1) from None
    except MemoryError:
        say("Error: out of memory. Use fewer --workers, or save less often with --save-every.")
        raise typer.Exit(1) from None
    except KeyboardInterrupt as stop:
        say("Stopped. The same command with --resume goes on from here." if resumable else "Stopped.")
        raise typer.Exit(143 if isinstance(stop, Terminated) else 130) from None


def plotter(picture: str, path: str | None) -> Callable[[Any], object]:
    """Gives a function that draws findings into the file of --plot. The name is checked now, before the long work."""
    if path is None:
        return lambda _: None
    from seston.reporting.canvas import check_picture_name

    check_picture_name(path)
    return partial(getattr(seston.plot, picture), save=path)


def file_name(name: str, suffix: str) -> str:
    """Gives a name for an output file. It is in the present folder, whatever the model calls itself."""
    stem = re.sub(r"[^\w.-]+", "_", name).strip("._-")[:100]
    return (stem or "seston") + suffix
