"""`seston models`."""

import seston
from seston.cli.command import command
from seston.cli.formatting.printing import emit, table


@command()
def models(*, as_json: bool) -> None:
    """List the library's models."""
    emit(seston.models(), as_json, lambda found: table(["Model", "Description"], found.items())[1:])
