"""Plan the tiles of a sector: a run of cells that one task can deal with, and that no tile straddles."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from geoflow.geodesy.arrays import Booleans, Floats, Integers
from geoflow.pipeline.field.goal import Goal
from geoflow.pipeline.tile.buckets import Bucket, bucket_at
from geoflow.pipeline.tile.estimating import Window
from geoflow.pipeline.tile.gather import View
from geoflow.pipeline.tile.planned import PlannedTile
from geoflow.pipeline.tile.surroundings import Footprint, Occupied, Surroundings
from geoflow.pipeline.work.bundles import Bundles
from geoflow.pipeline.work.digests import digest
from geoflow.pipeline.work.parcels import Parcel, pack
from geoflow.pipeline.work.station_index import StationIndex
from geoflow.pipeline.work.station_list import StationList
from geoflow.tiling.halo import Ranges, indices
from geoflow.tiling.partition import Tiling
from geoflow.tiling.regions import Regions
from geoflow.tiling.tile import Tile

# The regions that bear on a place, with their weights.
AmongRegions = Mapping[Tile, float]


@dataclass(frozen=True, eq=False)
class Rules:
    """What all sectors share. Every so many stations of a source are sampled, as ``sample_steps`` has it."""

    stations: StationList
    known_digest: str
    tiling: Tiling
    goal: Parcel[Goal]
    guided: bool
    screening: bool
    adjusting: bool
    sample_steps: Mapping[int, int]

    @property
    def regions(self) -> Regions:
        return Regions.wider_than(min(self.tiling.reach, np.pi / 4))


class Partition(NamedTuple):
    """For each tile of a sector: its code and level, and whether it has stations, and the goal needs it."""

    cells: Integers
    occupied: Booleans
    needed: Booleans
    centres: Floats


class Pooling(NamedTuple):
    """A tile's guide pools the fits of some cells, named by their places among the sector's ``fitted``."""

    code: int
    end: int
    regions: AmongRegions
    neighbours: Mapping[int, float]


@dataclass(frozen=True, eq=False)
class SectorPlan:
    """As ``Plan``. ``fitted`` has the code and level of the cell of each of the ``fits``. It may lie just outside."""

    tiles: Bundles[PlannedTile]
    to_adjust: Bundles[PlannedTile]
    to_screen: Bundles[PlannedTile]
    empty: list[Tile]
    reaches_grid: bool
    fits: Bundles[tuple[Window, AmongRegions]]
    fitted: Integers
    poolings: Parcel[Sequence[Pooling]] | None
    regions: set[int]
    buckets: set[int]


def partition_sector(rules: Rules, cells: Sequence[Tile]) -> Partition:
    index, goal = StationIndex(rules.stations), Goal.opened(rules.stations.records, rules.goal)
    tiles = list(rules.tiling.tiles(index, cells))
    occupied = np.array([bool(index.numbers_in(tile)) for tile in tiles])
    return Partition(
        np.array([(tile.code, tile.level) for tile in tiles]),
        occupied,
        np.array(list(map(goal.needs, tiles, occupied.tolist()))),
        np.array([tile.centre for tile in tiles]),
    )


class WindowMaker:
    """It notes the ``buckets`` that they read."""

    def __init__(self, rules: Rules) -> None:
        self.index, self.buckets = StationIndex(rules.stations), set[int]()
        self._rules, self._table = rules, rules.stations.table
        self._bucket = cache(partial(bucket_at, self._table, rules.known_digest))

    def of(self, tile: Tile, ranges: Ranges, first_own: int = 0) -> Window:
        sums = self.index.content(ranges.start, ranges.stop)
        content = digest(self._rules.known_digest, tile.name, tile.blend, sums, ranges.level)
        view = View(tile, ranges, self._holding(ranges), first_own)
        return Window(view, content, bool(sums[:, 1].any()))

    def _holding(self, ranges: Ranges) -> tuple[Bucket, ...]:
        first, last = self._table.holding(ranges.start), self._table.holding(ranges.stop - 1)
        self.buckets.update(held := np.unique(indices(first, last + 1)).tolist())
        return tuple(map(self._bucket, held))


def plan_sector(rules: Rules, occupied: Parcel[Occupied], partition: Partition) -> SectorPlan:
    records, tiling, windows = rules.stations.records, rules.tiling, WindowMaker(rules)
    index, goal = windows.index, Goal.opened(records, rules.goal)
    around = Surroundings(rules.stations, index, rules.regions, tiling, occupied.open(records))
    margin = cache(lambda tile: tiling.margin(index, tile))
    seen = cache(lambda tile: tiling.ranges(index, tile, margin(tile)))
    footprint = cache(lambda tile: around.footprint(seen(tile)))
    sampled = cache(lambda bucket: rules.stations.sample(bucket, rules.sample_steps))

    @cache
    def planned(tile: Tile) -> PlannedTile:
        own, table = index.numbers_in(tile), rules.stations.table
        window = windows.of(tile, seen(tile), own.start)
        buckets = range(table.holding(own.start), table.holding(own.stop - 1) + 1) if own else ()
        places = np.concatenate([np.zeros(0, np.int64), *map(sampled, buckets)]) - own.start
        sample = places[(places >= 0) & (places < len(own))]
        return PlannedTile(window.view, own, window.content, window.has_parameters, sample)

    def among(chosen: Booleans) -> list[Tile]:
        return [tiling.tile(*cell) for cell in partition.cells[chosen]]

    def bundled(tiles: Iterable[PlannedTile]) -> Bundles[PlannedTile]:
        return Bundles.of(records, tiles := list(tiles), [each.rows for each in tiles])

    needed = among(partition.needed)
    tiles = [planned(tile) for tile in needed if seen(tile).rows]
    own = list(map(planned, among(partition.occupied & (rules.screening or rules.adjusting))))
    to_adjust, to_screen = [each for each in own if each.has_parameters], own if rules.screening else []
    wanted = {each.tile for each in (*tiles, *to_adjust, *to_screen) if rules.guided}
    neighbours = {
        tile: around.neighbours(tile, footprint) for tile in sorted(wanted, key=lambda each: each.code)
    }
    places = {
        cell: at for at, cell in enumerate(dict.fromkeys(c for each in neighbours.values() for c in each))
    }

    def to_fit(cell: Tile) -> tuple[Window, AmongRegions]:
        window = windows.of(cell, tiling.without_halo(index, cell, margin(cell)))
        found: Footprint = (
            footprint(cell) if around.is_occupied(cell) else around.footprint(window.view.ranges)
        )
        return window, found.regions

    fits = list(map(to_fit, places))
    poolings = [
        Pooling(tile.code, tile.end, footprint(tile).regions, {places[cell]: each[cell] for cell in each})
        for tile, each in neighbours.items()
    ]
    reached = (*(regions for _, regions in fits), *(each.regions for each in poolings))
    return SectorPlan(
        bundled(tiles),
        bundled(to_adjust),
        bundled(to_screen),
        [tile for tile in needed if not seen(tile).rows],
        bool(goal.nodes and any(goal.nodes.reached_by(each.tile) for each in tiles)),
        Bundles.of(records, fits, [window.view.ranges.rows for window, _ in fits]),
        np.array([(cell.code, cell.level) for cell in places], np.int64).reshape(-1, 2),
        pack(records, poolings) if poolings else None,
        {region.code for each in reached for region in each},
        windows.buckets,
    )


def plan_region(rules: Rules, code: int) -> tuple[Bundles[Window], set[int]]:
    """Its window, and the buckets that this reads."""
    windows, region = WindowMaker(rules), rules.regions.at(code)
    window = windows.of(region, rules.regions.ranges(windows.index, region))
    return Bundles.of(rules.stations.records, [window], [window.view.ranges.rows]), windows.buckets
