"""Which stations a tile sees, and how finely: one by one within a margin, then in ever larger cells."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.linalg.compiling import compiled
from geoflow.tiling.cells import AXES, LEVELS

NEAR, UNKNOWN = -1, -2


class Ranges(NamedTuple):
    """Ranges of the stations sorted by code. Each is ``NEAR``, or a cell of that level, to be averaged."""

    start: Integers
    stop: Integers
    level: Integers

    @property
    def stations(self) -> int:
        """How many are seen one by one."""
        return int((self.stop - self.start)[self.level == NEAR].sum())

    @property
    def rows(self) -> int:
        return self.stations + int((self.level != NEAR).sum())


class CodeIndex(Protocol):
    """It answers as a sorted array of codes would, without holding them all."""

    def __len__(self) -> int: ...

    def __getitem__(self, numbers: Integers) -> Integers: ...

    def searchsorted(self, codes: Any) -> Integers: ...

    def select(self, geometry: Floats, *settings: Any) -> Ranges: ...


Codes = Integers | CodeIndex


def select(
    codes: Codes,
    geometry: Floats,
    margin: float,
    halo: float = 0.0,
    opening: float = 0.0,
    crowd: int = 1 << 60,
) -> Ranges:
    """The stations around one tile's geometry, or around several stacked. Distances are in radians.

    Out to ``halo``, a cell is averaged if its size is below ``opening`` times its distance. More than a
    ``crowd`` of stations at one spot are averaged wherever they are.
    """
    if isinstance(codes, np.ndarray):
        return select_entries(codes, codes[:0], np.zeros(0, np.int8), geometry, margin, halo, opening, crowd)
    return codes.select(geometry, margin, halo, opening, crowd)


def select_entries(
    codes: Integers, numbers: Integers, levels: Any, geometry: Floats, *settings: Any
) -> Ranges:
    """The same among entries, each of which stands for the stations up to the next of the ``numbers``.

    These lie in a cell of its level. If that would have to be halved, its range is ``UNKNOWN``. Without numbers
    and levels, each entry is a station.
    """
    return Ranges(*_traverse(codes, numbers, levels, geometry.reshape(-1, 6, 3), AXES, *settings).T)


def indices(start: Integers, stop: Integers) -> Integers:
    """Every index in the ranges, in order."""
    counts = stop - start
    return np.arange(counts.sum()) + np.repeat(stop - np.cumsum(counts), counts)


@compiled()
def _distance(tiles: Floats, x: float, y: float, z: float) -> float:
    """From the nearest tile's edge, and negative inside it."""
    least = 4.0
    for tile in tiles:
        across = max(
            tile[0, 0] * x + tile[0, 1] * y + tile[0, 2] * z, tile[1, 0] * x + tile[1, 1] * y + tile[1, 2] * z
        )
        along = max(
            tile[2, 0] * x + tile[2, 1] * y + tile[2, 2] * z, tile[3, 0] * x + tile[3, 1] * y + tile[3, 2] * z
        )
        edge = np.sqrt(across**2 + along**2) if min(across, along) > 0 else max(across, along)
        cosine = tile[4, 0] * x + tile[4, 1] * y + tile[4, 2] * z
        # Far away the sines above fall again, and the distance from the centre takes over.
        least = min(least, max(edge, np.arccos(max(cosine, -1.0)) - tile[5, 0]) if cosine < 0.8 else edge)
    return least


@compiled()
def _traverse(
    codes: Integers,
    numbers: Integers,
    levels: Any,
    tiles: Floats,
    axes: Floats,
    margin: float,
    halo: float,
    opening: float,
    crowd: int,
) -> Integers:
    found = [(0, 0, NEAR)]
    stack = [(face << LEVELS, 0, 0, 0, 0, len(codes)) for face in range(5, -1, -1)]
    while stack:
        code, level, column, row, start, stop = stack.pop()
        within = codes[start:stop]
        start, stop = (
            start + int(np.searchsorted(within, code)),
            start + int(np.searchsorted(within, code + (1 << (LEVELS - level)))),
        )
        if start == stop:
            continue
        first = np.tan(((column + 0.5) / (1 << ((level + 1) // 2)) - 0.5) * np.pi / 2)
        second = np.tan(((row + 0.5) / (1 << (level // 2)) - 0.5) * np.pi / 2)
        face, length = axes[code >> LEVELS], np.sqrt(1 + first**2 + second**2)
        distance = _distance(
            tiles,
            (face[0, 0] + first * face[1, 0] + second * face[2, 0]) / length,
            (face[0, 1] + first * face[1, 1] + second * face[2, 1]) / length,
            (face[0, 2] + first * face[1, 2] + second * face[2, 2]) / length,
        )
        size = np.pi / 2 * 2 ** (-level / 2)
        # The margin need not be sharp, so a cell that is small beside it goes where its centre does.
        slack = 0.0 if size < margin / 3 or level == LEVELS else size
        count = numbers[stop] - numbers[start] if len(numbers) else stop - start
        if distance + slack <= margin and (count <= crowd or level == LEVELS):
            if count > crowd:
                found.append((start, stop, level))
            elif found[-1][1] == start and found[-1][2] == NEAR:
                found[-1] = (found[-1][0], stop, NEAR)
            else:
                found.append((start, stop, NEAR))
        elif distance - slack > margin and (
            size <= opening * distance or level == LEVELS or distance - slack > halo
        ):
            if distance <= halo:
                found.append((start, stop, level))
        elif len(levels) and levels[start] <= level:
            found.append((start, stop, UNKNOWN))
        else:
            for half in (1, 0):
                place = (column, 2 * row + half) if level % 2 else (2 * column + half, row)
                stack.append(
                    (code + (half << (LEVELS - level - 1)), level + 1, place[0], place[1], start, stop)
                )
    ranges = np.empty((len(found), 3), np.int64)
    for index, each in enumerate(found):
        ranges[index, 0], ranges[index, 1], ranges[index, 2] = each
    return ranges[1:] if found[0][1] == 0 else ranges
