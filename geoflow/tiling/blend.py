"""The weighted mean of the tiles' predictions, where they overlap."""

from collections.abc import Iterable

import numpy as np

from geoflow.geodesy.arrays import Floats, Integers
from geoflow.tiling.cells import cell_codes
from geoflow.tiling.halo import indices, select
from geoflow.tiling.tile import Tile


class Blend:
    """Values and sigmas by quantity and point. Neighbouring tiles err alike, so sigmas blend as values do."""

    def __init__(self, quantities: int, points: int) -> None:
        self._sums, self._total = np.zeros((2, quantities, points)), np.zeros(points)

    def add(self, rows: Integers, weight: Floats, prediction: Floats) -> None:
        """One tile's prediction at some of the points, and its weight there."""
        self._sums[..., rows] += weight * prediction
        self._total[rows] += weight

    def result(self) -> Floats:
        return self._sums / self._total


def with_lower_sigmas(prediction: Floats, other: Floats) -> Floats:
    """Its own values, and the lower of the two sigmas."""
    return np.stack([prediction[0], np.minimum(prediction[1], other[1])])


def blend_covariance(parts: Iterable[tuple[Integers, Floats, Floats]], sigma: Floats) -> Floats:
    """From each tile's rows, its weights, and its covariances of those with all points.

    A best prediction's error is uncorrelated with the data. Its covariance with the error at another point is
    therefore the same however well the tile predicts that one.
    """
    matrix, total = np.zeros((len(sigma), len(sigma))), np.zeros(len(sigma))
    for rows, weight, covariances in parts:
        matrix[rows] += weight[:, None] * covariances
        total[rows] += weight
    return nearest_covariance(matrix / total[:, None], sigma)


def nearest_covariance(matrix: Floats, sigma: Floats) -> Floats:
    """A symmetric matrix with no negative eigenvalue, those sigmas, and nearly the correlations of this one."""
    own = np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2 / own / own[:, None])
    root = vectors * np.sqrt(np.maximum(values, 0.0))
    root *= (sigma / np.linalg.norm(root, axis=1))[:, None]
    return root @ root.T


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
