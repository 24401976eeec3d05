"""Where the nodes of a regular grid lie, without their values."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from geoflow.geodesy.area import Area
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.grid import RegularGrid
from geoflow.geodesy.points import wrap_longitude


@dataclass(frozen=True)
class Lattice:
    """Rows from the south and columns from the west. A margin's latitudes run on beyond a pole."""

    west: float
    south: float
    longitude_step: float
    latitude_step: float
    rows: int
    columns: int

    @classmethod
    def of(cls, grid: RegularGrid) -> Self:
        rows, columns = grid.values.shape
        return cls(grid.west, grid.south, grid.longitude_step, grid.latitude_step, rows, columns)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def longitude(self) -> Floats:
        return self.west + self.longitude_step * np.arange(self.columns, dtype=np.float64)

    @property
    def latitude(self) -> Floats:
        return self.south + self.latitude_step * np.arange(self.rows, dtype=np.float64)

    @property
    def wraps(self) -> bool:
        """Whether the last column is followed by the first."""
        return abs(self.longitude_step * self.columns - 360.0) < 0.01 * self.longitude_step

    def area(self, margin: float = 0.5) -> Area:
        """As far as that many steps beyond the outer nodes: by default, the cells."""
        return Area(
            self.west - margin * self.longitude_step,
            self.west + (self.columns - 1 + margin) * self.longitude_step,
            max(self.south - margin * self.latitude_step, -90.0),
            min(self.south + (self.rows - 1 + margin) * self.latitude_step, 90.0),
        )

    def cell_sides(self) -> tuple[float, float]:
        """North and east sides in radians of the largest cell."""
        widest = np.cos(np.radians(self.latitude)).max()
        return float(np.radians(self.latitude_step)), float(np.radians(self.longitude_step) * widest)

    def column_at(self, longitude: Floats) -> Floats:
        """With fractions, on the turn round the Earth that is nearest to the lattice."""
        start = self.west + self.longitude_step * (self.columns - 1) / 2 - 180
        return (wrap_longitude(longitude, start) - self.west) / self.longitude_step

    def row_at(self, latitude: Floats) -> Floats:
        return (latitude - self.south) / self.latitude_step

    def window(self, rows: range, columns: range) -> Self:
        """Those nodes, which may lie beyond the lattice."""
        return replace(
            self,
            west=self.west + columns.start * self.longitude_step,
            south=self.south + rows.start * self.latitude_step,
            rows=len(rows),
            columns=len(columns),
        )

    def padded(self, nodes: int) -> Self:
        return self.window(range(-nodes, self.rows + nodes), range(-nodes, self.columns + nodes))

    def nodes(self) -> tuple[Floats, Floats]:
        """The longitude and the latitude of each."""
        longitude, latitude = np.meshgrid(self.longitude, self.latitude)
        return longitude, latitude

    def with_values(self, values: NDArray[np.floating]) -> RegularGrid:
        return RegularGrid(self.west, self.south, self.longitude_step, self.latitude_step, values)
