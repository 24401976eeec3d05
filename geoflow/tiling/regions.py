"""The wide regions of the coarse level, and the cells in which each one averages its stations."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.smooth_step import smooth_step
from geoflow.tiling.cells import LEVELS, cell_size, cell_span
from geoflow.tiling.halo import Codes, Ranges, select
from geoflow.tiling.tile import Tile

# A region is 11 degrees wide, so that it holds the waves that only satellites know. It sees this share beyond.
_LEVEL, _MARGIN = 6, 0.15
# Its cells are halved while there are at most so many, and one for every few stations.
_MOST_CELLS, _ALWAYS_CELLS, _STATIONS_IN_CELL = 2400, 250, 2


@dataclass(frozen=True)
class Regions:
    """Cells of one ``level``. They are fixed, so that no survey moves their borders."""

    level: int

    @classmethod
    def wider_than(cls, reach: float) -> "Regions":
        return cls(next((level for level in range(_LEVEL, 0, -1) if cell_size(level) > 2 * reach), 0))

    def at(self, code: int) -> Tile:
        """The region that starts at that code."""
        return _region(code, self.level)

    def ranges(self, codes: Codes, region: Tile) -> Ranges:
        """The region's cells that hold stations."""
        level, margin = self.level + 9, _MARGIN * region.size
        seen = select(codes, region.geometry, margin)
        # Whole cells, so that the means which buckets keep can stand for them.
        shift = LEVELS - level
        spans = map(np.arange, codes[seen.start] >> shift, (codes[seen.stop - 1] >> shift) + 1)
        cells = _occupied(codes, np.unique(np.concatenate([np.zeros(0, np.int64), *spans])), level)
        most = np.clip(seen.stations // _STATIONS_IN_CELL, _ALWAYS_CELLS, _MOST_CELLS)
        while len(cells) > most:
            cells, level = np.unique(cells >> 1), level - 1
        while (
            level < LEVELS
            and len(finer := _occupied(codes, np.column_stack([2 * cells, 2 * cells + 1]).ravel(), level + 1))
            <= most
        ):
            cells, level = finer, level + 1
        return Ranges(*_bounds(codes, cells, level), np.full(len(cells), level))


# A tile keeps its geometry once that is worked out.
_region = cache(Tile)


def region_weights(region: Tile, up: Floats) -> Floats:
    """At each unit vector. They fall smoothly from 1 to 0 across the region's edge."""
    return smooth_step(0.5 - up @ region.geometry[:4].T / (2 * _MARGIN * region.size)).prod(axis=-1)


def _bounds(codes: Codes, cells: Integers, level: int) -> tuple[Integers, Integers]:
    return codes.searchsorted(cells * cell_span(level)), codes.searchsorted((cells + 1) * cell_span(level))


def _occupied(codes: Codes, cells: Integers, level: int) -> Integers:
    return cells[np.less(*_bounds(codes, cells, level))]
