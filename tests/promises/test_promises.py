"""Programs written against a release keep working, and give the same numbers. Each folder here records a release."""

import json
import shutil
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import recording
import xarray
from support import slow

import seston

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/results.json"))
SLOW_TO_COMPILE = [("lake-michigan", "exact"), ("lake-michigan", "ode")]
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text())


@pytest.mark.parametrize(
    ("model", "method"),
    [slow(*run) if run in SLOW_TO_COMPILE else run for run in product(recording.LIBRARY, recording.METHODS)],
)
def test_a_seed_gives_the_same_numbers(release, model, method):
    now = recording.seeded(model, method)
    for name, then in recorded(release, "results")[f"{model} {method}"].items():
        then = np.array(then)
        counts = method != "ode" and np.all(np.nan_to_num(then) % 1 == 0) and not (np.abs(then) > 2**53).any()
        # The solver's tolerance holds for each of its steps, and its errors add up over a run.
        share = 0 if counts else 1e-5 if method == "ode" else 1e-9
        floor = share * np.nan_to_num(np.abs(then)).max() * (method == "ode")
        np.testing.assert_allclose(now[name], then, rtol=share, atol=floor, err_msg=name)


def test_every_call_still_fits_its_function(release):
    now = recording.signatures()
    for name, then in recorded(release, "signatures").items():
        positional = [parameter for parameter in then if parameter[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(positional)] == positional, name
        assert [parameter for parameter in then if parameter not in now[name]] == [], name
        assert not [added for added in now[name] if added not in then and "_empty" in added[2]], name


def test_every_flag_is_still_taken_in_the_same_way(release):
    now = recording.flags()
    for command, then in recorded(release, "flags").items():
        assert then.items() <= now[command].items(), command
        assert not [flag for flag, (required, *_) in now[command].items() if required and flag not in then]


def test_every_key_of_the_json_is_still_there(release):
    now = recording.json_keys()
    for command, then in recorded(release, "keys").items():
        assert set(then) - set(now[command]) == set(), command


@pytest.mark.filterwarnings("ignore:.*drifts against the dates", "ignore:An earlier Seston began")
def test_an_unfinished_run_of_the_lake_goes_on_to_its_result(release, caplog):
    shutil.copytree(release / "lake.nc.partial", "lake.nc.partial")
    assert 0 < np.load("lake.nc.partial/checkpoint")["done"] < recording.UNFINISHED["replicates"]
    with caplog.at_level("INFO", "seston"):
        resumed = seston.run("lake", output="lake.nc", resume=True, **recording.UNFINISHED)
    assert "Resuming" in caplog.text
    xarray.testing.assert_allclose(resumed, xarray.load_dataset(release / "lake.nc"), rtol=1e-9)
