"""Tries Seston on other platforms, and compares each result with this machine's. It needs Debian 12 on x86-64.

Usage: python tools/platforms/run.py SCRATCH_FOLDER [oldest] [newest] [arm] [windows]
"""

import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import xarray
from setups import PLATFORMS, native

CHECKS = Path(__file__).with_name("checks.py")
# What may differ in its last digits, as docs/reference/platforms.md lists it. All else must have the same bits.
INEXACT = re.compile(
    r"(_lower|_upper)$|:by_(normal|lognormal|beta)$|:of_(expm1|log1p|log2|log10|tan|asin|acos|atan|atan2|sinh|cosh)"
    r"(_[a-z]+)?$|^(hindcast|infer|limit)\.json"
)
TOLERANCE = 1e-9


def run_checks(scratch: Path, setup: Any) -> Path:
    folder = scratch / setup.__name__ / "José"
    with setup(folder.parent) as (python, environment):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "LC_ALL": "C.UTF-8"} | environment
        # Windows' Python needs pipes, and not files, for its standard streams.
        with (
            (folder.parent / "checks.log").open("wb", buffering=0) as log,
            subprocess.Popen(
                [*python, CHECKS],
                cwd=folder,
                env=environment,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
            ) as running,
        ):
            log.writelines(running.stdout)
    return folder


def numbers_in(value: Any, name: str) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, dict | list):
        for key, each in value.items() if isinstance(value, dict) else enumerate(value):
            yield from numbers_in(each, f"{name}:{key}")
    elif isinstance(value, int | float):
        yield name, np.array(value, float)


def results_in(folder: Path) -> dict[str, np.ndarray]:
    found = {}
    for path in folder.glob("*.nc"):
        dataset = xarray.load_dataset(path, decode_cf=False)
        found |= {f"{path.name}:{name}": variable.values for name, variable in dataset.variables.items()}
    for path in folder.glob("*.json"):
        found |= dict(numbers_in(json.loads(path.read_text()), path.name))
    return found


def faults_in(folder: Path, expected: dict[str, np.ndarray]) -> list[str]:
    if not (folder / "outcome.txt").exists():
        return ["the checks did not finish"]
    version, _, failed = (folder / "outcome.txt").read_text().partition("\n")
    found = results_in(folder)
    differing = [name for name, values in found.items() if not np.array_equal(values, expected.get(name), True)]
    print(f"{folder.parent.name} ({version}): {len(found) - len(differing)} of {len(found)} have the same bits.")
    return failed.split() + [
        f"{name} differs"
        for name in differing
        if not (INEXACT.search(name) and np.allclose(found[name], expected[name], TOLERANCE, 0, equal_nan=True))
    ]


def main(scratch: str, *names: str) -> bool:
    setups = [native, *(PLATFORMS[name] for name in names or PLATFORMS)]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        folders = list(pool.map(lambda setup: run_checks(Path(scratch).absolute(), setup), setups))
    expected, passed = results_in(folders[0]), True
    for folder in folders:
        if faults := faults_in(folder, expected):
            print(f"FAILED: {', '.join(faults)}. See {folder.parent / 'checks.log'}.")
            passed = False
    return passed


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
