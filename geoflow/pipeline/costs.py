"""The cost model: time and peak memory of a run, from the sizes of its tiles and this machine's speed.

The benchmarks ``commands``, ``scaling`` and ``globe`` hold its forecasts against real runs.
"""

import math
import os
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from geoflow.covariance import lapack
from geoflow.errors import InputError
from geoflow.pipeline.catalog import Catalog
from geoflow.pipeline.layout import PlannedTile
from geoflow.pipeline.nodes import Nodes
from geoflow.pipeline.survey import Survey

_MEGABYTE = 1e6
# The client with Prefect's server, and an idle worker with its kernel tables and cached buckets.
_CLIENT_BYTES, _WORKER_BYTES, _QUANTITY_BYTES = 1100 * _MEGABYTE, 600 * _MEGABYTE, 100 * _MEGABYTE
_START_SECONDS, _TILE_SECONDS, _ELEMENT_SECONDS = 11.0, 0.04, 1e-8
_SYNTHESIS_SECONDS, _TERRAIN_SECONDS = 5e-6, 1e-4


def tile_bytes(catalog: Catalog, rows: int) -> float:
    """The factor, a copy for leave-one-out, and the covariances of a piece of the predictions."""
    per_row = 2.3 * 8 * rows if any(method.dense for method in catalog.methods) else 30_000
    return rows * (per_row + 4000) * len(catalog.methods)


def peak_bytes(survey: Survey, tiles: Sequence[PlannedTile], workers: int) -> float:
    """Of the client and its local workers together."""
    catalog, background = survey.catalog, survey.background
    shared = 100 * background.field.degree**2 + (
        0 if background.heights is None else 120 * background.heights.values.size
    )
    quantities = len(
        {*catalog.quantities, *(each.quantity for each in (*catalog.observations, *catalog.controls))}
    )
    observed = len({each.quantity for each in catalog.observations})
    idle = _WORKER_BYTES + shared + _QUANTITY_BYTES * quantities * max(observed, 1) ** 0.5
    largest = sorted(planned.rows for planned in tiles)[-workers:]
    client = _CLIENT_BYTES + shared + 30 * len(survey.index) + 30_000 * len(tiles)
    return client + workers * idle + sum(tile_bytes(catalog, rows) for rows in largest)


def seconds(survey: Survey, tiles: Sequence[PlannedTile], nodes: Nodes | None, workers: int) -> float:
    """Of a run with nothing to reuse, after its input is read."""
    catalog, background, rate = survey.catalog, survey.background, _operations_per_second()
    passes = (1 + (survey.parameters is not None)) * (1 + (catalog.blunders.action == "remove"))
    each_tile = []
    for planned in tiles:
        rows, sites = planned.rows, nodes.count_near(planned.tile) * len(nodes.quantities) if nodes else 0
        operations = passes * (rows**3 + len(planned.own) ** 3) / 3 + sites * rows**2
        elements = rows * (passes * rows / 2 + sites)
        each_tile.append(passes * _TILE_SECONDS + operations / rate + elements * _ELEMENT_SECONDS)
    solving = max(sum(each_tile) / workers, *each_tile, 0.0) * sum(
        each.relative_time for each in catalog.methods
    )
    buckets = {bucket for planned in tiles for bucket in planned.buckets}
    points = sum(bucket.stop - bucket.start for bucket in buckets) + (
        math.prod(nodes.grid.shape) if nodes else 0
    )
    each_point = (
        _SYNTHESIS_SECONDS * max(background.field.degree / 360, 1) + _TERRAIN_SECONDS * background.has_effects
    )
    return _START_SECONDS + solving + points * each_point / workers


def _operations_per_second(size: int = 1200) -> float:
    best = math.inf
    with threadpool_limits(1):
        for _ in range(3):
            matrix = np.full((size, size), 0.5) + np.eye(size)
            started = time.perf_counter()
            lapack.factorise(matrix)
            best = min(best, time.perf_counter() - started)
    return size**3 / 3 / best


def machine_bytes() -> float:
    """The memory of this machine, or of its container."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


def check_memory(catalog: Catalog, tiles: Sequence[PlannedTile]) -> None:
    """Refuse a tile that this machine cannot hold. The machines of a named cluster are the user's to size."""
    rows = max((planned.rows for planned in tiles), default=0)
    if catalog.cluster is None and tile_bytes(catalog, rows) > machine_bytes():
        raise InputError(
            f"A tile of {rows:,} rows needs {tile_bytes(catalog, rows) / 1e9:,.0f} GB, and this machine has "
            f"{machine_bytes() / 1e9:.0f} GB. Lower `tiles.points`, or remove `tiles.single`."
        )
