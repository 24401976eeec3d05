"""A regular grid of nodes in longitude and latitude."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from geoflow.geodesy.arrays import Booleans, Floats
from geoflow.geodesy.points import wrap_longitude


@dataclass(frozen=True, eq=False)
class RegularGrid:
    """Values on nodes, rows from the south and columns from the west. NaN marks a hole.

    A grid that goes round the Earth holds each meridian once.
    """

    west: float
    south: float
    longitude_step: float
    latitude_step: float
    values: NDArray[np.floating]

    @property
    def longitude(self) -> Floats:
        return self.west + self.longitude_step * np.arange(self.values.shape[1], dtype=np.float64)

    @property
    def latitude(self) -> Floats:
        rows = np.arange(self.values.shape[0], dtype=np.float64)
        return np.clip(self.south + self.latitude_step * rows, -90.0, 90.0)

    @property
    def wraps(self) -> bool:
        """Whether the last column is followed by the first."""
        return abs(self.longitude_step * self.values.shape[1] - 360.0) < 0.01 * self.longitude_step

    def covers(self, longitude: Floats, latitude: Floats) -> Booleans:
        """Whether each position lies in a cell of the grid, which reaches half a step beyond its node."""
        column, row = self._position(longitude, latitude)
        rows, columns = self.values.shape
        inside = np.abs(row - (rows - 1) / 2) <= rows / 2 + 1e-6
        return inside if self.wraps else inside & (np.abs(column - (columns - 1) / 2) <= columns / 2 + 1e-6)

    def sample(self, longitude: Floats, latitude: Floats) -> Floats:
        """Bilinear interpolation. Beyond the grid it gives the nearest edge; next to a hole, NaN."""
        column, row = self._position(longitude, latitude)
        rows, columns = self.values.shape
        row = np.clip(row, 0, rows - 1)
        column = column if self.wraps else np.clip(column, 0, columns - 1)
        low, left = np.floor(row).astype(np.int64), np.floor(column).astype(np.int64)
        result = np.zeros(row.shape)
        for row_index, row_weight in ((low, 1 - (row - low)), (low + 1, row - low)):
            for column_index, column_weight in ((left, 1 - (column - left)), (left + 1, column - left)):
                weight = row_weight * column_weight
                corner = self.values[np.minimum(row_index, rows - 1), column_index % columns]
                result += np.where(weight > 1e-9, weight * corner, 0.0)
        return result

    def _position(self, longitude: Floats, latitude: Floats) -> tuple[Floats, Floats]:
        middle = self.west + self.longitude_step * (self.values.shape[1] - 1) / 2
        column = (wrap_longitude(longitude, middle - 180.0) - self.west) / self.longitude_step
        return column, (np.asarray(latitude, dtype=np.float64) - self.south) / self.latitude_step
