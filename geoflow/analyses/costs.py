"""The cost model: time and peak memory of a run, from the sizes of its tiles and this machine's speed.

The benchmarks ``commands``, ``scaling`` and ``globe`` hold its forecasts against real runs.
"""

import math
import time
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from geoflow.analyses.terrain_costs import terrain_cost
from geoflow.catalog.catalog import Catalog
from geoflow.linalg import lapack
from geoflow.linalg.threads import limit_threads
from geoflow.pipeline.field.nodes import Nodes
from geoflow.pipeline.stages.plan import Plan
from geoflow.pipeline.stages.read import Survey
from geoflow.pipeline.tile.planned import PlannedTile
from geoflow.pipeline.work.executor import Executor
from geoflow.pipeline.work.memory import tile_bytes

_MEGABYTE = 1e6
# The client with Prefect's server, and an idle worker with its kernel tables and cached buckets.
_CLIENT_BYTES, _WORKER_BYTES, _QUANTITY_BYTES = 800 * _MEGABYTE, 350 * _MEGABYTE, 60 * _MEGABYTE
# What the diagnostics say of a tile.
_CLIENT_TILE_BYTES = 5000
_START_SECONDS, _TILE_SECONDS, _ELEMENT_SECONDS = 11.0, 0.04, 1e-8
# A tile's share of the coarse fits, and of gathering its rows again for its own.
_GUIDE_SECONDS = 0.03
_SYNTHESIS_SECONDS = 5e-6
# A chain is solved a second time to calibrate its sigmas, and each link is evaluated at all stations.
_CHAIN_FACTOR = 2.5


class TileSize(NamedTuple):
    """``sites`` counts each of its nodes once for every quantity."""

    rows: int
    own: int
    sites: float


def tile_sizes(executor: Executor, plans: Sequence[Plan], nodes: Nodes | None) -> list[TileSize]:
    groups = (
        group for plan in plans for group in plan.map(executor, plan.tiles, partial(_sizes, nodes), "plan")
    )
    return [size for group in groups for size in group]


def _sizes(nodes: Nodes | None, tiles: list[PlannedTile]) -> list[TileSize]:
    return [
        TileSize(
            each.rows, len(each.own), nodes.count_near(each.tile) * len(nodes.quantities) if nodes else 0
        )
        for each in tiles
    ]


def peak_bytes(catalog: Catalog, survey: Survey, tiles: Sequence[TileSize], workers: int) -> float:
    """Of the client and its local workers together."""
    known = survey.known
    shared = 100 * known.field.degree**2
    terrain = terrain_cost(known.terrain.layout, workers).memory_bytes if known.terrain else 0.0
    quantities = len(
        {*catalog.quantities, *(each.quantity for each in (*catalog.observations, *catalog.controls))}
    )
    observed = len({each.quantity for each in catalog.observations})
    idle = _WORKER_BYTES + shared + terrain + _QUANTITY_BYTES * quantities * max(observed, 1) ** 0.5
    largest = sorted(planned.rows for planned in tiles)[-workers:]
    client = _CLIENT_BYTES + shared + _CLIENT_TILE_BYTES * len(tiles)
    return client + workers * idle + sum(tile_bytes(catalog, rows) for rows in largest)


def seconds(
    catalog: Catalog,
    survey: Survey,
    plans: Sequence[Plan],
    tiles: Sequence[TileSize],
    nodes: Nodes | None,
    workers: int,
) -> float:
    """Of a run with nothing to reuse, after its input is read."""
    known, rate = survey.known, _operations_per_second()
    passes = (1 + any(each.entry.parameters for each in survey.sources)) * (
        1 + (catalog.blunders.action == "remove")
    )
    fixed, each_tile = _TILE_SECONDS + _GUIDE_SECONDS * catalog.methods[0].wants_guide(only_gravity=False), []
    for rows, own, sites in tiles:
        operations = passes * (rows**3 + own**3) / 3 + sites * rows**2
        elements = rows * (passes * rows / 2 + sites)
        each_tile.append(passes * fixed + operations / rate + elements * _ELEMENT_SECONDS)
    solving = max(sum(each_tile) / workers, *each_tile, 0.0) * sum(
        each.relative_time for each in catalog.methods
    )
    solving *= _CHAIN_FACTOR if len(catalog.methods) > 1 else 1.0
    points = sum(int(np.diff(plan.stations.table.numbers)[list(plan.buckets)].sum()) for plan in plans)
    points += math.prod(nodes.grid.shape) if nodes else 0
    each_point = _SYNTHESIS_SECONDS * max(known.field.degree / 360, 1)
    if known.terrain:
        terrain = terrain_cost(known.terrain.layout, workers)
        solving += terrain.seconds + terrain.summing_seconds(points) / workers
    return _START_SECONDS + solving + points * each_point / workers


def _operations_per_second(size: int = 1200) -> float:
    best = math.inf
    with limit_threads(1):
        for _ in range(3):
            matrix = np.full((size, size), 0.5) + np.eye(size)
            started = time.perf_counter()
            lapack.factorise(matrix)
            best = min(best, time.perf_counter() - started)
    return size**3 / 3 / best
