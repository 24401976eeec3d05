"""Choose the tiles and the buckets, with a digest of what each reads. The workers do that, a sector at a time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from geoflow.catalog.catalog import Catalog
from geoflow.geodesy.arrays import Integers
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.pipeline.field.goal import Goal
from geoflow.pipeline.stages.read import Survey
from geoflow.pipeline.stages.sort import Sorted
from geoflow.pipeline.tile.estimating import Window
from geoflow.pipeline.tile.planned import Guides, PlannedTile
from geoflow.pipeline.tile.sectors import (
    AmongRegions,
    Pooling,
    Rules,
    SectorPlan,
    partition_sector,
    plan_region,
    plan_sector,
)
from geoflow.pipeline.tile.surroundings import Occupied
from geoflow.pipeline.work.bundles import Bundles
from geoflow.pipeline.work.executor import Executor, Result, in_order_of_items
from geoflow.pipeline.work.memory import check_memory
from geoflow.pipeline.work.merging import BUCKET_STATIONS
from geoflow.pipeline.work.parcels import Parcel, pack
from geoflow.pipeline.work.station_index import grouped_cells, split_cells
from geoflow.pipeline.work.station_list import StationList
from geoflow.pipeline.work.workspace import Workspace
from geoflow.store.storage import Storage
from geoflow.tiling.partition import DEEPEST_LEVEL, GRAVITY_OPENING, OPENING, Tiling
from geoflow.tiling.tile import Tile, WholeSphere

_SAMPLED_STATIONS = 30_000
# Their tiles take a worker a second or two to plan.
SECTOR_STATIONS = 100_000


@dataclass(frozen=True, eq=False)
class Guidance:
    """The fits that guide the tiles: of wide ``regions``, and of ``cells``, which are tiles or pairs of them.

    Each of the ``sectors`` has its first code, its tiles' poolings, and which of the cells' fits these pool.
    Among ``many`` tiles, a fit is smaller and may serve two.
    """

    regions: Bundles[Window]
    cells: Bundles[tuple[Window, AmongRegions]]
    sectors: Sequence[tuple[int, Parcel[Sequence[Pooling]], Integers]]
    many: bool


@dataclass(frozen=True, eq=False)
class Plan:
    """The goal needs the ``tiles``, and the ``empty`` ones that see no data.

    Adjusting and screening need tiles wherever the stations lie. ``buckets`` are the places of those that any of
    them reads. The stage ``fit`` adds the ``guides``.
    """

    stations: StationList
    tiles: Bundles[PlannedTile]
    empty: tuple[Tile, ...]
    to_adjust: Bundles[PlannedTile]
    to_screen: Bundles[PlannedTile]
    reaches_grid: bool
    guidance: Guidance
    buckets: tuple[int, ...]
    sample_steps: Mapping[int, int]
    guides: Parcel[Guides] | None = None

    def map(
        self,
        executor: Executor,
        tiles: Bundles[PlannedTile],
        task: Callable[[list[PlannedTile]], Result],
        label: str,
    ) -> list[Result]:
        """The task's result for each group of those tiles, which it gets with their guides."""
        records = self.stations.records
        return tiles.map(
            executor, records, partial(_guided, records, self.guides, task), label=label, power=3
        )


def _guided(
    records: Storage,
    guides: Parcel[Guides] | None,
    task: Callable[[list[PlannedTile]], Result],
    tiles: list[PlannedTile],
) -> Result:
    return task([guides.open(records).guided(records, each) for each in tiles] if guides else tiles)


def plan(
    workspace: Workspace, survey: Survey, ordered: Sorted, goal: Goal, *, screening: bool = True
) -> Plan:
    """Without ``screening``, no tiles are planned for that, whatever the catalog says."""
    catalog, executor, records = workspace.catalog, workspace.executor, workspace.records
    tiling = _tiling(catalog, survey.known.field.degree)
    rules = Rules(
        ordered.stations,
        survey.known_digest,
        tiling,
        goal.packed(records),
        len(catalog.methods) == 1 and catalog.methods[0].wants_guide(tiling.opening == GRAVITY_OPENING),
        screening and catalog.blunders.action == "remove",
        ordered.parameters is not None,
        _sample_steps(survey) if goal.nodes else {},
    )
    cells, counts = zip(*_sectors(ordered.stations, tiling), strict=True)
    partitions = in_order_of_items(
        executor, partial(partition_sector, rules), cells, label="plan (dividing)", costs=counts
    )
    occupied = Occupied.of(
        np.vstack([each.cells[each.occupied] for each in partitions]),
        np.vstack([each.centres[each.occupied] for each in partitions]),
    )
    wanted = [each.needed | (each.occupied & (rules.screening or rules.adjusting)) for each in partitions]
    chosen = [each for each, tiles in zip(partitions, wanted, strict=True) if tiles.any()]
    task, costs = (
        partial(plan_sector, rules, pack(records, occupied)),
        [each.sum() for each in wanted if each.any()],
    )
    sectors = in_order_of_items(executor, task, chosen, label="plan", costs=costs)
    tiles, to_adjust, to_screen = (
        Bundles.joined([getattr(each, name) for each in sectors])
        for name in ("tiles", "to_adjust", "to_screen")
    )
    check_memory(catalog, max(int(each.rows.max(initial=0)) for each in (tiles, to_adjust, to_screen)))
    reached = sorted(set[int]().union(*(each.regions for each in sectors)))
    regions = in_order_of_items(executor, partial(plan_region, rules), reached, label="plan (regions)")
    fits, poolings = _each_fit_once(sectors, [int(each.cells[0, 0]) for each in chosen])
    return Plan(
        ordered.stations,
        tiles,
        tuple(tile for each in sectors for tile in each.empty),
        to_adjust,
        to_screen,
        any(each.reaches_grid for each in sectors),
        Guidance(Bundles.joined([window for window, _ in regions]), fits, poolings, occupied.many),
        tuple(sorted(set[int]().union(*(each.buckets for each in sectors), *(read for _, read in regions)))),
        rules.sample_steps,
    )


def _sectors(stations: StationList, tiling: Tiling) -> list[tuple[list[Tile], int]]:
    """A cell is halved only if it is too crowded for two tiles, so that a pair which shares a fit stays together."""
    if tiling.single:
        return [([WholeSphere()], stations.count)]
    table, most = stations.table, max(SECTOR_STATIONS, BUCKET_STATIONS, 2 * tiling.budget)

    def count(cell: Tile) -> int:
        start, stop = table.numbers[table.first.searchsorted([cell.code, cell.end])]
        return int(stop - start)

    return grouped_cells(split_cells(count, most, deepest=DEEPEST_LEVEL - 1), most)


def _each_fit_once(
    sectors: Sequence[SectorPlan], codes: Sequence[int]
) -> tuple[Bundles[tuple[Window, AmongRegions]], list[tuple[int, Parcel[Sequence[Pooling]], Integers]]]:
    """Two sectors both ask for the fits along their border."""
    code, level = np.vstack([np.zeros((0, 2), np.int64), *(each.fitted for each in sectors)]).T
    # A code has 55 bits, and a level 6.
    _, first, same = np.unique(code << 6 | level, return_index=True, return_inverse=True)
    kept = np.sort(first)
    places = np.split(np.searchsorted(kept, first[same]), np.cumsum([len(each.fitted) for each in sectors]))
    poolings = [
        (code, each.poolings, own)
        for code, each, own in zip(codes, sectors, places, strict=False)
        if each.poolings
    ]
    return Bundles.joined([each.fits for each in sectors])[kept], poolings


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


def _sample_steps(survey: Survey) -> dict[int, int]:
    """Some stations of each source, spread as the stations are."""
    each = _SAMPLED_STATIONS // max(len(survey.sources), 1) + 1
    return {source.facts.id: -(-source.rows // each) for source in survey.sources}
