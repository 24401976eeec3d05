"""Which regions and which neighbours a tile takes its covariance from, and with what weights."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.points import unit_vectors
from geoflow.pipeline.work.station_index import StationFile
from geoflow.tiling.cells import LEVELS, cell_codes, cell_span
from geoflow.tiling.halo import NEAR, Ranges, indices, select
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
class Surroundings:
    """``occupied`` are the tiles that have stations of their own, in the order of their codes."""

    stations: StationFile
    codes: Integers
    regions: Regions
    occupied: Sequence[Tile]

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
        ours, (codes, centres) = footprint_of(tile), self._centres
        found = indices(*select(codes, tile.geometry, (_REACH - 0.5) * tile.size)[:2])
        found = found[np.argsort(np.linalg.norm(centres[found] - ours.centre, axis=1), kind="stable")]
        others = {self.occupied[at] for at in found[:_MOST_NEIGHBOURS]} | ({tile} & self._occupied)
        weights: dict[Tile, float] = defaultdict(float)
        for other in sorted(others, key=lambda each: each.code):
            if (weight := _weight(ours, footprint_of(other))) > 0:
                weights[self._fitted_as(other)] += weight
        return dict(weights)

    @property
    def many(self) -> bool:
        return len(self.occupied) >= _MANY_TILES

    def _fitted_as(self, tile: Tile) -> Tile:
        """Among many tiles, the two halves of a cell share one fit."""
        span = cell_span(tile.level)
        if self.many and tile.size < _WIDEST_HALF and replace(tile, code=tile.code ^ span) in self._occupied:
            return replace(tile, code=tile.code & ~span, level=tile.level - 1)
        return tile

    @cached_property
    def _occupied(self) -> set[Tile]:
        return set(self.occupied)

    @cached_property
    def _centres(self) -> tuple[Integers, Floats]:
        centres = np.reshape([tile.centre for tile in self.occupied], (-1, 3))
        return cell_codes(centres), centres


def _weight(ours: Footprint, theirs: Footprint) -> float:
    apart = np.linalg.norm(ours.centre - theirs.centre) / (ours.radius + theirs.radius + 1e-9)
    apart = np.hypot(apart, (ours.height - theirs.height) / _HEIGHT_APART)
    return float(np.exp(-(apart**2) / 2) - np.exp(-(_REACH**2) / 2))
