"""The commands that meet samples give what a release gave."""

import json
from pathlib import Path

import pytest
import recording_analyses

RECORDS = sorted(Path(__file__).parent.glob("*/analyses.json"))


def assert_still_there(now, then, place):
    """Checks that all of an earlier answer is in the present one, which may have more."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_still_there(now[key], value, f"{place}/{key}")
    elif isinstance(then, list):
        for number, (new, old) in enumerate(zip(now, then, strict=True)):
            assert_still_there(new, old, f"{place}/{number}")
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=1e-9), place
    else:
        assert now == then, place


@pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.parent.name)
def test_the_keys_and_the_seeded_numbers_are_still_there(record):
    now = recording_analyses.answers()
    for command, then in json.loads(record.read_text()).items():
        assert set(then["keys"]) - set(now[command]["keys"]) == set(), command
        assert_still_there(now[command]["values"], then["values"], command)
