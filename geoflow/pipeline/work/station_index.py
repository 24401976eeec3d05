"""Where the cells lie in a list of stations, and what they hold."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.pipeline.work.station_list import StationList
from geoflow.pipeline.work.station_rows import Words
from geoflow.tiling.cells import LEVELS
from geoflow.tiling.halo import UNKNOWN, Ranges, select_entries
from geoflow.tiling.tile import FACES, Tile


def split_cells(
    count: Callable[[Tile], int], most: int, cells: Iterable[Tile] = FACES, deepest: int = LEVELS
) -> Iterator[tuple[Tile, int]]:
    """The largest cells that hold at most so many stations, with their counts, in the order of their codes."""
    pending = list(cells)[::-1]
    while pending:
        cell = pending.pop()
        if (stations := count(cell)) > most and cell.level < deepest:
            pending += reversed(cell.halves())
        else:
            yield cell, stations


def grouped_cells(cells: Iterable[tuple[Tile, int]], most: int) -> list[tuple[list[Tile], int]]:
    """Runs of those cells that together hold at most so many stations, with their counts."""
    groups: list[tuple[list[Tile], int]] = []
    for cell, count in cells:
        if groups and groups[-1][1] + count <= most:
            groups[-1] = [*groups[-1][0], cell], groups[-1][1] + count
        else:
            groups.append(([cell], count))
    return groups


class StationIndex:
    """It answers as the sorted array of all codes would, but reads only the buckets that a question looks into.

    Until then a bucket is one entry, which stands for all its stations. Far data are seen as means over whole
    buckets, so a task's memory does not grow with the survey.
    """

    def __init__(self, stations: StationList) -> None:
        self._stations, self._table = stations, stations.table
        self._opened: dict[int, tuple[Integers, Words]] = {}
        self._arrange()

    def __len__(self) -> int:
        return self._stations.count

    def __getitem__(self, numbers: Integers) -> Integers:
        """The codes of those stations."""
        buckets = self._table.holding(numbers)
        is_last = numbers + 1 == self._table.numbers[buckets + 1]
        places = self._places(np.where(is_last, self._table.numbers[buckets], numbers))
        return np.where(is_last, self._table.last[buckets], self._codes[places])

    def searchsorted(self, codes: Any) -> Integers:
        """How many stations come before each code."""
        table, codes = self._table, np.asarray(codes)
        buckets = np.searchsorted(table.last, codes)
        within = buckets < len(table.last)
        self._open(buckets[within][table.first[buckets[within]] < codes[within]])
        return self._numbers[np.searchsorted(self._codes, codes)]

    def select(self, geometry: Floats, *settings: Any) -> Ranges:
        """As ``tiling.halo.select``."""
        while True:
            start, stop, level = select_entries(self._codes, self._numbers, self._levels, geometry, *settings)
            if not (level == UNKNOWN).any():
                return Ranges(self._numbers[start], self._numbers[stop], level)
            self._open(self._table.holding(self._numbers[start[level == UNKNOWN]]))

    def numbers_in(self, cell: Tile) -> range:
        return range(*self.searchsorted([cell.code, cell.end]))

    def content(self, start: Integers, stop: Integers) -> Words:
        """For each range of numbers: the sum of its stations' digests, and how many have parameters."""
        start, stop = self._places(np.stack([start, stop]))
        return self._totals[stop] - self._totals[start]

    def _places(self, numbers: Integers) -> Integers:
        buckets = self._table.holding(numbers)
        inside = numbers - self._table.numbers[buckets]
        self._open(buckets[inside > 0])
        return self._starts[buckets] + inside

    def _open(self, buckets: Integers) -> None:
        if new := set(buckets.tolist()) - self._opened.keys():
            for at in new:
                rows = self._stations.bucket(at)
                sums: Any = np.stack([rows.column("digest"), rows.column("has_parameters")], -1)
                codes: Any = rows.column("code")
                self._opened[at] = codes, self._table.totals[at] + np.cumsum(sums, axis=0) - sums
            self._arrange()

    def _arrange(self) -> None:
        """Each entry's code, the stations and the sums before it, and the deepest cell that holds it whole."""
        table, sizes = self._table, np.ones(len(self._table.numbers), np.int64)
        opened = list(self._opened)
        sizes[opened] = np.diff(table.numbers)[opened]
        self._starts = np.cumsum(sizes) - sizes
        self._numbers = np.repeat(table.numbers - self._starts, sizes) + np.arange(sizes.sum())
        self._codes, self._totals = np.repeat(table.first, sizes[:-1]), np.repeat(table.totals, sizes, axis=0)
        self._levels = np.repeat(table.level.astype(np.int8), sizes[:-1])
        for at, (codes, totals) in self._opened.items():
            places = slice(self._starts[at], self._starts[at + 1])
            self._codes[places], self._totals[places], self._levels[places] = codes, totals, LEVELS
            self._opened[at] = self._codes[places], self._totals[places]
