"""Masses on ever coarser lattices, for the sum over distant terrain.

A node stands for a vertical line of mass between the mean bottom and the mean top of a slab. A point mass and a
vertical dipole at its top make up for the relief within the cell. So it has five numbers: the mass for each
metre of the line, its bottom, its top, the point mass and the dipole. Rows are as in ``Shell.rows``.
"""

import math

import numpy as np
from numpy.typing import NDArray

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.lattice import Lattice
from geoflow.geodesy.points import MEAN_RADIUS
from geoflow.linalg.compiling import compiled_fast
from geoflow.terrain.interpolation import HALF_WIDTH, lagrange_weights
from geoflow.terrain.shells import Shell
from geoflow.terrain.slabs import Slab


class PyramidBlock:
    """Collects the masses of finer nodes on one block of a level, for each slab apart."""

    def __init__(self, shell: Shell, number: int) -> None:
        self._parallels, self._rows = shell.parallels, shell.rows(number, halo=True)
        self._moments: dict[str, Floats] = {}

    def add_slab(self, key: str, lattice: Lattice, slab: Slab) -> None:
        rows = np.tile(
            [0, np.radians(lattice.west), 360 / lattice.longitude_step, 0, lattice.columns], (lattice.rows, 1)
        )
        rows[:, 0], rows[:, 3] = np.radians(lattice.latitude), lattice.columns * np.arange(lattice.rows)
        north, south = (
            np.radians(np.clip(lattice.latitude + side * lattice.latitude_step, -90, 90))
            for side in (0.5, -0.5)
        )
        angle = (np.sin(north) - np.sin(south))[:, None] * np.radians(lattice.longitude_step)
        line = slab.density * angle * (MEAN_RADIUS + (slab.top + slab.bottom) / 2) ** 2
        nodes = np.zeros((line.size, 5))
        nodes[:, 0], nodes[:, 1], nodes[:, 2] = line.ravel(), slab.bottom.ravel(), slab.top.ravel()
        self.add_nodes(key, rows, nodes)

    def add_nodes(self, key: str, rows: Floats, nodes: Floats) -> None:
        if key not in self._moments:
            self._moments[key] = np.zeros((int(self._rows[:, 4].sum()), 6))
        _spread(rows, nodes, self._rows, self._parallels, self._moments[key])

    def nodes(self) -> dict[str, NDArray[np.float32]]:
        """Of the slabs that have any mass here."""
        return {key: _nodes(moments) for key, moments in self._moments.items() if moments[:, 3].any()}


def own_rows(shell: Shell, number: int) -> Floats:
    """The rows of a block without its halo, pointing into the nodes that are stored with it."""
    own, stored = shell.rows(number, halo=False), shell.rows(number, halo=True)
    stored = stored[np.searchsorted(stored[:, 0], own[:, 0] - shell.spacing / 2)]
    own[:, 3] = stored[:, 3] + np.round((own[:, 1] - stored[:, 1]) / (2 * np.pi) * own[:, 2])
    return own


@compiled_fast
def _spread(source: Floats, nodes: Floats, target: Floats, parallels: int, result: Floats) -> None:
    """Add the source's nodes to the target's, as mass for each metre, mass and vertical moment.

    The other three sums average the top and the bottom. They take squared weights, which never cancel.
    """
    first_row = round((target[0, 0] / np.pi + 0.5) * parallels - 0.5)
    moments = np.empty((int(source[:, 4].max()), 6))
    for row in range(len(source)):
        y = (source[row, 0] / np.pi + 0.5) * parallels - 0.5
        if not first_row - HALF_WIDTH - 1 < y < first_row + len(target) + HALF_WIDTH:
            continue
        for column in range(int(source[row, 4])):
            at = int(source[row, 3]) + column
            line, bottom, top, mass, dipole = (
                nodes[at, 0],
                nodes[at, 1],
                nodes[at, 2],
                nodes[at, 3],
                nodes[at, 4],
            )
            moments[column, 0], moments[column, 1] = line, mass + line * (top - bottom)
            moments[column, 2] = dipole + mass * top + line * (top**2 - bottom**2) / 2
            share = abs(line) + 1e-6 * abs(mass)
            moments[column, 3], moments[column, 4], moments[column, 5] = share, share * top, share * bottom
        row_weights = lagrange_weights(y - math.floor(y))
        for j in range(2 * HALF_WIDTH):
            parallel, west = math.floor(y) + 1 - HALF_WIDTH + j, source[row, 1]
            if not 0 <= parallel < parallels:
                parallel, west = (-1 - parallel) % parallels, west + np.pi
            if not 0 <= parallel - first_row < len(target):
                continue
            into = target[parallel - first_row]
            around, first_node, count = int(into[2]), int(into[3]), int(into[4])
            turns = (west - into[1]) / (2 * np.pi)
            start, ratio = (turns - np.floor(turns) + 1) * around, around / source[row, 2]
            for column in range(int(source[row, 4])):
                x = start + column * ratio
                node = int(x) + 1 - HALF_WIDTH
                while node >= around:
                    node -= around
                if moments[column, 3] == 0 or count <= node <= around - 2 * HALF_WIDTH:
                    continue
                weights = lagrange_weights(x - int(x))
                for i in range(2 * HALF_WIDTH):
                    if node < count:
                        weight, slot = row_weights[j] * weights[i], np.uint64(first_node + node)
                        for k in range(3):
                            result[slot, k] += weight * moments[column, k]
                            result[slot, k + 3] += weight * weight * moments[column, k + 3]
                    node = node + 1 if node + 1 < around else 0


def _nodes(moments: Floats) -> NDArray[np.float32]:
    line, total, moment, share, top, bottom = moments.T
    top, bottom = (height / np.maximum(share, 1e-200) for height in (top, bottom))
    mass = total - line * (top - bottom)
    dipole = moment - line * (top**2 - bottom**2) / 2 - mass * top
    return np.stack([line, bottom, top, mass, dipole], axis=1, dtype=np.float32)
