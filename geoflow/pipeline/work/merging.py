"""Sort stations on the workers. Each takes some cells, reads their range of every piece, and writes buckets."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from geoflow.geodesy.arrays import Booleans, Integers
from geoflow.pipeline.work.executor import Executor, in_order_of_items
from geoflow.pipeline.work.parcels import Parcel, pack
from geoflow.pipeline.work.station_index import StationIndex, grouped_cells, split_cells
from geoflow.pipeline.work.station_list import SHARE_STATIONS, StationList, StoredBucket, joined_rows
from geoflow.pipeline.work.station_rows import BLOCK_STATIONS, StationRows, StoredPiece, in_order
from geoflow.store.storage import Storage
from geoflow.tiling.tile import Tile

BUCKET_STATIONS = 20_000

# Of stations' numbers and rows.
LeftOut = Callable[[Integers, StationRows], Booleans]


def merge(
    executor: Executor,
    records: Storage,
    pieces: Sequence[StoredPiece],
    earlier: StationList | None = None,
    left_out: LeftOut | None = None,
) -> StationList:
    """The stations of the pieces, and those of an ``earlier`` list that are not ``left_out``.

    The tasks' cells come from a sample. Each is far larger than a bucket, so the buckets do not depend on that.
    """
    codes = np.sort(np.concatenate([np.zeros(0, np.int64), *(piece.sample for piece in pieces)]))
    table = earlier and earlier.table

    def roughly(cell: Tile) -> int:
        start, stop = codes.searchsorted([cell.code, cell.end])
        before = np.diff(table.numbers[table.first.searchsorted([cell.code, cell.end])])[0] if table else 0
        return int(BLOCK_STATIONS * (stop - start) + before)

    shares = grouped_cells(split_cells(roughly, SHARE_STATIONS), SHARE_STATIONS) if pieces or earlier else []
    task = partial(sort_share, records, pack(records, pieces), earlier, left_out)
    items, costs = [cells for cells, _ in shares], [count for _, count in shares]
    sorted_shares = in_order_of_items(executor, task, items, label="sort", costs=costs)
    return StationList.of(records, [bucket for share in sorted_shares for bucket in share])


def sort_share(
    records: Storage,
    pieces: Parcel[Sequence[StoredPiece]],
    earlier: StationList | None,
    left_out: LeftOut | None,
    cells: list[Tile],
) -> list[StoredBucket]:
    first, end, parts = cells[0].code, cells[-1].end, []
    if earlier is not None:
        start, stop = StationIndex(earlier).searchsorted([first, end])
        rows = earlier.read(range(start, stop))
        parts.append(rows[~left_out(np.arange(start, stop), rows)] if left_out else rows)
    rows = in_order(joined_rows(parts + [piece.read(records, first, end) for piece in pieces.open(records)]))
    codes = rows["code"].copy()

    def within(cell: Tile) -> StationRows:
        return rows[slice(*codes.searchsorted([cell.code, cell.end]))]

    buckets = split_cells(lambda cell: len(within(cell)), BUCKET_STATIONS, cells)
    return [StoredBucket.write(records, cell, within(cell)) for cell, count in buckets if count]
