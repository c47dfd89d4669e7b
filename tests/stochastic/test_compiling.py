"""The cache of machine code, and what must not depend on the processor."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import llvmlite.binding as llvm
import numpy as np
import pytest
import xarray
from plain_lake import numba_loop, numpy_arrays
from support import BIRTH_DEATH, ROOT, SESTON, assert_same_data, model_file, outside, process, write
from timing import LAKE, paths_of, require_agreement

import seston

RUN = ("run", "model.toml", "--seed", "1", "--method", "euler", "--overwrite")


def with_cache(folder):
    return os.environ | {"SESTON_CACHE_DIR": str(Path(folder).absolute())}


def compiles(*arguments, cache="cache"):
    return "Compiling" in process(*RUN, *arguments, env=with_cache(cache)).stderr


def test_the_cache_is_shared_safely_follows_the_formulas_and_costs_only_time_when_broken():
    model_file(BIRTH_DEATH)
    racing = [subprocess.Popen([*SESTON, *RUN, "-o", f"{n}.nc"], env=with_cache("cache")) for n in (0, 1)]
    assert [each.wait(120) for each in racing] == [0, 0]
    assert not compiles("--set", "birth=0.3", "--vary", "death=1e-3,0.2", "--step", 0.5, "--duration", 3)

    for index, path in enumerate(sorted(Path("cache").iterdir())):
        content = path.read_bytes()
        path.write_bytes([content[:-100], b"", content[:-100] + bytes(100)][index % 3])
    assert compiles("-o", "2.nc") and not compiles()
    # No one can write below a file, not even root.
    assert compiles("-o", "3.nc", cache=write("file", "") + "/cache")
    for n in (1, 2, 3):
        assert_same_data(xarray.load_dataset("0.nc"), xarray.load_dataset(f"{n}.nc"))

    model_file(BIRTH_DEATH.replace("death * x", "death * x * 2"))
    assert compiles()
    assert xarray.load_dataset("model.nc").x_mean[-1] < xarray.load_dataset("0.nc").x_mean[-1] / 2


def test_an_edit_anywhere_in_what_is_inlined_compiles_again():
    shutil.copytree(ROOT / "seston", "copy/seston")
    model_file(BIRTH_DEATH)
    environment = with_cache("cache") | {"PYTHONPATH": str(Path("copy").absolute())}
    process(*RUN, env=environment)
    with open("copy/seston/stochastic/sampling/generators.py", "a") as file:
        file.write("# An edit.\n")
    assert "Compiling" in process(*RUN, env=environment).stderr


EVERYTHING = f"""
import seston
noisy = 'extends = "lake"\\nforcing.sunlight.noise = {{ sd = 0.3, correlation_time = 48, kind = "relative" }}'
open("noisy.toml", "w").write(noisy)
runs = [
    ("noisy.toml", dict(vary={{"volume": [1, 1e3, 1e9, 1e15]}}, draw={{"depth": "lognormal(0.4, 0.1)"}})),
    ({str(ROOT / "benchmarks/models/predator-prey.toml")!r}, dict(method="exact", step=1)),
]
for index, (model, options) in enumerate(runs):
    seston.run(model, replicates=70, seed=1, output=f"{{index}}{{suffix}}.nc", **options)
"""


@pytest.mark.skipif(not llvm.get_host_cpu_features().get("avx512f"), reason="the processor has no AVX-512")
def test_results_are_the_same_with_avx2_alone():
    narrow = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+sse4.2"}
    for suffix, environment in (("wide", {}), ("narrow", narrow)):
        script = f"suffix = {suffix!r}\n{EVERYTHING}"
        subprocess.run([sys.executable, "-c", script], env=os.environ | environment, check=True, timeout=300)
    for index in (0, 1):
        assert_same_data(xarray.load_dataset(f"{index}wide.nc"), xarray.load_dataset(f"{index}narrow.nc"))


@pytest.mark.parametrize("name", ["lake-benchmark.toml", "predator-prey.toml"])
def test_the_benchmarks_time_the_contracts_models(name):
    assert (ROOT / "benchmarks/models" / name).read_bytes() == outside(f"models/{name}").read_bytes()


@pytest.mark.parametrize("peer", [numba_loop, numpy_arrays])
def test_the_lakes_peers_agree_with_it_and_another_lake_would_not(peer):
    ours = paths_of(seston.run(LAKE, replicates=256, seed=1), "phyto", "zoo", "nutrient")
    theirs = peer(1000, 128, 1).paths
    require_agreement("The peer", ours, theirs)
    with pytest.raises(SystemExit):
        require_agreement("A richer lake", ours, theirs * np.array([1.1, 1, 1])[:, None, None])
