"""Builds other platforms in a scratch folder, from Debian, conda-forge and PyPI. Nothing is installed on the system.

Each platform is a context manager. It gives the command that starts its Python, and the environment for that.
"""

import os
import re
import shutil
import subprocess
import sys
import time
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[2]
REQUIRED = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
# This is the Python of Debian 12, whose ARM build is used.
VERSION = "3.11"
WINE_SERVER = "usr/lib/wine/wineserver64"
Python = tuple[list[str], dict[str, str]]


def call(*command: object, **environment: str) -> str:
    """Runs a program, and gives what it printed."""
    done = subprocess.run(
        [*map(str, command)], env=os.environ | environment, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed: {done.stderr[-2000:]}")
    return done.stdout


def _build_once(folder: Path, build: Callable[[Path], None]) -> None:
    """Builds a platform in its folder, unless an earlier build there has finished."""
    if not (folder / "ready").exists():
        folder.mkdir(parents=True, exist_ok=True)
        build(folder)
        (folder / "ready").touch()


def _unpack_debian(folder: Path, architecture: str, *packages: str) -> None:
    """Unpacks packages of Debian into a folder. For the machine's own architecture, only what it lacks is fetched."""
    state = folder / f"apt-{architecture}"
    root = folder / architecture
    for part in ("lists", "archives"):
        (state / part / "partial").mkdir(parents=True, exist_ok=True)
    (state / "status").write_text(Path("/var/lib/dpkg/status").read_text() if architecture == "amd64" else "")
    settings = {"APT::Architecture": architecture, "APT::Architectures": architecture}
    settings |= {"Dir::State": state, "Dir::Cache": state, "Dir::State::status": state / "status"}
    apt = ["apt-get", "-qq", *(f"-o{key}={value}" for key, value in settings.items())]
    call(*apt, "update")
    call(*apt, "install", "--yes", "--download-only", "--no-install-recommends", *packages)
    for package in (state / "archives").glob("*.deb"):
        call("dpkg-deb", "--extract", package, root)


def _install_wheels(folder: Path, platforms: list[str], *extra: str) -> None:
    """Installs the dependencies for another platform. They have the versions used here, so nothing else differs."""
    pip = [sys.executable, "-m", "pip"]
    versions = re.findall(r"(?m)^\S+==\S+$", call(*pip, "freeze"))
    pins = folder / "pins.txt"
    pins.write_text("\n".join(versions))
    target = ["--target", folder / "site", "--upgrade", "--no-compile"]
    foreign = ["--python-version", VERSION, "--only-binary=:all:", *(f"--platform={tag}" for tag in platforms)]
    call(*pip, "install", *target, *foreign, "-c", pins, *REQUIRED, *extra)


def _conda(folder: Path, *arguments: str) -> None:
    where = ["--root-prefix", folder / "mamba", "--prefix", folder / "python"]
    call("micromamba", "create", "--yes", "--no-rc", *where, "--channel", "conda-forge", *arguments)


@contextmanager
def native(folder: Path) -> Iterator[Python]:
    yield [sys.executable], {"PYTHONPATH": str(ROOT)}


@contextmanager
def oldest(folder: Path) -> Iterator[Python]:
    """Sets up each dependency at the lower bound that the project declares."""
    python = folder / "bin/python"
    call(sys.executable, "-m", "venv", folder)
    lower_bounds = [requirement.replace(">=", "==") for requirement in REQUIRED]
    call(python, "-m", "pip", "install", "--only-binary=:all:", *lower_bounds)
    yield [str(python)], {"PYTHONPATH": str(ROOT)}


@contextmanager
def newest(folder: Path) -> Iterator[Python]:
    """Sets up the Python that conda-forge gives by default, with the newest dependencies."""
    python = folder / "python/bin/python"
    _build_once(folder, lambda folder: _conda(folder, "python", "pip"))
    call(python, "-m", "pip", "install", "--upgrade", "--only-binary=:all:", *REQUIRED)
    yield [str(python)], {"PYTHONPATH": str(ROOT)}


@contextmanager
def arm(folder: Path) -> Iterator[Python]:
    """Sets up Linux on ARM64, under qemu."""
    _build_once(folder, _build_arm)
    root = folder / "arm64"
    qemu = [folder / "amd64/usr/bin/qemu-aarch64-static", "-cpu", "neoverse-n1", "-L", root, "-U", "OPENBLAS_CORETYPE"]
    paths = {"PYTHONHOME": str(root / "usr"), "PYTHONPATH": f"{ROOT}:{folder / 'site'}"}
    yield [*map(str, qemu), str(root / f"usr/bin/python{VERSION}")], paths


def _build_arm(folder: Path) -> None:
    _unpack_debian(folder, "amd64", "qemu-user-static")
    _unpack_debian(folder, "arm64", f"python{VERSION}", "libstdc++6", "zlib1g")
    _install_wheels(folder, [f"manylinux{tag}_aarch64" for tag in ("_2_28", "_2_27", "_2_26", "_2_24", "2014")])


@contextmanager
def windows(folder: Path) -> Iterator[Python]:
    """Sets up Windows on x64, under wine, with Microsoft's own C library from conda's Python."""
    _build_once(folder, _build_windows)
    root = folder / "amd64"
    server = root / WINE_SERVER
    loader = root / "usr/lib/wine/wine64"
    wine = {
        "WINEPREFIX": str(folder / "prefix"),
        "WINEDEBUG": "-all",
        "WINESERVER": str(server),
        "WINELOADER": str(loader),
        "LD_LIBRARY_PATH": ":".join(str(root / libraries / "x86_64-linux-gnu") for libraries in ("usr/lib", "lib")),
    }
    unwanted = "mscoree,mshtml,winemenubuilder.exe="
    with subprocess.Popen([server, "--foreground", "--persistent"], env=os.environ | wine):
        try:
            time.sleep(2)
            boot = os.environ | wine | {"WINEDLLOVERRIDES": unwanted}
            with (folder / "boot.log").open("w") as log:  # Its children outlive it, and would keep a pipe open.
                subprocess.run([loader, "wineboot", "--init"], env=boot, stdout=log, stderr=log, check=True)
            python = {"WINEDLLOVERRIDES": f"{unwanted};ucrtbase=n,b", "PYTHONPATH": f"Z:{ROOT};Z:{folder / 'site'}"}
            yield [str(loader), str(folder / "python/python.exe")], wine | python
        finally:
            subprocess.run([server, "--kill"], env=os.environ | wine)  # This ends its programs too.


def _build_windows(folder: Path) -> None:
    _unpack_debian(folder, "amd64", "wine64", "wine")
    server = folder / "amd64" / WINE_SERVER
    shutil.copy(server, server.with_name("wineserver"))  # Debian's script of that name looks only in /usr.
    _conda(folder, "--platform", "win-64", f"python={VERSION}")
    _install_wheels(folder, ["win_amd64"], "tzdata", "colorama")  # pip sees only what Linux requires.
    _add_libraries(folder)


def _add_libraries(folder: Path) -> None:
    """Adds two libraries. Wheels that are built with Rust need one function that wine 8 lacks, and wine needs zlib."""
    exports = folder / "random.def"
    exports.write_text("LIBRARY bcryptprimitives.dll\nEXPORTS\nProcessPrng = advapi32.SystemFunction036\n")
    call("ld", "-m", "i386pep", "--shared", "-e", 0, "-o", folder / "python/bcryptprimitives.dll", exports)

    root = folder / "amd64"
    # If the system has zlib for Windows already, it was not fetched.
    candidates = [top / "usr/x86_64-w64-mingw32/lib/zlib1.dll" for top in (root, Path("/"))]
    zlib = next(path for path in candidates if path.exists())
    for place in (folder / "prefix/drive_c/windows/system32", root / "usr/lib/x86_64-linux-gnu/wine/x86_64-windows"):
        place.mkdir(parents=True, exist_ok=True)
        shutil.copy(zlib, place)


PLATFORMS = {setup.__name__: setup for setup in (arm, windows, oldest, newest)}
