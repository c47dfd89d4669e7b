import os
from pathlib import Path

import pytest

# Apart from the user's own cache, but kept between runs of the tests. Child processes inherit it.
os.environ.setdefault("SESTON_CACHE_DIR", str(Path(__file__).parent.parent / ".pytest_cache" / "kernels"))


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
