"""Tiles sized from the density of the data. Each choice is local, so a new survey moves only nearby borders."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from geoflow.tiling.cells import LEVELS
from geoflow.tiling.halo import Codes, Ranges, select
from geoflow.tiling.tile import FACES, Tile, WholeSphere

# The least margin, as a share of the tile's size. It must exceed the blend, so that no tile speaks for a
# place whose stations it sees only as means.
MARGIN_SHARE = 0.11
# The size of a halo's cells over their distance. The geoid draws on far data, and gravity hardly does.
OPENING, GRAVITY_OPENING = 0.4, 0.7
_WAVELENGTHS, _LEAST_REACH, _USUAL_HALO, _USUAL_SIZE = 2.0, np.radians(1.5), np.radians(5.0), np.radians(12.0)
DEEPEST_LEVEL = LEVELS - 6


def usual_reach(degree: int) -> float:
    """In radians: how far a station bears on the field that a reference of that degree leaves."""
    return min(max(_WAVELENGTHS * 2 * np.pi / max(degree, 1), _LEAST_REACH), np.pi)


@dataclass(frozen=True)
class Tiling:
    """The rules of a partition. Angles are in radians, and what is None follows from the reference's degree.

    ``budget`` bounds the stations in a tile and its margin.
    """

    degree: int
    budget: int
    halo: float | None = None
    size: float | None = None
    single: bool = False
    opening: float = OPENING

    @property
    def reach(self) -> float:
        """How far from a station the residual field is correlated with it."""
        return usual_reach(self.degree) if self.halo is None else max(self.halo, 1e-6)

    def tiles(self, codes: Codes, cells: Sequence[Tile] = FACES) -> Iterator[Tile]:
        """Tiles that cover the sphere, in the order of their codes, or some ``cells`` whose parents are crowded."""
        if self.single:
            yield WholeSphere()
            return
        largest = self.size or max(2 * self.reach, _USUAL_SIZE)
        pending = [self.tile(cell.code, cell.level) for cell in reversed(cells)]
        while pending:
            tile = pending.pop()
            crowded = self._stations(codes, tile, self._least_margin(tile)) > self.budget
            if tile.level < DEEPEST_LEVEL and (
                crowded or (tile.size > largest and select(codes, tile.geometry, self.reach).rows)
            ):
                pending += reversed(tile.halves())
            else:
                yield tile

    def tile(self, code: int, level: int) -> Tile:
        return WholeSphere() if self.single else Tile(int(code), int(level), self.reach / 4)

    def margin(self, codes: Codes, tile: Tile) -> float:
        """The tile's margin. Where stations are few it is wider, so that the covariance has more to go by."""
        margin, halo = self._least_margin(tile), self._halo(tile)
        stations = self._stations(codes, tile, margin)
        while stations < self.budget / 3 and margin < halo and not self.single:
            wider = min(1.3 * margin, halo)
            if (stations := self._stations(codes, tile, wider)) > self.budget:
                break
            margin = wider
        return margin

    def ranges(self, codes: Codes, tile: Tile, margin: float) -> Ranges:
        """All that the tile sees. If that is nothing, it needs no solving."""
        if self.single:
            return select(codes, tile.geometry, 2 * np.pi)
        return select(codes, tile.geometry, margin, self._halo(tile), self.opening, self.budget // 4)

    def without_halo(self, codes: Codes, tile: Tile, margin: float) -> Ranges:
        """Only what it sees one by one."""
        if self.single:
            return self.ranges(codes, tile, margin)
        return select(codes, tile.geometry, margin, crowd=self.budget // 4)

    def _least_margin(self, tile: Tile) -> float:
        return min(MARGIN_SHARE * tile.size, self.reach)

    def _halo(self, tile: Tile) -> float:
        # Among dense data, a halo as wide as a very low degree asks for would tie every tile to every other.
        return self.reach if self.halo is not None else min(self.reach, max(_USUAL_HALO, 1.5 * tile.size))

    def _stations(self, codes: Codes, tile: Tile, margin: float) -> int:
        return select(codes, tile.geometry, margin).stations
