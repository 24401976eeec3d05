"""Parquet tables, through pyarrow, a batch at a time."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from geoflow.formats.base.contents import Batch, Request, Sheet
from geoflow.formats.base.files import File
from geoflow.formats.base.limits import EXPANSION_WINDOW, MAX_EXPANSION, PIECE_ROWS
from geoflow.formats.tables.extent import SAMPLE_ROWS
from geoflow.formats.tables.sparse import sample_late_columns


def recognise(file: File, request: Request) -> bool:
    return file.head.startswith(b"PAR1") and not file.head[4:5].isalnum()


def read(file: File, request: Request) -> Sheet:
    import pyarrow.parquet as pq

    with file.for_library("Parquet") as path, pq.ParquetFile(path) as source:
        names, about = source.schema_arrow.names, source.metadata
        stored = sum(about.row_group(index).total_byte_size for index in range(about.num_row_groups))
        if max(stored, 8 * about.num_rows) > max(EXPANSION_WINDOW, MAX_EXPANSION * file.size):
            raise file.error(f"it expands beyond the limit of {MAX_EXPANSION} times its size")
        first = next(source.iter_batches(SAMPLE_ROWS), None)
        if first is None or not first.num_rows:
            raise file.error("it has no rows")
        first_rows: list[Any] = list(zip(*(column.to_pylist() for column in first.columns), strict=True))

    def batches(wanted: Mapping[int, bool]) -> Iterator[Batch]:
        start = 1
        with file.for_library("Parquet") as path, pq.ParquetFile(path) as source:
            for batch in source.iter_batches(PIECE_ROWS, columns=[names[index] for index in wanted]):
                columns = {index: batch[names[index]].to_numpy(zero_copy_only=False) for index in wanted}
                yield start + np.arange(batch.num_rows), columns
                start += batch.num_rows

    # pandas saves its index as a column.
    shown = ["" if name.startswith("__index_level_") else name for name in names]
    return sample_late_columns(Sheet(shown, first_rows, batches, "row"), request)
