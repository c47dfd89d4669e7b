"""The ways to make kept trajectories smaller."""

import os

import numpy as np
import pytest
import xarray
from support import assert_same_data, cli, model_of

import seston

RUN = {"replicates": 300, "seed": 1, "duration": "40 days"}


@pytest.fixture(scope="module")
def whole():
    return seston.run("lake", **RUN)


@pytest.mark.parametrize("keep", [None, 20])
def test_other_quantities_lose_only_their_trajectories(whole, keep):
    result = seston.run("lake", save="chlorophyll", keep=keep, output="a.nc", **RUN)
    assert [name for name in result.data_vars if result[name].ndim == 2 and "quantile" not in name] == ["chlorophyll"]
    for name in result.data_vars:
        np.testing.assert_array_equal(result[name], whole[name][: len(result[name])])
    assert seston.summary(result)["states"] == seston.summary(whole)["states"]
    assert "chlorophyll" in seston.to_frame(result) and seston.report(result, "a.html")
    assert "without --save" in cli("run", "lake", "--initial", "a.nc", code=2).stderr
    assert "Did you mean 'chlorophyll'" in cli("run", "lake", "--save", "chlorophyl", code=2).stderr


def test_slices_that_save_a_part_can_be_merged(whole):
    for first in (0, 150):
        options = RUN | {"replicates": 150, "first_replicate": first, "output": f"{first}.nc"}
        seston.run("lake", save=["chlorophyll"], single_precision=True, compress=True, **options).close()
    merged = seston.merge(["0.nc", "150.nc"])
    np.testing.assert_array_equal(merged.chlorophyll, whole.chlorophyll.astype("f4"))
    np.testing.assert_allclose(merged.zoo_quantile[2], whole.zoo_quantile[2], rtol=0.02)


def test_single_precision_rounds_the_trajectories_and_leaves_the_means(whole):
    result = seston.run("lake", single_precision=True, output="a.nc", **RUN)
    np.testing.assert_array_equal(result.chlorophyll, whole.chlorophyll.astype("f4"), strict=True)
    np.testing.assert_array_equal(result.chlorophyll_mean, whole.chlorophyll_mean)
    np.testing.assert_allclose(result.chlorophyll_quantile, whole.chlorophyll_quantile, rtol=2**-23)
    with pytest.warns(seston.SestonWarning, match="start rounded"):
        seston.run("lake", initial=result, duration=24)
    with pytest.raises(seston.InputError, match=r"'x' passes 3\.4e38"):
        seston.run(model_of("[pools]\nx = 1e39"), single_precision=True)


def test_compression_changes_nothing_but_the_size():
    for name, compress in {"plain.nc": False, "small.nc": True}.items():
        seston.run("lake", vary={"depth": [2, 3]}, keep=200, compress=compress, output=name, **RUN).close()
    for group in (None, "seston"):
        assert_same_data(*(xarray.load_dataset(name, group=group) for name in ("plain.nc", "small.nc")))
    assert os.path.getsize("small.nc") < 0.95 * os.path.getsize("plain.nc")
    assert sorted(os.listdir()) == ["plain.nc", "small.nc"]
