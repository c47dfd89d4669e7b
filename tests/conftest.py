import gc
import os
import signal
from pathlib import Path

import pytest

import seston.errors
from seston.messages import worded

# Apart from the user's own cache, but kept between runs of the tests. Child processes inherit it.
os.environ.setdefault("SESTON_CACHE_DIR", str(Path(__file__).parent.parent / ".pytest_cache" / "kernels"))
# The tests already use every core, and the idle threads of a numerical library spin while they wait.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# As on the command line: the libraries' objects live to the end, and searching them for garbage is slow.
gc.set_threshold(50_000)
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
