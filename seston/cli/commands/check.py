"""`seston check`."""

from typing import Any

import seston
from seston.cli.command import command
from seston.cli.flags import ModelArgument, run_flags_except
from seston.cli.formatting.check import check_lines
from seston.cli.formatting.printing import emit
from seston.ensembles.planning.options import OUTPUT_OPTIONS, STEP_CHECK, STORAGE_OPTIONS


@command(**run_flags_except(*OUTPUT_OPTIONS, *STORAGE_OPTIONS, STEP_CHECK, "workers", "scheduler", "resume"))
def check(model: ModelArgument, *, as_json: bool, **options: Any) -> None:
    """Check a model and its data without running, and show what was read."""
    findings = seston.check(model, **options)
    emit(findings, as_json, check_lines)
