"""Slices, and memory."""

import sys

import numpy as np
import pytest
from scale import peak_megabytes
from support import BIRTH_DEATH, assert_same_data, cli, model_file

import seston
from seston.ensembles.scheduling import tasks

OPTIONS = {"seed": 1, "vary": {"death": [0.2, 0.4]}, "draw": {"birth": "uniform(0, 0.2)"}}


def slices(*ranges, **options):
    for first, count in ranges:
        settings = OPTIONS | {"first_replicate": first, "replicates": count} | options
        seston.run(model_file(BIRTH_DEATH, step=0.1), output=f"{first}.nc", **settings)
    return [f"{first}.nc" for first, _ in ranges]


@pytest.mark.parametrize("keep", [None, 0, 5, 150])
def test_merged_slices_are_the_one_run(keep):
    cli("merge", *slices((101, 199), (0, 100), (100, 1), keep=keep), "-o", "joined.nc")
    whole = seston.run("model.toml", replicates=300, keep=keep, **OPTIONS)
    joined = seston.merge("joined.nc")
    rough = ["x_mean", "x_sd"]
    if keep is not None:
        rough.append("x_quantile")  # `test_quantiles.py` bounds their error.
    assert_same_data(joined.drop_vars(rough), whole.drop_vars(rough))
    np.testing.assert_allclose([joined.x_mean, joined.x_sd], [whole.x_mean, whole.x_sd], rtol=1e-12)
    assert joined.settings == whole.settings


def test_slices_that_overlap_or_differ_are_refused(tmp_path):
    first, overlapping, apart = slices((0, 10), (9, 10), (30, 10))
    assert "overlap" in cli("merge", first, overlapping, "-o", "out.nc", code=2).stderr
    assert "seed (2, not 1)" in cli("merge", first, *slices((10, 10), seed=2), "-o", "out.nc", code=2).stderr
    other = model_file(BIRTH_DEATH.replace("death * x", "death"), step=0.1)
    seston.run(other, output="other.nc", first_replicate=10, replicates=10, **OPTIONS)
    assert "differs in the model" in cli("merge", first, "other.nc", "-o", "out.nc", code=2).stderr
    assert not list(tmp_path.glob("out.nc*"))
    assert "10 to 29 are in no slice" in cli("merge", first, apart, "-o", "out.nc").stderr


def test_windows_and_bands_change_no_bit(monkeypatch):
    model = model_file(BIRTH_DEATH, step=0.1)
    options = OPTIONS | {"vary": {"death": [0.1, 0.2, 0.3]}, "replicates": 300}
    whole = seston.run(model, **options)
    monkeypatch.setattr(tasks, "LONGEST_WINDOW", 7)
    monkeypatch.setattr(tasks, "BAND_REPLICATES", 600)
    assert_same_data(seston.run(model, **options), whole)


def test_an_output_that_cannot_fit_is_refused_at_once(tmp_path):
    message = cli("run", "lake", "--replicates", 10**9, "--save-every", 1, code=2).stderr
    assert "TB" in message and "--keep" in message and "--save-every" in message
    with pytest.raises(seston.InputError, match=r"TB of memory.*output="):
        seston.run("lake", replicates=10**9)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="peak memory is read as Linux gives it")
def test_memory_does_not_grow_with_the_file():
    model = model_file(BIRTH_DEATH, step=0.01)
    cli("run", model, "--replicates", 10)  # So that compiling is not measured.
    run = ("run", model, "--workers", 2, "--overwrite", "--replicates")
    small = peak_megabytes(*run, 15_000)
    large = peak_megabytes(*run, 150_000)
    assert large < 1.3 * small and large < 600  # The file is 1,200 MB.
    assert peak_megabytes("summary", "model.nc") < 300


def test_a_slice_in_the_gap_of_a_merge_is_told_what_to_do():
    for first in (0, 10, 20):
        seston.run(model_file(BIRTH_DEATH), seed=1, replicates=10, first_replicate=first, output=f"{first}.nc")
    with pytest.warns(seston.SestonWarning, match="10 to 19 are in no slice"):
        seston.merge(["0.nc", "20.nc"], "most.nc")
    with pytest.raises(seston.InputError, match="Merge the original slices"):
        seston.merge(["most.nc", "10.nc"])
