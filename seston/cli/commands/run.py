"""`seston run`."""

from typing import Any

import seston
from seston.cli.command import command, file_name
from seston.cli.flags import ModelArgument
from seston.cli.formatting.printing import emit
from seston.cli.formatting.summary import summary_lines
from seston.ensembles.planning.options import FLAGS, Options


@command(**FLAGS)
def run(model: ModelArgument, *, as_json: bool, **options: Any) -> None:
    """Run an ensemble, write it as NetCDF, and print how likely each outcome is."""
    # `seston.run` would return a Dataset, and xarray is slow to import.
    from seston.ensembles.execution import produce_result

    loaded = seston.load(model)
    output = options.setdefault("output", file_name(loaded.name, ".nc"))
    result = produce_result(loaded, Options(**options, progress=True))
    findings = seston.summary(result)
    emit({**findings, "output": output}, as_json, lambda _: [*summary_lines(findings), "", f"Saved in {output}"])
