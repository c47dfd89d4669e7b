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
    """Runs checks.py on one platform, and gives the folder that holds its results."""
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
    """Gives each number in a piece of JSON, under the path that leads to it."""
    if isinstance(value, list):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for key, part in value.items():
            yield from numbers_in(part, f"{name}:{key}")
    elif isinstance(value, int | float):
        yield name, np.array(value, float)


def results_in(folder: Path) -> dict[str, np.ndarray]:
    """Reads every variable and every number that the checks left in a folder, as FILE:NAME."""
    results = {}
    for path in folder.glob("*.nc"):
        dataset = xarray.load_dataset(path, decode_cf=False)
        results |= {f"{path.name}:{name}": variable.values for name, variable in dataset.variables.items()}
    for path in folder.glob("*.json"):
        results |= dict(numbers_in(json.loads(path.read_text()), path.name))
    return results


def faults_in(folder: Path, expected: dict[str, np.ndarray]) -> list[str]:
    """Lists the checks that failed on one platform, and the results that differ by more than they may."""
    if not (folder / "outcome.txt").exists():
        return ["the checks did not finish"]
    version, _, failed = (folder / "outcome.txt").read_text().partition("\n")
    results = results_in(folder)
    differing = [name for name in results if not np.array_equal(results[name], expected.get(name), equal_nan=True)]
    print(f"{folder.parent.name} ({version}): {len(results) - len(differing)} of {len(results)} have the same bits.")
    faults = failed.split()
    for name in differing:
        if not (INEXACT.search(name) and is_close(results[name], expected[name])):
            faults.append(f"{name} differs")
    return faults


def is_close(values: np.ndarray, expected: np.ndarray) -> bool:
    return np.allclose(values, expected, rtol=TOLERANCE, atol=0, equal_nan=True)


def main(scratch: str, *names: str) -> bool:
    """Tries the named platforms, or all of them. It tells whether they all passed."""
    setups = [native, *(PLATFORMS[name] for name in names or PLATFORMS)]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        folders = list(pool.map(lambda setup: run_checks(Path(scratch).absolute(), setup), setups))
    expected = results_in(folders[0])
    passed = True
    for folder in folders:
        if faults := faults_in(folder, expected):
            print(f"FAILED: {', '.join(faults)}. See {folder.parent / 'checks.log'}.")
            passed = False
    return passed


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
