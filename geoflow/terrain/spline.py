"""Surfaces with continuous slope and curvature: bicubic splines through the nodes of a grid."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.grid import RegularGrid
from geoflow.linalg.compiling import compiled_fast


class Spline(NamedTuple):
    """B-spline coefficients, and ``frame``: west, south, and the two steps."""

    coefficients: NDArray[np.float32]
    frame: Floats

    @classmethod
    def through(cls, grid: RegularGrid) -> "Spline":
        from scipy.ndimage import spline_filter1d

        along = spline_filter1d(grid.values, axis=1)
        frame = [grid.west, grid.south, grid.longitude_step, grid.latitude_step]
        return cls(spline_filter1d(along, axis=0, output=np.float32), np.array(frame, dtype=np.float64))

    def at(self, longitude: Floats, latitude: Floats) -> Floats:
        """Values at positions in degrees, in a row. Beyond the grid, those of its edge."""
        return _values(self, longitude, latitude)


@compiled_fast
def _basis(t: float) -> tuple[float, float, float, float]:
    s = 1.0 - t
    return s * s * s / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t * t * t / 6


@compiled_fast
def _values(spline: Spline, longitude: Floats, latitude: Floats) -> Floats:
    coefficients, frame = spline
    rows, columns = coefficients.shape
    middle, south = frame[0] + frame[2] * (columns - 1) / 2, frame[1]
    per_longitude, per_latitude = 1 / frame[2], 1 / frame[3]
    result = np.empty(len(longitude))
    for point in range(len(longitude)):
        east = longitude[point] - middle
        x = (east - 360.0 * np.floor(east / 360.0 + 0.5)) * per_longitude + (columns - 1) / 2
        y = min(max((latitude[point] - south) * per_latitude, 1.0), rows - 2.000001)
        x = min(max(x, 1.0), columns - 2.000001)
        across, up = _basis(x - np.floor(x)), _basis(y - np.floor(y))
        first_column, first_row = int(np.floor(x)) - 1, int(y) - 1
        total = 0.0
        for i in range(4):
            column = first_column + i
            along = 0.0
            for j in range(4):
                # Unsigned indices spare numba a test for negative ones.
                along += up[j] * coefficients[np.uint64(first_row + j), np.uint64(column)]
            total += across[i] * along
        result[point] = total
    return result
