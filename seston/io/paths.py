"""The ways in which a caller names files."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Union

if TYPE_CHECKING:
    import pandas
    import xarray

FilePath = str | PathLike[str]
# A file, or its like in memory.
DataFile = Union[FilePath, "pandas.DataFrame", "pandas.Series", "xarray.Dataset", "xarray.DataArray"]
DataFiles = DataFile | Sequence[DataFile] | Mapping[str, DataFile | tuple[DataFile, str]]
