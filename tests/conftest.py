import os
import signal
from pathlib import Path

import pytest

import seston.errors
from seston.messages import worded

# Apart from the user's own cache, but kept between runs of the tests. Child processes inherit it.
os.environ.setdefault("SESTON_CACHE_DIR", str(Path(__file__).parent.parent / ".pytest_cache" / "kernels"))
# A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _every_reference_is_worded(monkeypatch):
    """A reference to an option that was cut, or put through `repr`, would reach the user as a code."""

    def checked(template):
        text = worded(template)
        assert '["option"' not in text and '["command"' not in text, text
        return text

    monkeypatch.setattr(seston.errors, "worded", checked)
