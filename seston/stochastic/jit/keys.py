"""Finds the files from which a routine is compiled, for its key in the cache.

A routine can inline only what its source imports, directly or through other modules. So its key holds just those
files, and an edit to any other file compiles nothing.
"""

import hashlib
import re
from functools import cache
from pathlib import Path

# The folder that holds the package.
_ROOT = Path(__file__).parents[3]
# It holds the compiler's options, so every routine depends on it.
_PIPELINE = Path(__file__).with_name("pipeline.py")
# The groups are the module, and the names that are taken from it. The package has no relative imports.
# Every process looks for these, and a full parse of the files would slow its start.
_IMPORT = re.compile(r"^ *(?:from|import) (seston[\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)


def digest_of_code(source: str) -> str:
    """Gives a digest of a routine's source and of all the package's code that goes into it."""
    texts = [source, *(_text_of(path) for path in files_behind(source))]
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()


def files_behind(source: str) -> list[Path]:
    """Lists the package's files on which the machine code of a routine's source depends."""
    files: set[Path] = set()
    pending = [_PIPELINE, *_imported_files(source)]
    while pending:
        path = pending.pop()
        if path not in files:
            files.add(path)
            pending += _imported_files(_text_of(path))
    return sorted(files)


def _imported_files(source: str) -> list[Path]:
    modules = []
    for module, names in _IMPORT.findall(source):
        modules.append(module)
        # A name that is taken from a package may be a module.
        modules += [f"{module}.{name}" for name in re.findall(r"\w+", names)]
    return [path for module in modules if (path := _file_of(module))]


@cache
def _file_of(module: str) -> Path | None:
    stem = _ROOT.joinpath(*module.split("."))
    for path in (stem / "__init__.py", stem.with_suffix(".py")):
        if path.is_file():
            return path
    return None


@cache
def _text_of(path: Path) -> str:
    return path.read_text(encoding="utf-8")
