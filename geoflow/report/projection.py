"""The extent of a map, and a projection that suits it."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.bilinear import goes_round
from geoflow.geodesy.points import wrap_longitude


@lru_cache(maxsize=16)
def _projection(definition: str) -> Any:
    """On the unit sphere. A longitude beyond the seam stays beyond it, so that lines do not cross the map."""
    import pyproj

    return pyproj.Proj(f"{definition} +R=1 +over")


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
        centre = np.copysign(90, self.north) if self.projection == "polar" else (self.south + self.north) / 2
        definition = "+proj=eqearth" if self.projection == "equal_earth" else f"+proj=laea +lat_0={centre}"
        # The point opposite the centre has no place on the map.
        north = north.clip(max(centre - 179.9, -90), min(centre + 179.9, 90))
        x, y = _projection(definition)((east - self.middle).ravel(), north.ravel())
        return np.reshape(x, east.shape), np.reshape(y, east.shape)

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
