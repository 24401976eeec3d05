"""Stations as rows of one array, and the two forms in which they are stored."""

import zlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from geoflow.geodesy.arrays import Integers
from geoflow.pipeline.work.cache import missing_record
from geoflow.pipeline.work.digests import short_digest
from geoflow.store.storage import Storage

MEASURED = ("longitude", "latitude", "height", "value", "sigma", "azimuth", "time", "track")
STATION = np.dtype(
    [
        *((name, np.int64) for name in ("code", "source", "line", "file", "row")),
        *((name, np.float64) for name in MEASURED),
        ("digest", np.uint64),
        ("has_parameters", np.uint64),
    ]
)
StationRows = NDArray[np.void]
Words = NDArray[np.uint64]

# The stations under one checksum, which is the least that is read of a piece.
BLOCK_STATIONS = 256
_COLUMNS = tuple(STATION.names or ())


def in_order(rows: StationRows) -> StationRows:
    """By cell code, and within a cell in a way that does not depend on the order in a file."""
    return rows[np.lexsort([rows[name] for name in ("digest", "value", "code")])]


@dataclass(frozen=True, eq=False)
class PackedRows:
    """Without the columns that are the same throughout, which most are. ``shared`` has a word for every column."""

    shared: Words
    varying: Integers
    words: Words

    @classmethod
    def of(cls, rows: StationRows) -> Self:
        words = np.ascontiguousarray(rows).view(np.uint64).reshape(-1, len(_COLUMNS))
        shared = words[0].copy() if len(words) else np.zeros(len(_COLUMNS), np.uint64)
        varying = np.flatnonzero((words != shared).any(axis=0))
        return cls(shared, varying, np.ascontiguousarray(words[:, varying]))

    def rows(self, chosen: slice | Integers = slice(None)) -> StationRows:
        part = self.words[chosen]
        words = np.tile(self.shared, (len(part), 1))
        words[:, self.varying] = part
        return words.view(STATION)[:, 0]

    def column(self, name: str) -> NDArray[np.generic]:
        (place,) = np.nonzero(self.varying == (index := _COLUMNS.index(name)))
        words = self.words[:, place[0]].copy() if len(place) else np.full(len(self.words), self.shared[index])
        return words.view(STATION[name])


@dataclass(frozen=True, eq=False)
class StoredPiece:
    """The stations of a piece of a file, ``in_order``, in a record of which any range of codes can be read.

    Each block has its first code in ``firsts`` and its CRC-32 in ``checksums``.
    """

    name: str
    count: int
    shared: Words
    varying: Integers
    firsts: Integers
    checksums: Integers
    sample: (
        Integers  # One code from each block. Its place is left to chance, so that small pieces add up fairly.
    )

    @classmethod
    def write(cls, records: Storage, name: str, rows: StationRows) -> Self:
        packed, codes = PackedRows.of(rows), rows["code"]
        records.write(name, packed.words.tobytes())
        sample = codes[short_digest(name) % BLOCK_STATIONS :: BLOCK_STATIONS].copy()
        index = codes[::BLOCK_STATIONS].copy(), _checksums(packed.words), sample
        return cls(name, len(rows), packed.shared, packed.varying, *index)

    def of_file(self, number: int) -> Self:
        """A file's place among those of its source can change, so the record does not hold that."""
        shared = self.shared.copy()
        shared[_COLUMNS.index("file")] = number
        return replace(self, shared=shared)

    def is_sound(self, records: Storage) -> bool:
        return self._blocks(records, 0, len(self.firsts)) is not None

    def read(self, records: Storage, first: int = 0, end: int = np.iinfo(np.int64).max) -> StationRows:
        """The stations whose codes lie from ``first`` to before ``end``."""
        start, stop = np.searchsorted(self.firsts, [first, end]).tolist()
        if not stop:
            return np.zeros(0, STATION)
        if (words := self._blocks(records, max(start - 1, 0), stop)) is None:
            raise missing_record(records, self.name)
        rows = PackedRows(self.shared, self.varying, words).rows()
        return rows[slice(*np.searchsorted(rows["code"], [first, end]))]

    def _blocks(self, records: Storage, start: int, stop: int) -> Words | None:
        first, end, width = start * BLOCK_STATIONS, min(stop * BLOCK_STATIONS, self.count), len(self.varying)
        data = records.read(self.name, 8 * width * first, 8 * width * end)
        if data is None or len(data) != 8 * width * (end - first):
            return None
        words = np.frombuffer(data, np.uint64).reshape(end - first, width)
        return words if np.array_equal(_checksums(words), self.checksums[start:stop]) else None


def _checksums(words: Words) -> Integers:
    starts = range(0, len(words), BLOCK_STATIONS)
    return np.array([zlib.crc32(words[at : at + BLOCK_STATIONS].tobytes()) for at in starts], np.int64)
