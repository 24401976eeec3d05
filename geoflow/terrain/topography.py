"""All rock above sea level, and the water in place of rock below it: for Bouguer anomalies and the geoid."""

from dataclasses import dataclass

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.points import MEAN_RADIUS, Points, wrap_longitude
from geoflow.geodesy.quantities import approximate_gravity
from geoflow.geodesy.smooth_step import smooth_step
from geoflow.terrain.columns import CUT_START, FIRST
from geoflow.terrain.ground import Footing, Ground
from geoflow.terrain.heights import Nest
from geoflow.terrain.layer import Masses, MassLayout
from geoflow.terrain.slabs import Materials
from geoflow.terrain.surface import GRAVITATIONAL_CONSTANT, WATER_DENSITY

# In metres: the outer edge of Hayford's zone O, at which Bouguer anomalies end by convention.
BOUGUER_RADIUS = 166_735.0
# In metres. A station this far above the sea is on land, whatever depth a coarse grid has there.
_ASHORE = 5.0
_PLATE = 2 * np.pi * GRAVITATIONAL_CONSTANT


def topography_layout(name: str, nest: Nest) -> MassLayout:
    """The overview counts too, so that the land goes on beyond the grids."""
    return MassLayout.of(name, nest, 0, BOUGUER_RADIUS / MEAN_RADIUS * 2 / (1 + CUT_START))


def level_footing(points: Points, density: float) -> Footing:
    """Without a terrain, every point stands on a plain."""
    nothing = np.zeros(len(points))
    return Footing(nothing, nothing, nothing, nothing, nothing + density)


def plate_attraction(points: Points, footing: Footing, *, in_rock: bool) -> Floats:
    """Of an endless plate from sea level to the ground under each point, less what the sea lacks there.

    ``in_rock`` says that gravity below the ground is that inside the rock, and not the outer field continued.
    """
    height = points.elevation
    surface = height + footing.present * (footing.surface + footing.relief - height)
    depth = footing.present * (footing.surface - footing.solid) * smooth_step(1 - surface / _ASHORE)

    def plate(top: Floats) -> Floats:
        return top - (1 + in_rock) * np.maximum(top - height, 0.0)

    water = np.minimum(footing.density, WATER_DENSITY)
    return _PLATE * (water * plate(surface) + (footing.density - water) * plate(surface - depth))


@dataclass(frozen=True, eq=False)
class Topography:
    """Those masses on the sphere, out to ``BOUGUER_RADIUS``. Beyond the grids, a point stands on a plate."""

    ground: Ground
    layout: MassLayout

    @property
    def masses(self) -> Masses:
        return Masses(self.layout, Materials(self.ground, 0))

    def attraction(self, points: Points, *, in_rock: bool) -> Floats:
        """Downwards, at the points' ``elevation``."""
        footing = self.ground.footing(points)
        height = points.elevation - footing.relief
        if not in_rock:
            height = np.maximum(height, footing.surface)
        # Where the point was moved to, and what the grid lacks there, differ from it by a plate.
        attraction = self._field(points, footing, height)[1] + _PLATE * footing.density * (
            points.elevation - height
        )
        return attraction * footing.present + _PLATE * footing.density * points.elevation * (
            1 - footing.present
        )

    def separation(self, points: Points) -> Floats:
        """Their part of geoid minus quasigeoid, after Flury and Rummel (2009), under points on the surface.

        It is their potential at sea level less that at the surface, less their attraction times the height.
        """
        footing = self.ground.footing(points)
        potential, attraction = self._field(points, footing, footing.surface)
        at_sea_level, _ = self._field(points, footing, np.zeros(len(points)))
        beyond_plate = (
            at_sea_level
            - potential
            - (attraction - _PLATE * footing.density * footing.surface) * footing.surface
        )
        plate = _PLATE * footing.density * points.elevation**2
        return (footing.present * beyond_plate - plate) / approximate_gravity(points)

    def _field(self, points: Points, footing: Footing, height: Floats) -> tuple[Floats, Floats]:
        """The potential and the attraction at those heights."""
        where = wrap_longitude(points.longitude), np.ascontiguousarray(points.latitude)
        sums = GRAVITATIONAL_CONSTANT * self.masses.derivatives(FIRST, *where, height)
        # Normal gravity is continued below sea level as if through air, where these masses assume rock.
        below = np.minimum(height, 0.0)
        plate = _PLATE * footing.density * below
        return sums[:, FIRST.index("")] - plate * below, 2 * plate - sums[:, FIRST.index("u")]
