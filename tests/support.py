"""What many tests need: small models, the command line, outside data, and statistical checks."""

import json
import re
import subprocess
import sys
import textwrap
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import seston
from seston.cli.app import app

ROOT = Path(__file__).parent.parent
SESTON = [sys.executable, "-m", "seston"]
METHODS = ("poisson", "normal", "exact", "euler", "ode")
# The chance that one statistical check fails on correct code, had its seed been drawn at random.
ERROR_RATE = 1e-4

BIRTH_DEATH = """
    [parameters]
    start_count = 10
    birth = 0.1
    death = 0.11
    arrivals = 0
    [populations]
    x = "start_count"
    [processes]
    birth = { rate = "birth * x + arrivals", change = { x = 1 } }
    death = { rate = "death * x", change = { x = -1 } }
"""


def slow(*values):
    """One case of a parametrised test, for `make test-all`."""
    return pytest.param(*values, marks=pytest.mark.slow)


def outside(name):
    """The path of a file that is not part of the project."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"the outside file {name} is not beside the checkout")
    return path


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(textwrap.dedent(text), encoding="utf-8")
    return name


def model_file(body, name="model.toml", **settings):
    settings = {"time_unit": "day", "step": 1, "duration": 10} | settings
    head = "".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items() if value is not None)
    return write(name, head + textwrap.dedent(body))


def model_of(body, **settings):
    return seston.load(model_file(body, **settings))


def cli(*arguments, code=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def cli_json(*arguments):
    return json.loads(cli(*arguments, "--json").stdout)


def process(*arguments, code=0, **keywords):
    done = subprocess.run([*SESTON, *map(str, arguments)], capture_output=True, text=True, timeout=300, **keywords)
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr
    return done


@contextmanager
def warns_of(*patterns):
    """Demands a warning for each of the patterns, and no other warning."""
    with pytest.warns(seston.SestonWarning) as given:
        yield
    messages = [str(warning.message) for warning in given if warning.category is seston.SestonWarning]
    assert [pattern for pattern in patterns if not any(re.search(pattern, text) for text in messages)] == [], messages
    assert [text for text in messages if not any(re.search(pattern, text) for pattern in patterns)] == []


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def assert_same_data(one, other):
    """Bit for bit."""
    assert set(one.variables) == set(other.variables)
    for name in one.variables:
        assert one[name].dims == other[name].dims, name
        assert one[name].values.tobytes() == other[name].values.tobytes(), name


def assert_mean(sample, expected):
    """Along the first axis; the error rate is shared among all the means."""
    sample = np.asarray(sample, float)
    error = sample.std(axis=0, ddof=1) / np.sqrt(len(sample))
    limit = stats.norm.isf(ERROR_RATE / 2 / error.size)
    assert np.all(np.abs(sample.mean(axis=0) - expected) <= limit * error), (sample.mean(axis=0), expected, error)


def assert_moments(sample, mean, variance):
    assert_mean(sample, mean)
    assert_mean((np.asarray(sample) - mean) ** 2, variance)


def assert_share(hits, probability):
    hits = np.asarray(hits)
    assert stats.binomtest(int(hits.sum()), hits.size, probability).pvalue > ERROR_RATE, (hits.mean(), probability)
