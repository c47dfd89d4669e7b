"""TRANSITIONAL: the old names of io/results/checkpoints.py."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from seston.io.results import checkpoints
from seston.io.results.checkpoints import Checkpoint
from seston.io.results.destination import Destination


def read_checkpoint(destination: Destination) -> Checkpoint | None:
    return checkpoints.read_checkpoint(destination.checkpoint) if destination.unfinished else None


def write_checkpoint(path: Path, settings: Any, window: int, state: Mapping[str, Any]) -> None:
    checkpoints.write_checkpoint(path, Checkpoint(settings, window, state))
