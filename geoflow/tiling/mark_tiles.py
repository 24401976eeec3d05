"""Tiles of their own for the marks of a vertical datum, which are applied after the field is solved."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.tiling.blend import PointFinder
from geoflow.tiling.halo import Ranges
from geoflow.tiling.partition import Tiling
from geoflow.tiling.tile import Tile


class MarkTiles:
    """The points' ``codes`` are sorted."""

    def __init__(self, codes: Integers, tiling: Tiling) -> None:
        self.codes, self._tiling = codes, tiling

    @cached_property
    def tiles(self) -> list[Tile]:
        return list(self._tiling.tiles(self.codes))

    def ranges(self, tile: Tile) -> Ranges:
        return self._tiling.ranges(self.codes, tile, self._tiling.margin(self.codes, tile))

    def around(self, up: Floats) -> Iterator[tuple[Ranges, Integers, Floats]]:
        """For each tile that reaches some unit vectors: what it sees, their rows, and weights that sum to 1."""
        finder, total = PointFinder(up), np.zeros(len(up))
        reaching = [(tile, *found) for tile in self.tiles if len((found := finder.within(tile))[0])]
        for _, rows, weight in reaching:
            total[rows] += weight
        for tile, rows, weight in reaching:
            yield self.ranges(tile), rows, weight / total[rows]
