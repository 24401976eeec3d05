"""All stations on the client's disk, sorted by cell code. Only a piece of them is ever in memory."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoflow.geodesy.arrays import Booleans, Integers
from geoflow.tiling.cells import AXES, LEVELS
from geoflow.tiling.tile import Tile

MEASURED = ("longitude", "latitude", "height", "value", "sigma", "azimuth", "time")
STATION = np.dtype(
    [
        *((name, np.int64) for name in ("code", "source", "line", "file", "row")),
        *((name, np.float64) for name in MEASURED),
        ("digest", np.uint64),
        ("has_parameters", np.uint64),
    ]
)
Table = NDArray[np.void]

_PIECE = 200_000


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
    """A station's number is its place in the order, which does not depend on the order in its file."""

    def __init__(self, folder: Path, sorted_pieces: Iterable[Table]) -> None:
        self._folder = Path(tempfile.mkdtemp(dir=folder))
        totals = np.zeros((1, 2), np.uint64)
        self._append("totals", totals)
        for piece in filter(len, sorted_pieces):
            totals = totals[-1] + np.cumsum(np.stack([piece["digest"], piece["has_parameters"]], -1), axis=0)
            for name, array in (("stations", piece), ("codes", piece["code"]), ("totals", totals)):
                self._append(name, array)
        self.codes: Integers = self._mapped("codes", np.int64)
        self._totals = self._mapped("totals", np.uint64).reshape(-1, 2)

    @classmethod
    def build(cls, folder: Path, pieces: Iterable[Table]) -> "StationIndex":
        """Sort each piece on its own, then merge them cell by cell."""
        runs = [cls(folder, [_in_order(piece)]) for piece in pieces]
        if len(runs) == 1:
            return runs[0]
        cells = split_cells(lambda cell: sum(len(run.numbers_in(cell)) for run in runs), _PIECE)
        merged = cls(
            folder,
            (_in_order(np.concatenate([run.read(run.numbers_in(cell)) for run in runs])) for cell in cells),
        )
        for run in runs:
            (run._folder / "stations").unlink(missing_ok=True)
        return merged

    def __len__(self) -> int:
        return len(self.codes)

    def numbers_in(self, cell: Tile) -> range:
        return range(*np.searchsorted(self.codes, [cell.code, cell.end]))

    def read(self, numbers: range) -> Table:
        if not numbers:
            return np.zeros(0, STATION)
        return np.fromfile(
            self._folder / "stations", STATION, len(numbers), offset=numbers.start * STATION.itemsize
        )

    def pieces(self) -> Iterator[tuple[Integers, Table]]:
        """All stations, each piece with its numbers."""
        for start in range(0, len(self), _PIECE):
            numbers = range(start, min(start + _PIECE, len(self)))
            yield np.arange(numbers.start, numbers.stop), self.read(numbers)

    def take(self, numbers: Integers) -> Table:
        """The stations with those numbers."""
        return self._mapped("stations", STATION)[numbers]

    def without(self, left_out: Callable[[Integers, Table], Booleans]) -> "StationIndex":
        """A new index of the stations that a function of their numbers and rows does not name."""
        return StationIndex(
            self._folder, (piece[~left_out(numbers, piece)] for numbers, piece in self.pieces())
        )

    def content(self, start: Any, stop: Any) -> NDArray[np.uint64]:
        """For each range of numbers: the sum of its stations' digests, and how many have parameters."""
        return self._totals[stop] - self._totals[start]

    def _append(self, name: str, array: NDArray[Any]) -> None:
        with open(self._folder / name, "ab") as file:
            file.write(np.ascontiguousarray(array).data)

    def _mapped(self, name: str, dtype: Any) -> Any:
        path = self._folder / name
        return np.asarray(np.memmap(path, dtype, "c")) if path.exists() else np.zeros(0, dtype)


def _in_order(piece: Table) -> Table:
    return piece[np.lexsort([piece[name] for name in ("digest", "value", "code")])]
