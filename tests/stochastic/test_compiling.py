"""The cache of machine code, and what must not depend on the processor."""

import ast
import inspect
import json
import os
import shutil
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import llvmlite.binding as llvm
import numpy as np
import pytest
import xarray
from plain_lake import numba_loop, numpy_arrays
from support import BIRTH_DEATH, ROOT, SESTON, assert_same_data, model_file, outside, process, write
from timing import LAKE, paths_of, require_agreement

import seston
from seston.stochastic.codegen.writer import Writer
from seston.stochastic.jit import compiler, routines
from seston.stochastic.jit.keys import files_behind
from seston.stochastic.jit.pipeline import compile_source

RUN = ("run", "model.toml", "--seed", "1", "--method", "euler", "--overwrite")


def with_cache(folder):
    return os.environ | {"SESTON_CACHE_DIR": str(Path(folder).absolute())}


def compiles(*arguments, cache="cache"):
    return "Compiling" in process(*RUN, *arguments, env=with_cache(cache)).stderr


@pytest.mark.slow
def test_the_cache_is_shared_safely_follows_the_formulas_and_costs_only_time_when_broken():
    model_file(BIRTH_DEATH)
    racing = [subprocess.Popen([*SESTON, *RUN, "-o", f"{n}.nc"], env=with_cache("cache")) for n in (0, 1)]
    assert [racer.wait(120) for racer in racing] == [0, 0]
    assert not compiles("--set", "birth=0.3", "--vary", "death=1e-3,0.2", "--step", 0.5, "--duration", 3)

    for index, path in enumerate(sorted(Path("cache").iterdir())):
        content = path.read_bytes()
        damaged = [content[:-100], b"", content[:-100] + bytes(100)]
        path.write_bytes(damaged[index % 3])
    assert compiles("-o", "2.nc")
    assert not compiles()
    # No one can write below a file, not even root.
    assert compiles("-o", "3.nc", cache=write("file", "") + "/cache")
    for n in (1, 2, 3):
        assert_same_data(xarray.load_dataset("0.nc"), xarray.load_dataset(f"{n}.nc"))

    model_file(BIRTH_DEATH.replace("death * x", "death * x * 2"))
    assert compiles()
    assert xarray.load_dataset("model.nc").x_mean[-1] < xarray.load_dataset("0.nc").x_mean[-1] / 2


KEYS = """
import json, seston
from seston.stochastic.codegen.layout import Layout
from seston.stochastic.codegen.step_code import write_step
from seston.stochastic.jit.compiler import cache_key
sources = {
    "kernel": write_step(Layout(seston.load("lake"), []), events=False).kernel,
    "counts": "from seston.stochastic.sampling.poisson import draw_counts as routine",
    "ode": "from seston.stochastic.jit.ode_driver import solve as routine",
}
print(json.dumps({name: cache_key(source, ()) for name, source in sources.items()}))
"""
# The files of jit/ and sampling/ that hold only plain Python.
NEVER_INLINED = {"cache.py", "compiler.py", "keys.py", "routines.py", "streams.py"}


def may_be_inlined(path):
    return path.parent.name in ("jit", "sampling") and path.name not in NEVER_INLINED


def test_an_edit_changes_the_keys_of_just_the_routines_that_inline_it():
    package = Path(shutil.copytree(ROOT / "seston", "copy/seston"))
    environment = os.environ | {"PYTHONPATH": str(package.parent.absolute())}

    def keys_after_editing(*paths):
        for path in paths:
            with path.open("a") as file:
                file.write("# An edit.\n")
        return json.loads(subprocess.check_output([sys.executable, "-c", KEYS], env=environment))

    def changed(before, after):
        return {name for name in before if before[name] != after[name]}

    original = keys_after_editing()
    assert keys_after_editing(*(path for path in package.rglob("*.py") if not may_be_inlined(path))) == original
    # The Poisson sampler imports this file only through another.
    edited = keys_after_editing(package / "stochastic/sampling/philox_constants.py")
    assert changed(original, edited) == {"counts"}
    assert changed(edited, keys_after_editing(package / "stochastic/jit/pipeline.py")) == {"kernel", "counts", "ode"}


def shared_routines(monkeypatch):
    """Gives the module, the function and the names of the arguments of each shared routine, and compiles none."""
    monkeypatch.setattr(routines, "_shared", lambda module, name, /, **arguments: (module, name, list(arguments)))
    return [getter.__wrapped__() for getter in vars(routines).values() if hasattr(getter, "cache_info")]


def test_a_key_holds_every_file_that_its_routine_imports_and_no_plain_python(monkeypatch):
    def imported_files(source):
        """Finds the imports with Python's own parser and finder, which are the independent check."""
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                modules = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                is_package = find_spec(node.module).submodule_search_locations
                modules = [f"{node.module}.{alias.name}" for alias in node.names] if is_package else [node.module]
            else:
                continue
            yield from (Path(find_spec(name).origin) for name in modules if name.startswith("seston"))

    sources = [f"from seston.stochastic.{module} import {name}" for module, name, _ in shared_routines(monkeypatch)]
    sources.append(Writer(narrow=True).source("block"))
    in_some_key = set()
    for source in sources:
        files = set(files_behind(source))
        for text in (source, *(path.read_text(encoding="utf-8") for path in files)):
            assert set(imported_files(text)) <= files
        in_some_key |= files
    candidates = set(filter(may_be_inlined, (ROOT / "seston/stochastic").rglob("*.py")))
    assert in_some_key == candidates - {ROOT / "seston/stochastic/sampling/__init__.py"}


def test_each_shared_routine_is_declared_with_its_own_arguments(monkeypatch):
    for module, name, arguments in shared_routines(monkeypatch):
        function = getattr(import_module(f"seston.stochastic.{module}"), name)
        assert list(inspect.signature(function).parameters) == arguments


def test_every_function_of_a_routine_aligns_its_stack():
    """Otherwise a vector on the stack may straddle two pages, which makes a kernel slow for some callers."""
    source = """
from seston.stochastic.jit.pipeline import compiled
double = compiled(lambda value: 2 * value)
def routine(value):
    return double(value)
"""
    library, _ = compile_source(source, ["int64"], "aligned")
    module = llvm.parse_assembly(library.get_llvm_str())
    defined = [function for function in module.functions if not function.is_declaration]
    assert len(defined) >= 2
    for function in defined:
        assert b"alignstack(64)" in b" ".join(function.attributes)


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


ON_A_NODE = """
import sys, llvmlite.binding as llvm
features = llvm.get_host_cpu_features()
features["avx512f"] = sys.argv[1] == "wide"
llvm.get_host_cpu_features = lambda: features
import seston
from seston.stochastic.jit.sizes import WIDTH
result = seston.run("model.toml", method="euler", draw={"birth": "uniform(0, 1)"}, replicates=100, seed=1)
print(WIDTH, result.x.values[:, -1].tolist())
"""


@pytest.mark.slow
def test_nodes_with_and_without_avx512_share_a_cache_although_numba_is_told_one_processor():
    model_file(BIRTH_DEATH)
    features = llvm.get_host_cpu_features().flatten()
    one_processor = os.environ | {"NUMBA_CPU_NAME": llvm.get_host_cpu_name(), "NUMBA_CPU_FEATURES": features}
    printed = [
        subprocess.check_output([sys.executable, "-c", ON_A_NODE, node], env=one_processor, text=True, timeout=300)
        for node in ("narrow", "wide")
    ]
    widths, values = zip(*(text.split(" ", 1) for text in printed), strict=True)
    assert widths == ("8", "32")
    assert values[0] == values[1]


@pytest.mark.parametrize(
    "setting",
    ["seston.stochastic.jit.compiler.WIDTH", "numba.config.OPT", "numba.config.BOUNDSCHECK", "numpy.__version__"],
)
def test_a_key_holds_the_vector_width_and_the_compilers_settings(setting, monkeypatch):
    monkeypatch.setattr(compiler, "_environment", compiler._environment.__wrapped__)
    before = compiler.cache_key("", ())
    assert compiler.cache_key("", ()) == before
    monkeypatch.setattr(setting, 2)
    assert compiler.cache_key("", ()) != before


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
