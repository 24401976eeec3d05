"""The finite stand-in for a fitted kernel: one gravity quantity, at any heights, as sparse matrices.

Each of a few heights has its own original function, and a point's is interpolated between them. Matrices are
then convolutions of those, so they are positive definite whatever the heights.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal

import numpy as np

from geoflow.covariance.finite.assembly import Places, SparseColumns
from geoflow.covariance.finite.functions import (
    original_function,
    sanso_schuh,
    truncated_covariance,
    whole_covariance,
)
from geoflow.covariance.kernel.kernel import Kernel
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.equal_area import Blocks
from geoflow.geodesy.points import Points, longitude_latitude, unit_vectors

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Function = Literal["tapered", "k1", "k2", "k3", "ks"]
Rows = Callable[[Places], "csr_array"]

# The last degree times the cap. Shorter waves count as noise.
_RESOLUTION = 150.0
# A narrower cap is drawn on a smaller sphere, where it is this wide, so that its series stays short.
_LEAST_CAP = 0.15
_SERIES_NODES, _TABLE_NODES, _MOST_LEVELS, _LEVEL_RATIO, _CELLS_IN_CAP = 256, 2048, 12, 1.3, 8


def chord(angle: Floats | float) -> Floats:
    return 2 * np.sin(np.asarray(angle) / 2)


def tabulate(function: Callable[[Floats], Floats], angle: float) -> Floats:
    """A function of the angle, up to that one, at the even steps of the chord that ``SparseColumns`` reads."""
    from scipy.interpolate import CubicSpline

    coarse, fine = (np.linspace(0.0, chord(angle), count) for count in (_SERIES_NODES, _TABLE_NODES))
    return CubicSpline(coarse, function(2 * np.arcsin(coarse / 2)))(fine)


def discretised(places: Places, original: Floats, cap: float, centres: Floats, areas: Floats) -> Rows:
    """K3 (44) with those places as columns: the convolution of a tabulated G, as a sum over cells."""
    cells = SparseColumns(Places(centres, np.zeros(len(centres))), original[:, :, None], float(chord(cap)))
    weighted = cells.matrix(places).multiply(areas).T.tocsr()
    return lambda rows: cells.matrix(rows) @ weighted


class FiniteKernel:
    """The covariance of the anomaly or the disturbance between two ``heights``, zero from ``support`` metres."""

    def __init__(
        self, kernel: Kernel, function: Function, support: float, heights: tuple[float, float], anomaly: bool
    ) -> None:
        self._kernel, self._function, self._anomaly = kernel, function, anomaly
        self._cap = min(support / kernel.radius, np.pi) / 2
        degree = np.geomspace(2.0, _RESOLUTION / self._cap, 100)
        usual_degree = np.average(
            degree, weights=degree * self._spectrum(degree, np.array(heights[:1]))[:, 0] + 1e-300
        )
        self._levels = _levels(*heights, kernel.radius * min(self._cap / 10, 1 / usual_degree))
        self._stride = max(int(_LEAST_CAP / self._cap), 1)
        count = int(_RESOLUTION / (self._cap * self._stride))
        # A degree of the small sphere stands for ``stride`` of the Earth's.
        samples = min(self._stride, 16)
        degree = np.floor((np.arange(count * samples) + 0.5) * self._stride / samples)
        sampled = self._spectrum(degree, self._levels) * self._passed(degree) * self._stride
        self._variances = sampled.reshape(count, samples, -1).mean(axis=1)

    def places(self, points: Points) -> Places:
        """Below the lowest level the function is continued linearly."""
        levels = self._levels
        below = np.minimum(points.height - levels[0], 0.0) / (levels[1] - levels[0])
        return Places(points.up(), np.interp(points.height, levels, np.arange(len(levels))) + below)

    def unresolved(self, points: Points) -> Floats:
        """The variance at each point of the waves that are too short for the tables."""
        degree = _RESOLUTION / self._cap * np.geomspace(0.5, 1000.0, 100)
        shortest = np.trapezoid(
            self._spectrum(degree, self._levels) * (1 - self._passed(degree)), degree, axis=0
        )
        return np.interp(points.height, self._levels, shortest)

    def against(self, places: Places) -> Rows:
        """A function that gives the sparse covariances of any places (rows) with these (columns)."""
        cap, stride, variances = self._cap, self._stride, self._variances
        if self._function == "k3":
            original = tabulate(lambda angle: stride * original_function(variances, stride * angle), cap)
            return discretised(places, original, cap, *_cells_around(places.up, cap))
        return SparseColumns(places, tabulate(self._isotropic, 2 * cap), float(chord(2 * cap))).matrix

    def _isotropic(self, angle: Floats) -> Floats:
        if self._function == "ks":
            sigma = np.sqrt(self._variances.sum(axis=0))
            return sanso_schuh(self._cap, angle)[:, None, None] * np.outer(sigma, sigma)
        if self._function == "tapered":
            return sanso_schuh(self._cap, angle)[:, None, None] * whole_covariance(
                self._variances, self._stride * angle
            )
        cap, angle = self._stride * self._cap, self._stride * angle
        return truncated_covariance(self._variances, cap, angle, piecewise=self._function == "k2")

    def _spectrum(self, degree: Floats, heights: Floats) -> Floats:
        """The quantity's degree variances, with a column for each height."""
        radius, column = self._kernel.radius, degree[:, None]
        total = np.zeros((len(degree), len(heights)))
        for spectrum, scale, depth in self._kernel.components:
            variances = scale * spectrum.variances(degree)
            some = variances > 0
            ratio = (radius - depth) / (radius + heights)
            total[some] += variances[some, None] * ratio ** (2 * column[some] + 2)
        return total * ((column + (-1 if self._anomaly else 1)) / (radius + heights)) ** 2

    def _passed(self, degree: Floats) -> Floats:
        return np.sin(np.pi * np.clip(1 - degree[:, None] * self._cap / _RESOLUTION, 0.0, 0.5)) ** 4


def _levels(lowest: float, highest: float, scale: float) -> Floats:
    """Heights that lie closest where the short waves are still strong."""
    top = 1 + max(highest - lowest, 1.0) / scale
    count = min(int(np.log(top) / np.log(_LEVEL_RATIO)) + 2, _MOST_LEVELS)
    return lowest + scale * (np.geomspace(1.0, top, count) - 1)


def _cells_around(up: Floats, cap: float) -> tuple[Floats, Floats]:
    """The centres and areas of the equal-area blocks that lie within about ``cap`` of the places."""
    coarse = _blocks_at(up, cap / 2)
    anchors = Points(coarse.longitude, coarse.latitude)
    side = cap / _CELLS_IN_CAP
    steps = np.arange(-1.5 * cap, 1.5 * cap, side / 2)
    north, east = (each.reshape(-1, 1, 1) for each in np.meshgrid(steps, steps))
    angle = np.hypot(north, east)
    outward = (north * anchors.north() + east * anchors.east()) * np.sinc(angle / np.pi)
    cells = _blocks_at((np.cos(angle) * anchors.up() + outward).reshape(-1, 3), side)
    return unit_vectors(cells.longitude, cells.latitude), cells.areas


def _blocks_at(up: Floats, side: float) -> Blocks:
    return Blocks.holding(*longitude_latitude(up), float(np.degrees(side)), at_most=True)
