"""Runs on each platform: uses the commands, in a folder whose name has an accent, and leaves their results there."""

import json
import os
import platform
import subprocess
import sys
import time
import traceback
from contextlib import redirect_stdout
from functools import partial
from io import StringIO
from pathlib import Path

from seston.cli.app import app

POND = """
name = "Léman"
time_unit = "day"
step = 0.5
duration = 20
parameters = { birth = 0.2, death = 0.2 }
populations = { algae = 30 }
processes.birth = { rate = "birth * algae", change = { algae = 1 } }
processes.death = { rate = "death * algae", change = { algae = -1 } }
observations.count = "poisson(algae + 1)"
measures.peak = "max(algae)"
"""
FUNCTIONS = "exp log sqrt sin cos tanh expm1 log1p log2 log10 tan asin acos atan sinh cosh".split()  # noqa: SIM905
DISTRIBUTIONS = ("uniform(0.1, 0.9)", "normal(1, 0.3)", "lognormal(0, 0.3)", "beta(2, 3)", "triangular(0, 1, 3)")
FORMULAS = "\n".join(
    [
        'name = "formulas"\ntime_unit = "day"\nstep = 1\nduration = 20\npools.x = "by_uniform"',
        'processes.rise = { rate = "0.004", change = { x = 1 } }',
        *(f'parameters.by_{text.partition("(")[0]}.distribution = "{text}"' for text in DISTRIBUTIONS),
        *(f'let.of_{name} = {{ value = "{name}(x)", save = true }}' for name in FUNCTIONS),
        'let.of_power = { value = "1.07 ^ x", save = true }\nlet.of_atan2 = { value = "atan2(x, 0.3)", save = true }',
    ]
)
SAMPLES = "--data counts.csv --seed 1 --replicates 128"
COMMANDS = {
    "lake": "run lake --replicates 64 --duration 20days --seed 1 -o lake.nc",
    "formulas": "run formulas.toml --method euler --replicates 64 --seed 1 -o formulas.nc",
    "exact": "run pond.toml --method exact --replicates 64 --seed 1",
    "packed": "run pond.toml --seed 1 --single-precision --compress -o 湖.nc",
    "continued": "run pond.toml --initial Léman.nc --seed 2 -o continued.nc",
    "report": "report lake.nc",
    "export": "export 湖.nc -o table.csv",
    "forecast": f"forecast pond.toml {SAMPLES} --horizon 5days -o forecast.nc",
    "hindcast": f"hindcast pond.toml {SAMPLES} --since 12 --leads 1day",
    "infer": f"infer pond.toml {SAMPLES} --fit birth=0.1:0.3 -o posterior.toml",
    "limit": "limit pond.toml --outcome algae_extinction --risk 50% --range death=0:1 --precision 10% --seed 1",
}
LONG = "run lake --replicates 16384 --keep 8 --seed 1 --workers 1 -o long.nc --resume"


def check_command(name: str) -> None:
    """Runs one command. If its findings are all that it gives, they are kept as NAME.json."""
    arguments = COMMANDS[name].split()
    if name not in ("report", "export"):
        arguments.append("--json")
    with redirect_stdout(StringIO()) as printed:
        code = app(arguments, standalone_mode=False)
    assert not code, f"exit code {code}"
    if name in ("hindcast", "infer", "limit"):
        Path(f"{name}.json").write_text(json.dumps(json.loads(printed.getvalue())))


def check_dataset() -> None:
    import seston

    with seston.run("pond.toml", seed=1, output="dataset é.nc") as result:
        assert float(result.algae[:, 0].mean()) == 30


def check_interruption() -> None:
    """Kills a run, and resumes it while its checkpoint is held open, as a virus scanner would hold it."""
    arguments = [sys.executable, "-m", "seston", *LONG.split()]
    checkpoint = Path("long.nc.partial/checkpoint")
    with subprocess.Popen(arguments) as run:
        while run.poll() is None and not checkpoint.exists():
            time.sleep(0.05)
        run.kill()
    with checkpoint.open("rb"):
        resumed = subprocess.run(arguments, capture_output=True, text=True)
    assert resumed.returncode == 0 and "Resuming" in resumed.stderr, resumed.stderr
    assert "Compiling" not in resumed.stderr


def main() -> None:
    """Runs all the checks, and writes the names of those that failed into outcome.txt."""
    os.environ["SESTON_CACHE_DIR"] = os.path.abspath("../cache é")
    Path("pond.toml").write_text(POND, encoding="utf-8")
    Path("formulas.toml").write_text(FORMULAS)
    Path("counts.csv").write_text("day,count\n" + "".join(f"{day},{28 + day * 7 % 9}\n" for day in range(1, 20)))
    checks = {name: partial(check_command, name) for name in COMMANDS}
    checks["dataset"] = check_dataset
    if platform.machine() != "aarch64":  # Under qemu, a process cannot start another.
        checks["interruption"] = check_interruption
    failed = []
    for name, check in checks.items():
        began = time.monotonic()
        try:
            check()
        except Exception:
            traceback.print_exc()
            failed.append(name)
        print(f"{name}: {time.monotonic() - began:.0f} s", flush=True)
    Path("outcome.txt").write_text(f"Python {platform.python_version()}\n{' '.join(failed)}")


if __name__ == "__main__":
    main()
