"""The residual masses on ever coarser lattices, for the sum over distant terrain.

The nodes of a level lie on parallels, about equally far apart at every latitude. Each stands for a vertical
line of mass between the mean smooth surface and the mean terrain. A point mass and a vertical dipole at its
top make up for the relief within the cell.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.grid import RegularGrid
from geoflow.geodesy.points import MEAN_RADIUS
from geoflow.linalg.compiling import compiled_fast
from geoflow.terrain.interpolation import HALF_WIDTH, lagrange_weights
from geoflow.terrain.smoothing import row_latitudes
from geoflow.terrain.spline import Spline

_TOP_NODES = 500
_NODES_AT_ONCE = 500_000


class Pyramid(NamedTuple):
    """Three tables. Angles are in radians, and masses are volumes.

    ``levels``: spacing, first row, number of rows.
    ``rows``: latitude, first longitude, nodes that would fill the parallel, first node, number of nodes.
    ``nodes``: cross-section, bottom, top, point mass, dipole.
    """

    levels: Floats
    rows: Floats
    nodes: NDArray[np.float32]


def build_pyramid(terrain: RegularGrid, presence: Floats, smooth: Spline, spacing: float) -> Pyramid:
    """Levels from about ``spacing`` radians upwards, each twice as coarse, until few nodes are left."""
    source, moments = _grid_rows(terrain), None
    levels, rows, nodes = [], [], []
    first_row = first_node = 0
    while moments is None or len(moments) > _TOP_NODES:
        parallels = math.ceil(np.pi / spacing)
        target = _covering_rows(source, parallels)
        coarse = np.zeros((int(target[:, 4].sum()), 6))
        if moments is None:
            chunk = max(1, _NODES_AT_ONCE // terrain.values.shape[1])
            for start in range(0, len(source), chunk):
                part = slice(start, start + chunk)
                _spread(
                    source[part], _grid_moments(terrain, presence, smooth, part), target, parallels, coarse
                )
        else:
            _spread(source, moments, target, parallels, coarse)
        levels.append((np.pi / parallels, first_row, len(target)))
        rows.append(target + np.array([0, 0, 0, first_node, 0]))
        nodes.append(_nodes(coarse))
        first_row, first_node = first_row + len(target), first_node + len(coarse)
        source, moments, spacing = target, coarse, 2 * spacing
    return Pyramid(np.array(levels), np.concatenate(rows), np.concatenate(nodes))


def _grid_rows(terrain: RegularGrid) -> Floats:
    rows, columns = terrain.values.shape
    table = np.tile([0.0, np.radians(terrain.west), 360.0 / terrain.longitude_step, 0.0, columns], (rows, 1))
    table[:, 0] = np.radians(terrain.latitude)
    return table


def _grid_moments(terrain: RegularGrid, presence: Floats, smooth: Spline, rows: slice) -> Floats:
    """For each node its area, volume and vertical moment, then its area, top and bottom for averaging."""
    latitude, top = row_latitudes(terrain)[rows, None], terrain.values[rows].astype(np.float64)
    bottom = smooth.at(terrain.longitude, latitude)
    north, south = (
        np.radians(np.clip(latitude + side * terrain.latitude_step, -90, 90)) for side in (0.5, -0.5)
    )
    area = presence[rows] * (np.sin(north) - np.sin(south)) * np.radians(terrain.longitude_step)
    area *= (MEAN_RADIUS + (top + bottom) / 2) ** 2
    factors = (1.0, top - bottom, (top**2 - bottom**2) / 2, 1.0, top, bottom)
    return np.stack([area * factor for factor in factors], axis=-1).reshape(-1, 6)


def _covering_rows(source: Floats, parallels: int) -> Floats:
    """The rows of a lattice with that many parallels from pole to pole, as far as the source spreads."""
    spacing = np.pi / parallels
    first, last = np.floor((source[[0, -1], 0] + np.pi / 2) / spacing - 0.5)
    index = np.arange(max(first + 1 - HALF_WIDTH, 0), min(last + HALF_WIDTH + 1, parallels))
    latitude = (index + 0.5) * spacing - np.pi / 2
    around = np.ceil(2 * parallels * np.cos(latitude)) + 2 * HALF_WIDTH
    step = 2 * np.pi / around
    west, east = source[:, 1].min(), (source[:, 1] + 2 * np.pi * (source[:, 4] - 1) / source[:, 2]).max()
    count = np.minimum(np.floor((east - west) / step) + 2 * HALF_WIDTH + 1, around)
    start = west - (HALF_WIDTH - 0.5) * step
    return np.stack([latitude, start, around, np.cumsum(count) - count, count], axis=1)


@compiled_fast
def _spread(source: Floats, moments: Floats, target: Floats, parallels: int, result: Floats) -> None:
    """Add the source's nodes to the target's. The averages take squared weights, which never cancel."""
    first_row = round((target[0, 0] / np.pi + 0.5) * parallels - 0.5)
    offset = 0
    for row in range(len(source)):
        y = (source[row, 0] / np.pi + 0.5) * parallels - 0.5
        row_weights = lagrange_weights(y - math.floor(y))
        for j in range(2 * HALF_WIDTH):
            parallel, west = math.floor(y) + 1 - HALF_WIDTH + j, source[row, 1]
            if not 0 <= parallel < parallels:
                parallel, west = (-1 - parallel) % parallels, west + np.pi
            into = target[min(max(parallel - first_row, 0), len(target) - 1)]
            around, first_node, count = int(into[2]), int(into[3]), int(into[4])
            for column in range(int(source[row, 4])):
                x = ((west - into[1]) / (2 * np.pi) + column / source[row, 2]) * around
                weights = lagrange_weights(x - math.floor(x))
                node = (math.floor(x) + 1 - HALF_WIDTH) % around
                for i in range(2 * HALF_WIDTH):
                    weight = row_weights[j] * weights[i]
                    for k in range(3 if node < count else 0):
                        result[first_node + node, k] += weight * moments[offset + column, k]
                        result[first_node + node, k + 3] += weight * weight * moments[offset + column, k + 3]
                    node = node + 1 if node + 1 < around else 0
        offset += int(source[row, 4])


def _nodes(moments: Floats) -> NDArray[np.float32]:
    area, volume, moment, share, top, bottom = moments.T
    top, bottom = (height / np.maximum(share, 1e-200) for height in (top, bottom))
    mass = volume - area * (top - bottom)
    dipole = moment - area * (top**2 - bottom**2) / 2 - mass * top
    return np.stack([area, bottom, top, mass, dipole], axis=1, dtype=np.float32)
