"""Builds other platforms in a scratch folder, from Debian, conda-forge and PyPI. Nothing is installed on the system.

Each gives the command that starts its Python, and the environment for it.
"""

import os
import re
import shutil
import subprocess
import sys
import time
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).parents[2]
REQUIRED = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
# That of Debian 12, whose ARM build is used.
VERSION = "3.11"
Python = tuple[list[str], dict[str, str]]


def call(*command: object, **environment: str) -> str:
    done = subprocess.run(
        [*map(str, command)], env=os.environ | environment, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed: {done.stderr[-2000:]}")
    return done.stdout


def _is_new(folder: Path) -> Iterator[None]:
    """Loop over this to do a setup only once, and again if it was interrupted."""
    if not (folder / "ready").exists():
        folder.mkdir(parents=True, exist_ok=True)
        yield
        (folder / "ready").touch()


def _unpack_debian(folder: Path, architecture: str, *packages: str) -> Path:
    """For the machine's own architecture, only what it lacks is fetched."""
    state, root = folder / f"apt-{architecture}", folder / architecture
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
    return root


def _install_wheels(folder: Path, platforms: list[str], *extra: str) -> None:
    """At the versions that this Python has, so that only the platform differs."""
    pip = [sys.executable, "-m", "pip"]
    (pins := folder / "pins.txt").write_text("\n".join(re.findall(r"(?m)^\S+==\S+$", call(*pip, "freeze"))))
    foreign = ["--python-version", VERSION, "--only-binary=:all:", *(f"--platform={each}" for each in platforms)]
    call(
        *pip,
        "install",
        "--target",
        folder / "site",
        "--upgrade",
        "--no-compile",
        *foreign,
        "-c",
        pins,
        *REQUIRED,
        *extra,
    )


def _conda(folder: Path, *arguments: str) -> None:
    where = ["--root-prefix", folder / "mamba", "--prefix", folder / "python"]
    call("micromamba", "create", "--yes", "--no-rc", *where, "--channel", "conda-forge", *arguments)


@contextmanager
def native(folder: Path) -> Iterator[Python]:
    yield [sys.executable], {"PYTHONPATH": str(ROOT)}


@contextmanager
def oldest(folder: Path) -> Iterator[Python]:
    """Each dependency at the lower bound that the project declares."""
    python = folder / "bin/python"
    call(sys.executable, "-m", "venv", folder)
    call(python, "-m", "pip", "install", "--only-binary=:all:", *(each.replace(">=", "==") for each in REQUIRED))
    yield [str(python)], {"PYTHONPATH": str(ROOT)}


@contextmanager
def newest(folder: Path) -> Iterator[Python]:
    """The Python that conda-forge gives by default, with the newest dependencies."""
    python = folder / "python/bin/python"
    for _ in _is_new(folder):
        _conda(folder, "python", "pip")
    call(python, "-m", "pip", "install", "--upgrade", "--only-binary=:all:", *REQUIRED)
    yield [str(python)], {"PYTHONPATH": str(ROOT)}


@contextmanager
def arm(folder: Path) -> Iterator[Python]:
    """Linux on ARM64, under qemu."""
    for _ in _is_new(folder):
        _unpack_debian(folder, "amd64", "qemu-user-static")
        _unpack_debian(folder, "arm64", f"python{VERSION}", "libstdc++6", "zlib1g")
        _install_wheels(folder, [f"manylinux{tag}_aarch64" for tag in ("_2_28", "_2_27", "_2_26", "_2_24", "2014")])
    root = folder / "arm64"
    qemu = [folder / "amd64/usr/bin/qemu-aarch64-static", "-cpu", "neoverse-n1", "-L", root, "-U", "OPENBLAS_CORETYPE"]
    paths = {"PYTHONHOME": str(root / "usr"), "PYTHONPATH": f"{ROOT}:{folder / 'site'}"}
    yield [*map(str, qemu), str(root / f"usr/bin/python{VERSION}")], paths


@contextmanager
def windows(folder: Path) -> Iterator[Python]:
    """Windows on x64, under wine, with Microsoft's own C library from conda's Python."""
    root, prefix = folder / "amd64", folder / "prefix"
    server, loader = root / "usr/lib/wine/wineserver64", root / "usr/lib/wine/wine64"
    for _ in _is_new(folder):
        _unpack_debian(folder, "amd64", "wine64", "wine")
        shutil.copy(server, server.with_name("wineserver"))  # Debian's script of that name looks only in /usr.
        _conda(folder, "--platform", "win-64", f"python={VERSION}")
        _install_wheels(folder, ["win_amd64"], "tzdata", "colorama")  # pip sees only what Linux requires.
        _add_libraries(folder, root, prefix)
    wine = {"WINEPREFIX": str(prefix), "WINEDEBUG": "-all", "WINESERVER": str(server), "WINELOADER": str(loader)}
    wine["LD_LIBRARY_PATH"] = ":".join(str(root / each / "x86_64-linux-gnu") for each in ("usr/lib", "lib"))
    unwanted = "mscoree,mshtml,winemenubuilder.exe="
    with subprocess.Popen([server, "--foreground", "--persistent"], env=os.environ | wine):
        try:
            time.sleep(2)
            boot = os.environ | wine | {"WINEDLLOVERRIDES": unwanted}
            with (folder / "boot.log").open("w") as log:  # Its children outlive it, and would keep a pipe open.
                subprocess.run([loader, "wineboot", "--init"], env=boot, stdout=log, stderr=log, check=True)
            own = {"WINEDLLOVERRIDES": f"{unwanted};ucrtbase=n,b", "PYTHONPATH": f"Z:{ROOT};Z:{folder / 'site'}"}
            yield [str(loader), str(folder / "python/python.exe")], wine | own
        finally:
            subprocess.run([server, "--kill"], env=os.environ | wine)  # This ends its programs too.


def _add_libraries(folder: Path, root: Path, prefix: Path) -> None:
    """Wheels that are built with Rust need one function that wine 8 lacks, and wine itself needs zlib."""
    (exports := folder / "random.def").write_text(
        "LIBRARY bcryptprimitives.dll\nEXPORTS\nProcessPrng = advapi32.SystemFunction036\n"
    )
    call("ld", "-m", "i386pep", "--shared", "-e", 0, "-o", folder / "python/bcryptprimitives.dll", exports)
    zlib = next(path for top in (root, Path("/")) if (path := top / "usr/x86_64-w64-mingw32/lib/zlib1.dll").exists())
    for place in (prefix / "drive_c/windows/system32", root / "usr/lib/x86_64-linux-gnu/wine/x86_64-windows"):
        place.mkdir(parents=True, exist_ok=True)
        shutil.copy(zlib, place)


PLATFORMS = {each.__name__: each for each in (arm, windows, oldest, newest)}
