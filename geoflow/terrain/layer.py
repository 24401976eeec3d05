"""The masses of one density between a surface and its smooth version."""

from typing import NamedTuple

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.grid import RegularGrid
from geoflow.terrain.columns import FIRST, REACH, SECOND, sum_far, sum_near
from geoflow.terrain.continuation import continuation_excess
from geoflow.terrain.neighbourhood import CORE_RADIUS, positions_around, prism_pattern
from geoflow.terrain.pyramid import Pyramid, build_pyramid
from geoflow.terrain.smoothing import smooth_surface
from geoflow.terrain.spline import Spline

_FIRST_LEVEL_IN_CELLS = 1.5
_COARSEST_FIRST_LEVEL = np.radians(5.0)
CLEARANCE = 50 * CORE_RADIUS


def cell_sides(grid: RegularGrid) -> tuple[float, float]:
    """North and east sides in radians of the grid's largest cell."""
    widest = np.cos(np.radians(grid.latitude)).max()
    return np.radians(grid.latitude_step), np.radians(grid.longitude_step) * widest


class NearZone(NamedTuple):
    """The prisms around each point: their pattern, their positions, and the presence of masses there."""

    pattern: Floats
    around: tuple[Floats, Floats]
    presence: Floats


class Layer(NamedTuple):
    """Positive mass where ``top`` is above ``smooth``, and negative where it is below."""

    top: Spline
    smooth: Spline
    pyramid: Pyramid

    @classmethod
    def build(cls, surface: RegularGrid, presence: Floats, degree: int) -> "Layer":
        smooth = smooth_surface(surface, presence, degree)
        spacing = min(_FIRST_LEVEL_IN_CELLS * max(cell_sides(surface)), _COARSEST_FIRST_LEVEL)
        return cls(Spline.through(surface), smooth, build_pyramid(surface, presence, smooth, spacing))

    def near_zone(self, presence: Spline, longitude: Floats, latitude: Floats) -> NearZone:
        """It is the same for all layers of a grid, and for all derivatives."""
        spacing = self.pyramid.levels[0, 0]
        pattern = prism_pattern(spacing / _FIRST_LEVEL_IN_CELLS, REACH * spacing)
        around = positions_around(longitude, latitude, pattern)
        return NearZone(pattern, around, presence.at(*around))

    def derivatives(
        self,
        names: tuple[str, ...],
        near: NearZone,
        present: Floats,
        longitude: Floats,
        latitude: Floats,
        height: Floats,
    ) -> Floats:
        """FIRST or SECOND derivatives of the potential for unit G rho, with the harmonic correction."""
        top, smooth = self.top.at(longitude, latitude), self.smooth.at(longitude, latitude)
        sums = np.zeros((len(height), len(names)))
        if names != FIRST:
            # Second derivatives jump at a surface. Within a metre of one, take those just above it.
            for surface in (np.minimum(top, smooth), np.maximum(top, smooth)):
                height = np.where(np.abs(height - surface) < CLEARANCE, surface + CLEARANCE, height)
            # The thin core that the rings leave out matters only to a point inside it.
            inside = present * ((height < top).astype(np.float64) - (height < smooth))
            sums[:, [SECOND.index("ee"), SECOND.index("nn")]] = -2 * np.pi * inside[:, None]

        sum_near(
            near.pattern, near.presence, self.smooth.at(*near.around), self.top.at(*near.around), height, sums
        )
        sum_far(self.pyramid, np.radians(longitude), np.radians(latitude), height, sums)
        return sums - present[:, None] * continuation_excess(names, self.smooth, longitude, latitude, height)
