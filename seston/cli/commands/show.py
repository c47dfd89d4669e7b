"""`seston show`."""

from typing import Any

import seston
from seston.cli.command import command
from seston.cli.flags import ModelArgument
from seston.cli.formatting.printing import emit
from seston.ensembles.planning.flags import Flag


@command(toml=Flag("", "Print the model file, as a start for your own.", kind=bool))
def show(model: ModelArgument, *, as_json: bool, **keywords: Any) -> None:
    """Print a model's equations and units."""
    loaded = seston.load(model)
    text = seston.show(loaded, **keywords)
    findings = {"name": loaded.name, "description": loaded.description, "text": text}
    emit(findings, as_json, lambda _: [text.rstrip("\n")])
