"""Tables that are already in memory: a DataFrame, or a mapping of names to arrays."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoflow.formats.base.contents import Batch, Request, Sheet
from geoflow.formats.base.files import fault
from geoflow.formats.base.limits import PIECE_ROWS
from geoflow.formats.tables.extent import SAMPLE_ROWS
from geoflow.formats.tables.sparse import sample_late_columns


def sheet_of_arrays(table: Any, label: str) -> Sheet:
    """Rows are counted from 1, whatever a DataFrame's index. A single value stands for a whole column."""
    if not isinstance(table, Mapping) and any(name is not None for name in table.index.names):
        table = table.reset_index(allow_duplicates=True)
    names = [name for name, _ in table.items()]
    try:
        columns = [
            column.ravel() for column in np.broadcast_arrays(*(_plain(item) for _, item in table.items()))
        ]
    except ValueError:
        raise fault(label, "its columns differ in length") from None
    if not columns or not len(columns[0]):
        raise fault(label, "it has no rows")

    def batches(wanted: Mapping[int, bool]) -> Iterator[Batch]:
        for start in range(0, len(columns[0]), PIECE_ROWS):
            rows = np.arange(start, min(start + PIECE_ROWS, len(columns[0])))
            yield rows + 1, {index: columns[index][rows] for index in wanted}

    first_rows: list[Any] = list(zip(*(column[:SAMPLE_ROWS] for column in columns), strict=True))
    unnamed = all(isinstance(name, int) for name in names)
    sheet = Sheet(None if unnamed else [str(name) for name in names], first_rows, batches, "row")
    return sample_late_columns(sheet, Request())


def _plain(column: Any) -> NDArray[Any]:
    """A numpy array in which what is masked or missing is NaN, or else an empty cell."""
    values = np.asarray(column)
    if np.ma.isMaskedArray(column):
        return np.where(np.ma.getmaskarray(column), np.nan if values.dtype.kind in "fiu" else "", values)
    if values.dtype == object and hasattr(column, "isna"):
        return np.where(np.asarray(column.isna()), "", values)
    return values
