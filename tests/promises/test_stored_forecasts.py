"""A posterior, a forecast and an unfinished inference, as they were first stored, still serve."""

import shutil

import pytest
from support import ROOT

import seston


@pytest.fixture(autouse=True)
def _stored(tmp_path):
    shutil.copytree(ROOT / "tests/stored/forecasting", tmp_path, dirs_exist_ok=True)


def test_the_next_forecast_goes_on_from_a_stored_one():
    options = {"data": "samples.csv", "horizon": 2, "seed": 1, "replicates": 64}
    later = seston.forecast("posterior.toml", initial="forecast.nc", **options)
    # Release 6b115e2 went on to these.
    assert later.x_mean.values.tolist() == [25.609375, 25.984375, 28.28125, 29.3125, 30.859375, 31.578125]
    assert "the whole record" in seston.report("forecast.nc")


def test_a_stored_inference_resumes(caplog):
    with caplog.at_level("INFO", "seston"):
        findings = seston.infer("model.toml", data="samples.csv", duration=4, output="unfinished.toml", resume=True)
    assert "Resuming" in caplog.text
    assert findings["parameters"]["rate"] == pytest.approx(
        seston.load("posterior.toml").parameters["rate"].value.tree, rel=0.03
    )
