"""`seston models`."""

import seston
from seston.cli.command import command
from seston.cli.formatting.printing import emit, table


@command()
def models(*, as_json: bool) -> None:
    """List the library's models."""
    emit(seston.models(), as_json, _model_lines)


def _model_lines(descriptions: dict[str, str]) -> list[str]:
    _empty_line, *lines = table(["Model", "Description"], descriptions.items())
    return lines
