import re
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr
from support import BIRTH_DEATH, assert_same_data, cli, cli_json, model_file, process, write

import seston


def test_a_first_run_shows_progress_writes_a_file_and_prints_the_risks(tmp_path):
    done = process("run", "lake", "--replicates", 200)
    assert "100%" in done.stderr
    assert re.search(r"^bloom +\d+\.\d% +\d+\.\d% to \d+\.\d%", done.stdout, re.MULTILINE)
    assert [file.name for file in tmp_path.iterdir()] == ["lake.nc"]
    assert cli("summary", "lake.nc").stdout in done.stdout
    seed = int(re.search(r"Seed (\d+)", done.stderr)[1])
    assert_same_data(xr.load_dataset("lake.nc"), seston.run("lake", replicates=200, seed=seed))


def test_json_stands_alone_on_standard_output():
    ran = cli_json("run", "lake", "--replicates", 50, "--end", "2025-01-05", "--set", "volume=2 * 5")
    assert ran["duration"] == 96 and ran == cli_json("summary", "lake.nc") | {"output": "lake.nc"}
    assert cli_json("models") == seston.models()
    assert cli_json("check", "lake")["steps"] == 8760
    assert cli_json("show", "lake")["text"] == seston.show("lake")


def test_an_output_is_replaced_only_on_request():
    write("model.nc", "precious")
    assert "--overwrite" in cli("run", model_file(BIRTH_DEATH), code=2).stderr
    cli("run", "model.toml", "--overwrite", "--set", "birth=-1", code=1)
    assert Path("model.nc").read_text() == "precious"
    cli("run", "model.toml", "--overwrite")
    assert seston.summary("model.nc")["replicates"] == 2000


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run lak", "Did you mean 'lake'"),
        ("run lake --set volum=1", "--set volum: lake has no parameter 'volum'. Did you mean 'volume'"),
        ("run lake --set volume", "write it as --set NAME=VALUE"),
        ("run lake --set volume=ten", "--set volume: unknown name 'ten'"),
        ("run lake --set volume=-1", "negative"),
        ("run lake --set zoo=5", "It is a state"),
        ("run lake --method poison", "Did you mean 'poisson'"),
        ("run lake --replicates 0", "--replicates: must be a whole number"),
        ("run lake --step 5", "not a multiple of the step of 5 hours, set at --step"),
        ("run lake --start soon", "--start: 'soon' is not a date"),
        ("run lake --end 2020-01-01", "not after the start"),
        ("run lake --first-replicate 5", "needs a --seed"),
        ("run lake --forcing nowhere.csv", "nowhere.csv: cannot be read"),
        ("run lake -o nowhere/lake.nc", "its folder does not exist"),
        ("run lake -o .", "is not a file"),
        pytest.param(f"run lake -o {'x' * 300}.nc", "cannot be written", id="long name"),
        ("summary nothing.nc", "nothing.nc: cannot be read"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing(tmp_path, arguments, message):
    assert message in cli(*arguments.split(), code=2).stderr
    assert not list(tmp_path.iterdir())


def test_a_fault_while_stepping_exits_with_1(tmp_path):
    done = process("run", model_file(BIRTH_DEATH, duration=1000), "--set", "birth=9", code=1)
    assert "overflow" in done.stderr and "'birth'" in done.stderr
    assert [file.name for file in tmp_path.iterdir()] == ["model.toml"]


def test_a_models_name_cannot_choose_the_folder(tmp_path):
    write("m.toml", 'extends = "lake"\nname = "../[red]x"\nduration = 24')
    assert "../[red]x" in cli("run", "m.toml", "--replicates", 2).stdout
    assert (tmp_path / "red_x.nc").exists()


def test_a_script_needs_no_main_guard():
    script = write("script.py", "import seston\nprint(seston.run('lake', replicates=300, duration=24).sizes['time'])")
    assert subprocess.check_output([sys.executable, script], text=True) == "2\n"


def test_help_imports_no_heavy_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "seston", "--help"], capture_output=True, text=True
    )
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in imported and "summary" in done.stdout
    assert not imported & {"numpy", "numba", "dask", "xarray", "netCDF4", "scipy", "pandas", "pint", "matplotlib"}


@pytest.mark.parametrize("target", ["base.toml", "study.toml", "f.csv", "link"])
def test_no_output_replaces_an_input(tmp_path, target):
    model_file("forcing.f = 1\npools.x = 1", "base.toml")
    write("study.toml", 'extends = "base.toml"\nforcing.f.file = "f.csv"')
    write("f.csv", "day,f\n0,1\n10,2")
    (tmp_path / "link").symlink_to("f.csv")
    before = (tmp_path / target).read_bytes()
    assert "made from this file" in cli("run", "study.toml", "-o", target, "--overwrite", code=2).stderr
    assert (tmp_path / target).read_bytes() == before


def test_no_page_or_table_replaces_its_result():
    cli("run", model_file("pools.x = 1"), "-o", "out.nc")
    for command in (("report", "out.nc", "-o"), ("summary", "out.nc", "--csv")):
        assert "made from this file" in cli(*command, "out.nc", "--overwrite", code=2).stderr


def test_one_run_prints_no_sampling_interval_and_enough_digits():
    body = """
        pools.level = 6380.5
        processes.fall = { rate = 0.01, change = { level = -1 } }
        outcomes.low = "level < 6380.45"
    """
    printed = cli("run", model_file(body), "--method", "euler").stdout
    assert "95%" not in printed and "6380.5" in printed and "6380.4" in printed and "yes" in printed


def test_a_let_that_is_no_number_and_an_outcome_after_the_end_get_warnings():
    body = """
        pools.x = 1
        let.root = { value = "sqrt(3.5 - t)", save = true }
        outcomes.late = { value = "x > 0", after = 20 }
    """
    said = cli("run", model_file(body)).stderr
    assert "'root' is not a number in some run, first at day 4" in said and "'late' is tested only after" in said
