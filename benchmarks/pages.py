"""Puts measured figures into the docs."""

import platform
import re
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path

import llvmlite.binding as llvm
from dask.system import CPU_COUNT

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [f"| {' | '.join(map(str, row))} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])


def publish(page: str, name: str, text: str) -> None:
    """Replaces what stands between the page's two comments of this name."""
    print(f"\n{text}", flush=True)
    path, marks = DOCS / page, (f"<!-- {name} -->", f"<!-- /{name} -->")
    before, _, after = re.split("|".join(marks), path.read_text(encoding="utf-8"))
    path.write_text(f"{before}{marks[0]}\n{text}\n{marks[1]}{after}", encoding="utf-8")


def has_avx512() -> bool:
    return bool(llvm.get_host_cpu_features().get("avx512f"))


def machine(*packages: str) -> str:
    vectors = "AVX-512" if has_avx512() else "no AVX-512"
    software = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", *packages))
    return (
        f"Measured on {CPU_COUNT} cores ({llvm.get_host_cpu_name()}, {vectors}) under {platform.system()}, "
        f"with Python {platform.python_version()}, {software}."
    )
