"""`seston compare`."""

from typing import Any

import seston
from seston.cli.command import command, file_name
from seston.cli.flags import ModelArgument, run_flags_except
from seston.cli.formatting.compare import comparison_lines
from seston.cli.formatting.printing import emit
from seston.ensembles.planning.options import STEP_CHECK, STORAGE_OPTIONS


@command(**run_flags_except(*STORAGE_OPTIONS, STEP_CHECK))
def compare(model: ModelArgument, *, as_json: bool, **options: Any) -> None:
    """Compare an ensemble with the deterministic runs, and check that the step is short enough."""
    loaded = seston.load(model)
    output = options.setdefault("output", file_name(loaded.name, "-compare.nc"))
    findings = seston.compare(loaded, **options, progress=True)
    emit({**findings, "output": output}, as_json, lambda _: [*comparison_lines(findings), f"Saved in {output}"])
