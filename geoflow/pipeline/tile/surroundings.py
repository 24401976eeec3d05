"""Which regions and which neighbours a tile takes its covariance from, and with what weights."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.points import unit_vectors
from geoflow.pipeline.work.station_list import StationList
from geoflow.tiling.cells import LEVELS, cell_codes, cell_span
from geoflow.tiling.halo import NEAR, Codes, Ranges, indices, select
from geoflow.tiling.partition import Tiling
from geoflow.tiling.regions import Regions, region_weights
from geoflow.tiling.tile import Tile

_SAMPLE, _MOST_NEIGHBOURS, _MANY_TILES = 48, 16, 24
# A region that only the halo reaches has this weight. It then decides only for sources that no other has seen.
_FAINT = 1e-3
# A neighbour's weight is a Gaussian whose sigma is a tile's width, and ends at this many.
_REACH = 2.2
# Fits this many metres apart in height, such as those of flights and of the ground, describe different things.
_HEIGHT_APART = 2500.0
# In radians. Wider neighbours have too little in common for one fit.
_WIDEST_HALF = 0.1


@dataclass(frozen=True, eq=False)
class Footprint:
    """Of the stations that a tile sees best: their mean unit vector, their rms chord from it, and the lowest."""

    centre: Floats
    radius: float
    height: float
    regions: Mapping[Tile, float]


@dataclass(frozen=True, eq=False)
class Occupied:
    """The tiles that have stations of their own, in order: code and level, centre, and the code of that."""

    cells: Integers
    centres: Floats
    codes: Integers

    @classmethod
    def of(cls, cells: Integers, centres: Floats) -> "Occupied":
        return cls(cells.T.copy(), centres, cell_codes(centres))

    @property
    def many(self) -> bool:
        return len(self.codes) >= _MANY_TILES


@dataclass(frozen=True, eq=False)
class Surroundings:
    stations: StationList
    codes: Codes
    regions: Regions
    tiling: Tiling
    occupied: Occupied

    def footprint(self, ranges: Ranges) -> Footprint:
        near = ranges.level == NEAR
        numbers = indices(ranges.start[near], ranges.stop[near]) if near.any() else ranges.start
        sample = self.stations.take(numbers[:: -(-len(numbers) // _SAMPLE)])
        up, shift = unit_vectors(sample["longitude"], sample["latitude"]), LEVELS - self.regions.level
        reached = np.unique(self.codes[np.r_[ranges.start, ranges.stop - 1]] >> shift) << shift
        regions = [self.regions.at(int(code)) for code in reached]
        weights = {each: float(region_weights(each, up).mean()) + _FAINT for each in regions}
        return Footprint(
            up.mean(axis=0), float(np.linalg.norm(up.std(axis=0))), float(sample["height"].min()), weights
        )

    def neighbours(self, tile: Tile, footprint_of: Callable[[Tile], Footprint]) -> dict[Tile, float]:
        """The cells whose fits this tile pools. Its own stations lie in one of them."""
        ours, occupied = footprint_of(tile), self.occupied
        found = indices(*select(occupied.codes, tile.geometry, (_REACH - 0.5) * tile.size)[:2])
        found = found[
            np.argsort(np.linalg.norm(occupied.centres[found] - ours.centre, axis=1), kind="stable")
        ]
        others = {self.tiling.tile(*occupied.cells[:, at]) for at in found[:_MOST_NEIGHBOURS]}
        others |= {tile} if self.is_occupied(tile) else set()
        weights: dict[Tile, float] = defaultdict(float)
        for other in sorted(others, key=lambda each: each.code):
            if (weight := _weight(ours, footprint_of(other))) > 0:
                weights[self._fitted_as(other)] += weight
        return dict(weights)

    def is_occupied(self, cell: Tile) -> bool:
        """Whether it is a tile, and has stations."""
        codes, levels = self.occupied.cells
        at = codes.searchsorted(cell.code)
        return bool(at < len(codes) and (codes[at], levels[at]) == (cell.code, cell.level))

    def _fitted_as(self, tile: Tile) -> Tile:
        """Among many tiles, the two halves of a cell share one fit."""
        span = cell_span(tile.level)
        if (
            self.occupied.many
            and tile.size < _WIDEST_HALF
            and self.is_occupied(Tile(tile.code ^ span, tile.level))
        ):
            return replace(tile, code=tile.code & ~span, level=tile.level - 1)
        return tile


def _weight(ours: Footprint, theirs: Footprint) -> float:
    apart = np.linalg.norm(ours.centre - theirs.centre) / (ours.radius + theirs.radius + 1e-9)
    apart = np.hypot(apart, (ours.height - theirs.height) / _HEIGHT_APART)
    return float(np.exp(-(apart**2) / 2) - np.exp(-(_REACH**2) / 2))
