"""The ways in which a caller names files."""

from collections.abc import Mapping, Sequence
from os import PathLike

FilePath = str | PathLike[str]
DataFiles = FilePath | Sequence[FilePath] | Mapping[str, FilePath | tuple[FilePath, str]]
