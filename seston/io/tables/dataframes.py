"""Makes a table from the typed columns of a DataFrame."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.errors import InputError
from seston.io.tables.cells import MAX_CELLS
from seston.io.tables.header_units import split_units
from seston.io.tables.headers import ROWS_FOR_DECIMAL_MARK, is_value, table_of
from seston.io.tables.numerals import decimal_mark
from seston.io.tables.table import Column, Table
from seston.io.tables.vocabulary import MISSING_WORDS
from seston.model.in_memory import FrameInMemory

if TYPE_CHECKING:
    import pandas

# Cells of text follow the same rules as in the CSV file that a fitted model saves the frame as, and its rows have that
# file's numbers, where the header is line 1.
_DELIMITER = ","
_FIRST_LINE = 2


def frame_table(data: FrameInMemory) -> Table:
    """Gives the table of a DataFrame. Only its columns of text remain to be parsed."""
    frame = data.frame
    if frame.size > MAX_CELLS:
        raise InputError(f"{data}: past the limit of {MAX_CELLS:,} cells. Drop rows or columns.")
    headers = [str(header).strip() for header in frame.columns]
    headers[0] = headers[0].lstrip("# ")  # Some files write their header as a comment.
    columns = [_column(header, frame.iloc[:, position]) for position, header in enumerate(headers)]
    text_cells = [cell for column in columns if column.is_text for cell in column.cells[:ROWS_FOR_DECIMAL_MARK]]
    table = Table(data.name, columns, np.arange(len(frame)) + _FIRST_LINE, decimal_mark(text_cells), _DELIMITER)

    table = table.rows(np.any([column.cells != "" for column in columns], axis=0))
    return _as_sheet(table) if _has_headings_among_rows(table) else table


def _column(header: str, series: "pandas.Series") -> Column:
    """Gives one column. It has values beside its texts if it holds numbers, booleans or dates."""
    import pandas

    name, units = split_units(header)
    column = Column(header, name, units, _texts(series))
    if series.dtype == object and pandas.api.types.infer_dtype(series) in ("floating", "mixed-integer-float"):
        series = series.infer_objects()
    is_categorical = isinstance(series.dtype, pandas.CategoricalDtype)
    dtype = series.cat.categories.dtype if is_categorical else series.dtype

    if dtype.kind in "fiub":
        return replace(column, values=_numbers(series))
    if dtype.kind == "M":
        dates = series.astype(dtype)
        zoned = getattr(dates.max(), "tzinfo", None) is not None
        in_utc = pandas.to_datetime(dates, utc=True).dt.tz_localize(None)
        return replace(column, values=in_utc.to_numpy(), zoned=zoned)
    return column


def _texts(series: "pandas.Series") -> NDArray[np.object_]:
    """Gives the cells as pandas shows them, with empty text where a value is missing."""
    import pandas

    if isinstance(series.dtype, pandas.CategoricalDtype):
        labels = _texts(pandas.Series(series.cat.categories))
        return np.append(labels, "")[series.cat.codes]  # A missing value has the code -1.
    shown = zip(series.astype(str).tolist(), series.isna().tolist(), strict=True)
    return np.array(["" if is_missing else text.strip() for text, is_missing in shown], object)


def _numbers(series: "pandas.Series") -> Floats:
    """Gives a column's numbers in double precision, with NaN where one is missing."""
    if series.dtype.name in ("float16", "float32", "Float32"):
        # The shortest decimal is what was meant: 0.1, and not 0.10000000149.
        return series.to_numpy(series.dtype.type, na_value=np.nan).astype(str).astype(float)
    return series.astype(float).to_numpy()


def _has_headings_among_rows(table: Table) -> bool:
    """Tells whether the rows still hold the titles, the units or the comments of the file that they were read from.

    Such a row has words in a column of numbers or dates, and no value in the first such column.
    """
    if not any(column.is_text for column in table.columns):
        return False
    filled = [_has_value(column) for column in table.columns]
    half = max(has_value.sum() for has_value in filled) / 2
    of_values = [number for number, has_value in enumerate(filled) if has_value.sum() >= half > 0]
    if not of_values:
        return False
    without_key = ~filled[of_values[0]]
    for number in of_values:
        words = table.columns[number].cells[without_key & ~filled[number]]
        if any(word.lower() not in MISSING_WORDS for word in words):
            return True
    return False


def _has_value(column: Column) -> NDArray[np.bool_]:
    """Tells for each cell whether it is a number or a date."""
    if column.is_text:
        return np.array([is_value(cell) for cell in column.cells], bool)
    return column.cells != ""


def _as_sheet(table: Table) -> Table:
    """Looks for the header, the units and the data among the rows, as in a sheet of a workbook."""
    header_row = (1, [column.header for column in table.columns])
    cells_by_row = np.transpose([column.cells for column in table.columns]).tolist()
    return table_of([header_row, *zip(table.lines.tolist(), cells_by_row, strict=True)], table.label, _DELIMITER)
