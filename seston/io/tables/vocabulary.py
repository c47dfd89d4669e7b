"""Reads `vocabulary.toml`."""

import tomllib
from pathlib import Path

WORDS = tomllib.loads(Path(__file__).with_name("vocabulary.toml").read_text(encoding="utf-8"))
MISSING_WORDS, ZERO_WORDS, NOT_DETECTED = (
    frozenset(WORDS["cells"][key]) for key in ("missing", "zero", "not_detected")
)
