"""What a release promises: its seeded results, its signatures, its flags and the keys of its JSON.

To record a release, run this file with the Python that has it installed: python recording.py FOLDER
"""

import inspect
import json
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import chdir
from pathlib import Path

import numpy as np
import typer
from typer.testing import CliRunner

import seston
from seston.cli.app import app

METHODS = ("poisson", "normal", "exact", "euler", "ode")
# For each library model: the options of all its runs, and those that leave the exact method few enough events.
LIBRARY = {
    "lake": ({"duration": "120 days"}, {"parameters": {"volume": 0.2}, "duration": "3 days"}),
    "lake-layers": ({"duration": "20 days"}, {"parameters": {"volume": 0.4}, "duration": "2 days"}),
    "lake-michigan": ({"duration": 130}, {"parameters": {"volume": 0.01}, "duration": 2}),
    "great-salt-lake": ({"duration": 500}, {"parameters": {"volume": 0.1}, "duration": 30}),
    "mono-lake": ({"duration": 60}, {"parameters": {"area": 0.01}}),
    "mono-basin": ({"duration": 60}, {"parameters": {"area": 0.01}}),
}
# It is long enough to take two windows of time, so that its checkpoint holds replicates in mid-run.
UNFINISHED = {"replicates": 300, "keep": 2, "seed": 1, "duration": "8 years", "save_every": "1 year"}

POND = """
time_unit = "day"
step = 0.25
duration = 10
start = 2025-01-01
parameters = { birth = 0.1, death = 0.3 }
forcing.warmth = { default = 1, units = "1" }
populations.x = 10
processes.birth = { rate = "birth * warmth * x", change = { x = 1 } }
processes.death = { rate = "death * x", change = { x = -1 } }
"""
# It has a gap, so that `check` lists one.
SAMPLES = "date,x,warmth (1)\n" + "".join(
    f"2025-01-{day + 1:02}T{hour:02}:00,{10 * np.exp(-0.2 * (day + hour / 24)) + 0.01 * (hour % 5):.3f},1\n"
    for day in (0, 1, 2, 3, 4, 9, 10)
    for hour in (0, 6, 12, 18)
)
COMMANDS = [
    "run pond.toml --seed 1 --replicates 50 -o a.nc",
    "run pond.toml --seed 1 --replicates 50 --first-replicate 50 -o b.nc",
    "run pond.toml --seed 1 --replicates 50 --vary death=0.3,0.5 -o c.nc",
    "summary c.nc",
    "merge a.nc b.nc -o d.nc",
    "report a.nc",
    "models",
    "show pond.toml",
    "check pond.toml --forcing samples.csv",
    "compare pond.toml --seed 1 --replicates 50 -o e.nc",
    "compare pond.toml --seed 1 --replicates 50 --vary death=0.3,0.5 -o f.nc",
    "sensitivity pond.toml --factors birth,death --response final(x) --seed 1",
    "sensitivity pond.toml --factors birth,death --response final(x) --seed 1 --sobol 16",
    "fit pond.toml --data samples.csv --fit death=0.1:1",
    "discover samples.csv --columns x",
    "rare pond.toml --outcome x_extinction --runs 4 --seed 1 --duration 3",
]


def seeded(model, method):
    """Every variable of a small run, with time series cut down to their middle and their end."""
    options, few_events = LIBRARY[model]
    options = options | few_events if method == "exact" else options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", seston.SestonWarning)
        result = seston.run(model, method=method, seed=1, replicates=2, **options)
    result = result.isel(time=[result.sizes["time"] // 2, -1])
    return {name: variable.values.ravel().tolist() for name, variable in result.data_vars.items()}


def signatures():
    functions = {name: getattr(seston, name) for name in seston.__all__}
    functions |= {f"plot.{name}": getattr(seston.plot, name) for name in seston.plot.__all__}
    return {
        name: [[p.name, p.kind.name, repr(p.default)] for p in inspect.signature(function).parameters.values()]
        if inspect.isfunction(function)
        else []
        for name, function in functions.items()
    }


def flags():
    """For each command and each spelling: whether it is required, repeats, and takes no value."""
    return {
        name: {
            spelling: [bool(getattr(flag, key, False)) for key in ("required", "multiple", "is_flag")]
            for flag in command.params
            for spelling in flag.opts
            if spelling.startswith("-")
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


def key_paths(value, path=""):
    if isinstance(value, dict):
        return {path} | {found for key, part in value.items() for found in key_paths(part, f"{path}/{key}")}
    return {path}.union(*(key_paths(part, path) for part in value)) if isinstance(value, list) else {path}


def json_keys():
    """It writes files into the present folder."""
    Path("pond.toml").write_text(POND)
    Path("samples.csv").write_text(SAMPLES)
    found = {}
    for command in COMMANDS:
        done = CliRunner().invoke(app, [*command.split(), "--json"], catch_exceptions=False)
        assert done.exit_code == 0, done.output
        found[command] = sorted(key_paths(json.loads(done.stdout)))
    return found


def stop_a_run(folder):
    """Leaves an unfinished run of the library's lake, as a job that is killed would."""
    words = [word for key, value in UNFINISHED.items() for word in (f"--{key.replace('_', '-')}", str(value))]
    run = subprocess.Popen([sys.executable, "-m", "seston", "run", "lake", *words, "--workers", "1"])
    while not Path("lake.nc.partial/checkpoint").exists():
        time.sleep(0.001)
    run.kill()
    run.wait()
    shutil.copytree("lake.nc.partial", folder / "lake.nc.partial", ignore=shutil.ignore_patterns("lock"))
    seston.run("lake", output="whole.nc", **UNFINISHED).close()
    shutil.copy("whole.nc", folder / "lake.nc")


def record(folder):
    folder.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        records = {
            "signatures": signatures(),
            "flags": flags(),
            "keys": json_keys(),
            "results": {f"{model} {method}": seeded(model, method) for model in LIBRARY for method in METHODS},
        }
        stop_a_run(folder)
    for name, entries in records.items():
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        (folder / f"{name}.json").write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]).absolute())
