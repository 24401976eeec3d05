"""Choose the tiles and the buckets, with a digest of what each reads. It needs only the stations' positions."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from geoflow.catalog.catalog import Catalog
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.pipeline.field.briefing import Briefing
from geoflow.pipeline.field.goal import Goal
from geoflow.pipeline.stages.read import Survey
from geoflow.pipeline.stages.sort import Sorted
from geoflow.pipeline.tile.buckets import BUCKET_STATIONS, Bucket
from geoflow.pipeline.tile.estimating import Window
from geoflow.pipeline.tile.gather import View
from geoflow.pipeline.tile.surroundings import Footprint, Surroundings
from geoflow.pipeline.work.digests import digest
from geoflow.pipeline.work.executor import LazyItems
from geoflow.pipeline.work.memory import check_memory
from geoflow.pipeline.work.station_index import StationFile, StationIndex, split_cells
from geoflow.pipeline.work.workspace import Workspace
from geoflow.tiling.halo import Ranges, indices
from geoflow.tiling.partition import GRAVITY_OPENING, OPENING, Tiling
from geoflow.tiling.regions import Regions
from geoflow.tiling.tile import Tile

_SAMPLED_STATIONS = 30_000


@dataclass(frozen=True)
class PlannedTile:
    """A tile that sees data. ``content`` is a digest of those, and ``buckets`` are the ones that hold them.

    The stage ``fit`` gives it a ``guide``. If that is ``settled``, the tile has nothing left to fit.
    """

    tile: Tile
    margin: float
    own: range
    rows: int
    content: str
    has_parameters: bool
    buckets: tuple[Bucket, ...]
    guide: Mapping[str, float] = field(default_factory=dict)
    settled: bool = False

    @property
    def cost(self) -> int:
        return self.rows**3

    def numbered(self, rows: Floats) -> Floats:
        """Rows that begin with the place of an own station, with its number there instead."""
        return rows + [self.own.start, 0, 0]

    def key(self, briefing: Briefing) -> list[Any]:
        """All that the tile's solution depends on."""
        return [
            briefing.methods_digest,
            self.content,
            self.guide,
            self.settled,
            briefing.parameters_name if self.has_parameters else None,
        ]


@dataclass(frozen=True, eq=False)
class Guidance:
    """The fits that guide the tiles: of wide ``regions``, and of ``tiles``. Each tile pools its ``neighbours``.

    Among ``many`` tiles, a fit is smaller and may serve two.
    """

    regions: Mapping[Tile, Window] = field(default_factory=dict)
    tiles: Mapping[Tile, Window] = field(default_factory=dict)
    footprints: Mapping[Tile, Footprint] = field(default_factory=dict)
    neighbours: Mapping[Tile, Mapping[Tile, float]] = field(default_factory=dict)
    many: bool = False


@dataclass(frozen=True, eq=False)
class Plan:
    """The goal needs the ``tiles``, and the ``empty`` ones that see no data.

    Adjusting and screening need tiles wherever the stations lie. ``buckets`` are those that any of them reads.
    ``sample`` has the numbers of the stations whose residuals the diagnostics show, in order.
    """

    stations: StationFile
    tiling: Tiling
    tiles: tuple[PlannedTile, ...]
    empty: tuple[Tile, ...]
    to_adjust: tuple[PlannedTile, ...]
    to_screen: tuple[PlannedTile, ...]
    guidance: Guidance
    buckets: tuple[Bucket, ...]
    sample: Integers

    def views(self, tiles: Sequence[PlannedTile]) -> Sequence[View]:
        """What each tile sees. That is too much to keep for all, so it is worked out when a task is made."""
        codes = self.stations.index().codes

        def view(at: int) -> View:
            planned = tiles[at]
            ranges = self.tiling.ranges(codes, planned.tile, planned.margin)
            return View(
                planned.tile, ranges, planned.buckets, planned.own.start, planned.guide, planned.settled
            )

        return LazyItems(len(tiles), view)

    def guided_by(self, earlier: "Plan") -> "Plan":
        """More stations only split tiles, so each takes the guide of the earlier one that holds it, if any does."""
        starts = [each.tile.code for each in earlier.tiles]

        def guided(planned: PlannedTile) -> PlannedTile:
            at = bisect_right(starts, planned.tile.code) - 1
            if at < 0 or (holder := earlier.tiles[at]).tile.end <= planned.tile.code:
                return planned
            return replace(planned, guide=holder.guide, settled=holder.settled)

        return replace(self, tiles=tuple(map(guided, self.tiles)))

    def sample_in(self, start: int, stop: int) -> Integers:
        """The places of the sampled stations in a range of numbers."""
        return self.sample[slice(*np.searchsorted(self.sample, [start, stop]))] - start


def plan(
    workspace: Workspace, survey: Survey, ordered: Sorted, goal: Goal, *, screening: bool = True
) -> Plan:
    """Without ``screening``, no tiles are planned for that, whatever the catalog says."""
    catalog, index = workspace.catalog, ordered.stations.index()
    tiling, buckets = _tiling(catalog, survey.known.field.degree), BucketList(index, survey.known_digest)

    every = {tile: bool(index.numbers_in(tile)) for tile in tiling.tiles(index.codes)}
    regions = Regions.wider_than(min(tiling.reach, np.pi / 4))
    around = Surroundings(ordered.stations, index.codes, regions, [tile for tile in every if every[tile]])
    guided = len(catalog.methods) == 1 and catalog.methods[0].wants_guide(tiling.opening == GRAVITY_OPENING)
    footprints: dict[Tile, Footprint] = {}

    def window(tile: Tile, ranges: Ranges) -> Window:
        sums = index.content(ranges.start, ranges.stop)
        content = digest(survey.known_digest, tile.name, tile.blend, sums, ranges.level)
        return Window(View(tile, ranges, buckets.holding(ranges), 0), content, bool(sums[:, 1].any()))

    @cache
    def planned(tile: Tile) -> PlannedTile | None:
        margin = tiling.margin(index.codes, tile)
        ranges = tiling.ranges(index.codes, tile, margin)
        if not ranges.rows:
            return None
        if guided:
            footprints[tile] = around.footprint(ranges)
        seen, own = window(tile, ranges), index.numbers_in(tile)
        return PlannedTile(
            tile, margin, own, ranges.rows, seen.content, seen.has_parameters, seen.view.buckets
        )

    def footprint(tile: Tile) -> Footprint:
        planned(tile)
        return footprints[tile]

    needed = [tile for tile, has_stations in every.items() if goal.needs(tile, has_stations)]
    screening = screening and catalog.blunders.action == "remove"
    occupied = filter(every.get, every) if screening or ordered.parameters is not None else ()
    tiles, own = (tuple(filter(None, map(planned, each))) for each in (needed, occupied))
    to_adjust, to_screen = tuple(each for each in own if each.has_parameters), own if screening else ()
    check_memory(catalog, max((each.rows for each in (*tiles, *to_adjust, *to_screen)), default=0))
    wanted = dict.fromkeys(each.tile for each in (*tiles, *to_adjust, *to_screen) if guided)
    neighbours = {tile: around.neighbours(tile, footprint) for tile in wanted}
    to_fit = {
        cell: window(cell, tiling.without_halo(index.codes, cell, tiling.margin(index.codes, cell)))
        for cell in dict.fromkeys(cell for each in neighbours.values() for cell in each)
    }
    footprints = {
        cell: around.footprint(each.view.ranges) for cell, each in to_fit.items() if cell not in every
    } | {tile: footprint(tile) for tile in (*wanted, *to_fit) if tile in every}
    reached = dict.fromkeys(region for each in footprints.values() for region in each.regions)
    wide = {region: window(region, regions.ranges(index.codes, region)) for region in reached}
    views = (each.view for each in (*wide.values(), *to_fit.values()))
    return Plan(
        ordered.stations,
        tiling,
        tiles,
        tuple(tile for tile in needed if planned(tile) is None),
        to_adjust,
        to_screen,
        Guidance(wide, to_fit, footprints, neighbours, around.many),
        _buckets_of((*tiles, *to_adjust, *to_screen, *views)),
        _sample(survey, ordered.stations) if goal.nodes else np.zeros(0, np.int64),
    )


class BucketList:
    """The buckets of a sorted file of stations."""

    def __init__(self, index: StationIndex, known_digest: str) -> None:
        self._buckets = []
        for cell in split_cells(lambda cell: len(index.numbers_in(cell)), BUCKET_STATIONS):
            numbers = index.numbers_in(cell)
            content = digest(known_digest, cell.name, index.content(numbers.start, numbers.stop))
            self._buckets.append(Bucket(content, numbers.start, numbers.stop, cell.level))
        self._stops = np.array([bucket.stop for bucket in self._buckets], np.int64)

    def holding(self, ranges: Ranges) -> tuple[Bucket, ...]:
        first, last = (
            np.searchsorted(self._stops, each, "right") for each in (ranges.start, ranges.stop - 1)
        )
        return tuple(self._buckets[at] for at in np.unique(indices(first, last + 1)))


def _tiling(catalog: Catalog, degree: int) -> Tiling:
    tiles = catalog.tiles
    halo, size = (None if angle is None else float(np.radians(angle)) for angle in (tiles.halo, tiles.size))
    budget = tiles.points or min(method.tile_budget for method in catalog.methods)
    sources = (*catalog.observations, *catalog.controls)
    names = (*catalog.quantities, *(each.quantity for each in sources))
    only_gravity = all(QUANTITIES[name].is_gravity for name in names) and not any(
        each.parameters for each in sources
    )
    return Tiling(degree, budget, halo, size, tiles.single, GRAVITY_OPENING if only_gravity else OPENING)


def _buckets_of(tiles: Iterable[PlannedTile | View]) -> tuple[Bucket, ...]:
    return tuple(sorted({bucket for each in tiles for bucket in each.buckets}, key=lambda each: each.start))


def _sample(survey: Survey, stations: StationFile) -> Integers:
    """Some stations of each source, spread as the stations are."""
    each = _SAMPLED_STATIONS // max(len(survey.sources), 1) + 1
    chosen = [
        numbers[piece["source"] == source.facts.id][:: -(-source.rows // each)]
        for numbers, piece in stations.pieces()
        for source in survey.sources
    ]
    return np.sort(np.concatenate([np.zeros(0, np.int64), *chosen]))
