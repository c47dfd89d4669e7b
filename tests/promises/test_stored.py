"""What users stored with a release opens in every later one. `stored/` has a folder for each version of the formats."""

import shutil

import numpy as np
import pytest
import xarray
from support import ROOT

import seston

OPTIONS = {"seed": 1, "replicates": 300, "keep": 3, "vary": {"death": [0.1, 0.4]}}


@pytest.fixture(params=sorted((ROOT / "tests/stored").glob("[0-9]*")), ids=lambda folder: folder.name, autouse=True)
def _stored(request, tmp_path):
    shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)


# The first release took quantiles from the kept replicates, and its files hold no more.
pytestmark = pytest.mark.filterwarnings("ignore:Some slices hold too little", "ignore:An earlier Seston began")


def test_a_result_is_summarised_reported_and_merged():
    result = xarray.load_dataset("result.nc")
    found = seston.summary("result.nc")["scenarios"][1]["outcomes"]["x_extinction"]
    assert 0 < found["probability"] == result.x_extinction_time[1].notnull().mean() < 1
    assert "x_extinction by scenario" in seston.report("result.nc")
    merged = seston.merge("result.nc")
    xarray.testing.assert_allclose(merged.drop_dims("quantile"), result.drop_dims("quantile"), rtol=1e-12)
    np.testing.assert_allclose(merged.x_quantile, result.x_quantile, atol=3)


def test_a_checkpoint_of_its_model_goes_on_to_that_result(caplog):
    with caplog.at_level("INFO", "seston"):
        resumed = seston.run("model.toml", output="unfinished.nc", resume=True, **OPTIONS)
    assert "Resuming" in caplog.text
    xarray.testing.assert_allclose(resumed, xarray.load_dataset("result.nc"), rtol=1e-12)
