"""The words of people's tables, which `vocabulary.toml` lists and explains."""

import tomllib
from pathlib import Path

_WORDS = tomllib.loads(Path(__file__).with_name("vocabulary.toml").read_text(encoding="utf-8"))

MISSING_WORDS: frozenset[str] = frozenset(_WORDS["cells"]["missing"])
ZERO_WORDS: frozenset[str] = frozenset(_WORDS["cells"]["zero"])
NOT_DETECTED: frozenset[str] = frozenset(_WORDS["cells"]["not_detected"])
COLUMN_PATTERNS: dict[str, str] = _WORDS["columns"]
TIME_PATTERNS: dict[str, str] = _WORDS["times"]
# The hours by which each zone is ahead of UTC.
ZONES: dict[str, int] = _WORDS["zones"]
