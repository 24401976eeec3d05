"""All stations in the order of their codes, in the store, a bucket to a parcel. A station's number is its place."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from geoflow.geodesy.arrays import Integers
from geoflow.pipeline.work.executor import Executor, Result, in_order_of_items
from geoflow.pipeline.work.parcels import Parcel, pack
from geoflow.pipeline.work.station_rows import STATION, PackedRows, StationRows, Words
from geoflow.store.storage import Storage
from geoflow.terrain.shelf import RecentValues
from geoflow.tiling.tile import Tile

# So many make one task of sorting, or of anything else that is quickly done to every station.
SHARE_STATIONS = 200_000

_recent = RecentValues(24_000_000)


class StoredBucket(NamedTuple):
    """The stations of one cell. ``sums`` are those of their digests, and of whether they have parameters."""

    code: int
    level: int
    stations: int
    first: int
    last: int
    sums: list[int]
    parcel: Parcel[PackedRows]

    @classmethod
    def write(cls, records: Storage, cell: Tile, rows: StationRows) -> Self:
        codes, sums = rows["code"], [int(rows[name].sum()) for name in ("digest", "has_parameters")]
        parcel = pack(records, PackedRows.of(rows))
        return cls(cell.code, cell.level, len(rows), int(codes[0]), int(codes[-1]), sums, parcel)


@dataclass(frozen=True, eq=False)
class BucketTable:
    """A row for each bucket. ``numbers`` and ``totals`` count the stations and sums before it, and end with all."""

    code: Integers
    level: Integers
    first: Integers
    last: Integers
    numbers: Integers
    totals: Words
    parcels: Sequence[Parcel[PackedRows]]

    @classmethod
    def of(cls, buckets: Sequence[StoredBucket]) -> Self:
        code, level, stations, first, last = (
            np.array([each[:5] for each in buckets], np.int64).reshape(-1, 5).T.copy()
        )
        totals = np.array([[0, 0], *(each.sums for each in buckets)], np.uint64).cumsum(axis=0)
        return cls(
            code, level, first, last, np.r_[0, stations.cumsum()], totals, [each.parcel for each in buckets]
        )

    def holding(self, numbers: Integers | int) -> Integers:
        """The bucket of each station."""
        return np.searchsorted(self.numbers, numbers, "right") - 1


@dataclass(frozen=True)
class StationList:
    """Only the name of its table travels with a task."""

    records: Storage
    parcel: Parcel[BucketTable]
    count: int

    @classmethod
    def of(cls, records: Storage, buckets: Sequence[StoredBucket]) -> Self:
        return cls(records, pack(records, BucketTable.of(buckets)), sum(each.stations for each in buckets))

    @classmethod
    def of_few(cls, records: Storage, rows: StationRows) -> Self:
        """Controls or marks, in the order given. They are only read, and have no cells to search."""
        return cls.of(records, [StoredBucket.write(records, Tile(0, 0), rows)])

    @property
    def table(self) -> BucketTable:
        return self.parcel.open(self.records)

    def bucket(self, index: int) -> PackedRows:
        return self.table.parcels[index].open(self.records, _recent)

    def read(self, numbers: range | None = None) -> StationRows:
        """A range of the stations, or all."""
        numbers, table = range(self.count) if numbers is None else numbers, self.table
        buckets = range(table.holding(numbers.start), table.holding(numbers.stop - 1) + 1) if numbers else ()
        return joined_rows(
            self.bucket(at).rows(
                slice(max(numbers.start - table.numbers[at], 0), numbers.stop - table.numbers[at])
            )
            for at in buckets
        )

    def take(self, numbers: Integers) -> StationRows:
        """The stations with those numbers."""
        rows, table = np.empty(len(numbers), STATION), self.table
        buckets = table.holding(numbers)
        for at in np.unique(buckets):
            rows[buckets == at] = self.bucket(at).rows(numbers[buckets == at] - table.numbers[at])
        return rows

    def sample(self, bucket: int, steps: Mapping[int, int]) -> Integers:
        """The numbers of every so many of a bucket's stations. ``steps`` has that for each source's id."""
        start, source = self.table.numbers[bucket], self.bucket(bucket).column("source")
        chosen = [
            np.flatnonzero(source == each)[-start % steps[each] :: steps[each]]
            for each in steps.keys() & set(np.unique(source).tolist())
        ]
        return start + np.sort(np.concatenate([np.zeros(0, np.int64), *chosen]))

    @property
    def shares(self) -> list[range]:
        return [
            range(at, min(at + SHARE_STATIONS, self.count)) for at in range(0, self.count, SHARE_STATIONS)
        ]

    def map(self, executor: Executor, task: Callable[[StationRows], Result], label: str) -> list[Result]:
        """The task's result for each share of the stations, in order."""
        return in_order_of_items(executor, partial(_on_share, self, task), self.shares, label=label)


def joined_rows(parts: Iterable[StationRows]) -> StationRows:
    return np.concatenate([np.zeros(0, STATION), *parts])


def _on_share(stations: StationList, task: Callable[[StationRows], Result], numbers: range) -> Result:
    return task(stations.read(numbers))
