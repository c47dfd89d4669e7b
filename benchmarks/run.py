"""Installs the peers in an environment of their own, and regenerates the docs' tables and chart.

Usage: python benchmarks/run.py [PART...], where the parts are accuracy, speed, costs and scale; by default all.
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

HERE = Path(__file__).resolve().parent
PARTS = ("accuracy", "speed", "costs", "scale")


def main() -> None:
    if not set(parts := sys.argv[1:] or PARTS) <= set(PARTS):
        sys.exit(__doc__)
    folder = HERE.parent / ".venv-benchmarks"
    programs = folder / ("Scripts" if os.name == "nt" else "bin")
    venv.create(folder, with_pip=True)
    # Installed as a user would, and as the peers are: with its byte code.
    install = ["-m", "pip", "install", "--quiet", ".[benchmarks]"]
    subprocess.run([programs / "python", *install], cwd=HERE.parent, check=True)
    # GillesPy2 looks for its build tool on the path.
    environment = os.environ | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}
    for part in parts:
        subprocess.run([programs / "python", HERE / f"{part}.py"], env=environment, check=True)


if __name__ == "__main__":
    main()
