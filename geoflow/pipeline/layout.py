"""A survey's tiles and buckets, with a digest of what each reads. It is worked out from positions alone."""

from dataclasses import dataclass

import numpy as np

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.pipeline.catalog import Catalog
from geoflow.pipeline.digests import digest
from geoflow.pipeline.gathering import View
from geoflow.pipeline.nodes import Nodes
from geoflow.pipeline.removal import BUCKET_STATIONS, Bucket
from geoflow.pipeline.station_index import StationIndex, split_cells
from geoflow.tiling.cells import cell_codes
from geoflow.tiling.halo import Ranges, indices, select
from geoflow.tiling.partition import GRAVITY_OPENING, OPENING, Tiling
from geoflow.tiling.tile import Tile


@dataclass(frozen=True)
class PlannedTile:
    """A tile that sees data. ``content`` is a digest of those, and ``buckets`` are the ones that hold them."""

    tile: Tile
    margin: float
    own: range
    rows: int
    content: str
    has_parameters: bool
    buckets: tuple[Bucket, ...]


def catalog_tiling(catalog: Catalog, degree: int) -> Tiling:
    """The catalog's rules for tiles."""
    tiles = catalog.tiles
    halo, size = (None if angle is None else float(np.radians(angle)) for angle in (tiles.halo, tiles.size))
    budget = tiles.points or min(method.tile_budget for method in catalog.methods)
    sources = (*catalog.observations, *catalog.controls)
    units = {QUANTITIES[name].unit for name in (*catalog.quantities, *(each.quantity for each in sources))}
    only_gravity = units == {"mGal"} and not any(each.parameters for each in sources)
    return Tiling(degree, budget, halo, size, tiles.single, GRAVITY_OPENING if only_gravity else OPENING)


class Layout:
    def __init__(self, index: StationIndex, tiling: Tiling, background_digest: str) -> None:
        self.index, self.tiling, self._background_digest = index, tiling, background_digest
        self.tiles = list(tiling.tiles(index.codes))
        self.buckets = list(
            map(self._bucket, split_cells(lambda cell: len(index.numbers_in(cell)), BUCKET_STATIONS))
        )
        self._stops = np.array([bucket.stop for bucket in self.buckets], np.int64)
        self._planned: dict[Tile, PlannedTile | None] = {}

    def plan(self, tile: Tile) -> PlannedTile | None:
        """None if the tile sees no data."""
        if tile not in self._planned:
            margin = self.tiling.margin(self.index.codes, tile)
            ranges = self.tiling.ranges(self.index.codes, tile, margin)
            sums = self.index.content(ranges.start, ranges.stop)
            content = digest(self._background_digest, tile.name, tile.blend, sums, ranges.level)
            own, has_parameters = self.index.numbers_in(tile), bool(sums[:, 1].any())
            planned = PlannedTile(
                tile, margin, own, ranges.rows, content, has_parameters, self.buckets_of(ranges)
            )
            self._planned[tile] = planned if ranges.rows else None
        return self._planned[tile]

    def with_stations(self) -> list[PlannedTile]:
        """The tiles that have stations of their own."""
        return [
            planned for tile in self.tiles if self.index.numbers_in(tile) and (planned := self.plan(tile))
        ]

    def on_grid(self, nodes: Nodes) -> list[PlannedTile]:
        """The tiles that see data and reach the grid."""
        return [planned for tile in self.tiles if nodes.reached_by(tile) and (planned := self.plan(tile))]

    def view(self, planned: PlannedTile) -> View:
        ranges = self.tiling.ranges(self.index.codes, planned.tile, planned.margin)
        return View(planned.tile, ranges, planned.buckets, planned.own.start)

    def buckets_of(self, ranges: Ranges) -> tuple[Bucket, ...]:
        first, last = (
            np.searchsorted(self._stops, each, "right") for each in (ranges.start, ranges.stop - 1)
        )
        return tuple(self.buckets[index] for index in np.unique(indices(first, last + 1)))

    def _bucket(self, cell: Tile) -> Bucket:
        numbers = self.index.numbers_in(cell)
        content = digest(self._background_digest, cell.name, self.index.content(numbers.start, numbers.stop))
        return Bucket(content, numbers.start, numbers.stop, cell.level)


class PointFinder:
    """Finds the points that a tile has weight at, without looking at them all."""

    def __init__(self, up: Floats) -> None:
        codes = cell_codes(up)
        self._up, self.order = up, np.argsort(codes, kind="stable")
        self._codes = codes[self.order]

    def within(self, tile: Tile) -> tuple[Integers, Floats]:
        """The points' rows, and the tile's weights."""
        ranges = select(self._codes, tile.geometry, 3.5 * tile.blend)
        rows = self.order[indices(ranges.start, ranges.stop)]
        weight = tile.weights(self._up[rows])
        return rows[weight > 0], weight[weight > 0]
