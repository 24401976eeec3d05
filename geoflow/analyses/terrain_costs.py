"""What preparing and summing a terrain costs. The benchmark ``large_terrain`` holds this against real runs."""

import math
from typing import NamedTuple

from geoflow.terrain.blocks import SIDE
from geoflow.terrain.heights import Nest
from geoflow.terrain.model import TerrainLayout
from geoflow.terrain.shelf import REMEMBERED_BYTES

# For each node: its height, and each material in each pyramid. Times are those of one core.
_HEIGHT_SECONDS, _PYRAMID_SECONDS = 1.2e-7, 5e-7
_HEIGHT_BYTES, _PYRAMID_BYTES = 5.0, 11.0
# For each node of the smooth surface, and for each degree, order and row of all steps of its filter.
_FIT_BYTES, _FILTER_SECONDS = 24.0, 1e-8
# For each point, material and level of the terrain.
_POINT_SECONDS = 1e-4
# For each node of a block that points lie in, which is loaded to remove and again to restore.
_SPLINE_SECONDS = 4e-7
# What a process holds of a node that it works on.
_WORKING_BYTES = 60.0


class TerrainCost(NamedTuple):
    """``memory_bytes`` are those of one worker. ``seconds`` are for preparing it."""

    nodes: int
    seconds: float
    memory_bytes: float
    stored_bytes: float
    point_seconds: float

    def summing_seconds(self, points: int) -> float:
        """On one core, at that many stations and nodes of the grid."""
        loaded = min(self.nodes, points * SIDE**2) if self.point_seconds else 0
        return points * self.point_seconds + loaded * _SPLINE_SECONDS


def terrain_cost(layout: TerrainLayout, workers: int) -> TerrainCost:
    nodes, materials = layout.heights.node_count, 1 + layout.heights.has_sea_floor
    held = nodes + (layout.density.node_count if isinstance(layout.density, Nest) else 0)
    masses = [each for _, each in layout.topographies] + ([layout.residual.masses] if layout.residual else [])
    summed = nodes * materials * len(masses)
    seconds = (held * _HEIGHT_SECONDS + summed * _PYRAMID_SECONDS) / workers
    memory = min(_WORKING_BYTES * held, 1.5 * REMEMBERED_BYTES)
    if layout.residual:
        smooth = layout.residual.smooth
        lattice, turns = smooth.blocks.lattice, math.ceil(materials / workers)
        seconds += turns * _FILTER_SECONDS * smooth.degree**2 / 2 / smooth.repeats * lattice.rows
        memory = max(memory, _FIT_BYTES * lattice.rows * lattice.columns)
    each_point = _POINT_SECONDS * materials * sum(len(each.pyramids) for each in masses)
    return TerrainCost(
        layout.heights.file_nodes, seconds, memory, held * _HEIGHT_BYTES + summed * _PYRAMID_BYTES, each_point
    )
