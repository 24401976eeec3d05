"""Stations on the client's disk, and an index of their cells. Only a piece of them is ever in memory."""

import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoflow.geodesy.arrays import Booleans, Integers
from geoflow.tiling.cells import AXES, LEVELS
from geoflow.tiling.tile import Tile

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

PIECE_STATIONS = 200_000


def split_cells(count: Callable[[Tile], int], most: int) -> Iterator[Tile]:
    """The largest cells that hold some stations but at most so many, in the order of their codes."""
    pending = [Tile(face << LEVELS, 0) for face in reversed(range(len(AXES)))]
    while pending:
        cell = pending.pop()
        stations = count(cell)
        if stations > most and cell.level < LEVELS:
            pending += reversed(cell.halves())
        elif stations:
            yield cell


class StationIndex:
    """Where the cells lie in a sorted file of stations, and what they hold."""

    def __init__(self, folder: Path) -> None:
        self.codes: Integers = _mapped(folder / "codes", np.int64)
        self._totals = _mapped(folder / "totals", np.uint64).reshape(-1, 2)

    def numbers_in(self, cell: Tile) -> range:
        return range(*np.searchsorted(self.codes, [cell.code, cell.end]))

    def content(self, start: Any, stop: Any) -> NDArray[np.uint64]:
        """For each range of numbers: the sum of its stations' digests, and how many have parameters."""
        return self._totals[stop] - self._totals[start]


@dataclass(frozen=True)
class StationFile:
    """The name of some stations on disk. A station's number is its place among them."""

    folder: Path
    count: int

    @classmethod
    def write(cls, scratch: Path, pieces: Iterable[StationRows]) -> "StationFile":
        folder, count = Path(tempfile.mkdtemp(dir=scratch)), 0
        totals = np.zeros((1, 2), np.uint64)
        _append(folder / "totals", totals)
        for piece in filter(len, pieces):
            totals = totals[-1] + np.cumsum(np.stack([piece["digest"], piece["has_parameters"]], -1), axis=0)
            for name, array in (("stations", piece), ("codes", piece["code"]), ("totals", totals)):
                _append(folder / name, array)
            count += len(piece)
        return cls(folder, count)

    def index(self) -> StationIndex:
        """Only for stations that were written ``in_order``."""
        return StationIndex(self.folder)

    def read(self, numbers: range | None = None) -> StationRows:
        """A range of the stations, or all."""
        numbers = range(self.count) if numbers is None else numbers
        if not numbers:
            return np.zeros(0, STATION)
        return np.fromfile(
            self.folder / "stations", STATION, len(numbers), offset=numbers.start * STATION.itemsize
        )

    def pieces(self) -> Iterator[tuple[Integers, StationRows]]:
        """All stations, each piece with its numbers."""
        for start in range(0, self.count, PIECE_STATIONS):
            numbers = range(start, min(start + PIECE_STATIONS, self.count))
            yield np.arange(numbers.start, numbers.stop), self.read(numbers)

    def take(self, numbers: Integers) -> StationRows:
        """The stations with those numbers."""
        return _mapped(self.folder / "stations", STATION)[numbers]

    def without(self, left_out: Callable[[Integers, StationRows], Booleans]) -> "StationFile":
        """A new file, of the stations that a function of their numbers and rows does not name."""
        return self.write(
            self.folder.parent, (piece[~left_out(numbers, piece)] for numbers, piece in self.pieces())
        )

    def discard(self) -> None:
        """Free the disk. The small files of the index stay, since they may still be mapped."""
        (self.folder / "stations").unlink(missing_ok=True)


def in_order(piece: StationRows) -> StationRows:
    """By cell code, and within a cell in a way that does not depend on the order in a file."""
    return piece[np.lexsort([piece[name] for name in ("digest", "value", "code")])]


def merge(scratch: Path, pieces: Sequence[StationFile]) -> StationFile:
    """One file of the stations of several, which are each ``in_order``."""
    indexes = [piece.index() for piece in pieces]
    cells = split_cells(lambda cell: sum(len(index.numbers_in(cell)) for index in indexes), PIECE_STATIONS)
    parts = (
        [piece.read(index.numbers_in(cell)) for piece, index in zip(pieces, indexes, strict=True)]
        for cell in cells
    )
    return StationFile.write(scratch, (in_order(np.concatenate(each)) for each in parts))


def _append(path: Path, array: NDArray[Any]) -> None:
    with open(path, "ab") as file:
        file.write(np.ascontiguousarray(array).data)


def _mapped(path: Path, dtype: Any) -> Any:
    return np.asarray(np.memmap(path, dtype, "c")) if path.exists() else np.zeros(0, dtype)
