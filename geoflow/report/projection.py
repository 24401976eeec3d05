"""The extent of a map, and a projection that suits it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.bilinear import goes_round
from geoflow.geodesy.points import unit_vectors, wrap_longitude

# The polynomial of the Equal Earth projection (Savric, Patterson and Jenny 2018).
_EQUAL_EARTH = np.polynomial.Polynomial([0, 1.340264, 0, -0.081106, 0, 0, 0, 0.000893, 0, 0.003796])


@dataclass(frozen=True)
class Frame:
    """Limits in degrees, with west below east even across 180 degrees."""

    west: float
    east: float
    south: float
    north: float

    @classmethod
    def of_nodes(cls, longitude: Floats, latitude: Floats) -> Self:
        """The frame of a grid with ascending nodes."""
        east = longitude[0] + 360.0 if goes_round(longitude) else longitude[-1]
        return cls(float(longitude[0]), float(east), float(latitude[0]), float(latitude[-1]))

    def including(self, longitude: ArrayLike, latitude: ArrayLike) -> Self:
        """A frame that also holds these points, with a margin."""
        east = np.append(self.wrap(longitude), [self.west, self.east])
        north = np.append(latitude, [self.south, self.north])
        across, along = 0.02 * np.ptp(east), 0.02 * np.ptp(north)
        west = max(east.min() - across, self.middle - 180.0)
        south = max(north.min() - along, -90.0)
        return type(self)(
            west, min(east.max() + across, self.middle + 180.0), south, min(north.max() + along, 90.0)
        )

    @property
    def middle(self) -> float:
        return (self.west + self.east) / 2

    @property
    def projection(self) -> str:
        """A rectangle for a small region, and an equal-area projection for anything larger."""
        width, height = self.east - self.west, self.north - self.south
        farthest, nearest = max(abs(self.south), abs(self.north)), min(abs(self.south), abs(self.north))
        if self.south * self.north > 0 and nearest >= 30 and (farthest > 85 or width > 150):
            return "polar"
        if width > 150 or height > 100:
            return "equal_earth"
        # On a rectangle, the scale along the parallels varies by this ratio.
        stretch = np.cos(np.radians(max(self.south, -self.north, 0))) / np.cos(np.radians(farthest))
        return "rectangular" if stretch < 1.2 else "azimuthal"

    @property
    def aspect(self) -> float:
        """The length of a unit of y in units of x."""
        latitude = np.radians(self.south + self.north) / 2
        return float(1 / np.cos(latitude)) if self.projection == "rectangular" else 1.0

    def wrap(self, longitude: ArrayLike) -> Floats:
        """The same meridians, on this map's side of its seam."""
        return wrap_longitude(longitude, self.middle - 180.0)

    def project(self, longitude: ArrayLike, latitude: ArrayLike) -> tuple[Floats, Floats]:
        """Map coordinates of wrapped longitudes. On a rectangle they are the degrees themselves."""
        east, north = np.broadcast_arrays(
            np.asarray(longitude, dtype=float), np.asarray(latitude, dtype=float)
        )
        if self.projection == "rectangular":
            return east, north
        if self.projection == "equal_earth":
            angle = np.arcsin(np.sqrt(3) / 2 * np.sin(np.radians(north)))
            width = 2 / np.sqrt(3) * np.cos(angle) / _EQUAL_EARTH.deriv()(angle)
            return np.radians(east - self.middle) * width, _EQUAL_EARTH(angle)
        centre = np.copysign(90, self.north) if self.projection == "polar" else (self.south + self.north) / 2
        x, y, z = np.moveaxis(unit_vectors(east - self.middle, north), -1, 0)
        sine, cosine = np.sin(np.radians(centre)), np.cos(np.radians(centre))
        scale = np.sqrt(2 / np.maximum(1 + x * cosine + z * sine, 1e-12))
        return scale * y, scale * (z * cosine - x * sine)

    def edge(self) -> tuple[Floats, Floats]:
        """Longitudes and latitudes closely spaced round the frame."""
        corners, along = np.arange(5), np.linspace(0, 4, 721)
        return (
            np.interp(along, corners, [self.west, self.east, self.east, self.west, self.west]),
            np.interp(along, corners, [self.south, self.south, self.north, self.north, self.south]),
        )

    def outline(self) -> Floats:
        """The edge in map coordinates, shape (n, 2)."""
        return np.column_stack(self.project(*self.edge()))

    @property
    def proportion(self) -> float:
        """The map's height over its width."""
        width, height = np.ptp(self.outline(), axis=0)
        return float(height * self.aspect / width)
