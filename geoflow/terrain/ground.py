"""The terrain as smooth functions of place, and which points stand on it although their height disagrees.

A grid misses the relief within its cells. A station a little above or below it is on a hill or in a valley
that the grid lacks, not in the air or in a mine. The grid's own roughness says how much "a little" is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.lattice import Lattice
from geoflow.geodesy.points import MEAN_RADIUS, Points
from geoflow.geodesy.smooth_step import smooth_step
from geoflow.terrain.blocks import by_number
from geoflow.terrain.heights import Heights, across_poles
from geoflow.terrain.margin import influence, presence
from geoflow.terrain.shelf import Arrays, remembered
from geoflow.terrain.spline import Spline
from geoflow.terrain.surface import ROCK_DENSITY

_ROUGHNESS_FACTOR = 4.0
_SMALLEST_ON_LAND = 10.0
# In metres: the trees and roofs on which a fine grid lies, and how far a station may be from its stated place.
_CANOPY, _MISPLACED = 20.0, 30.0
# Those two count in full up to the first step in degrees. By the second, a cell's own relief has taken their place.
_FINE_STEP, _MIDDLING_STEP = 0.001, 0.005
_SMALLEST = 0.01
# Aircraft are commoner than mines, and stations keep to valleys rather than summits.
_LARGEST_ABOVE = 200.0
# Cells wider than this many degrees hide whole valleys and mountains, so the limits grow with them.
_COARSE_STEP, _MOST_GROWTH = 0.06, 3.0
# In kg/m3. A lighter value over the sea floor is that of the water.
_LIGHTEST_ROCK = 1500.0


class Presence(NamedTuple):
    """The share of the masses that exists by the levels from ``first`` on. Level 0, the overview, has them all."""

    first: int


# "solid" is the land or the sea floor, and "surface" the land or the sea. "density" is of the rock.
# "below" and "above" are the misfits in metres up to which a point is surely on the surface.
Channel = str | Presence
KNOWN = Presence(1)


class Footing(NamedTuple):
    """What lies under some points. ``relief`` is the part of their height over ``surface`` that is ground too."""

    surface: Floats
    solid: Floats
    relief: Floats
    present: Floats
    density: Floats


@dataclass(frozen=True, eq=False)
class Ground:
    """Bicubic splines through the nodes. Each level hands over to the one beneath it in its margin."""

    heights: Heights
    density: float | Heights

    @property
    def finest(self) -> int:
        return len(self.heights.nest.levels) - 1

    def footing(self, points: Points) -> Footing:
        """At the points' ``elevation``. All of a misfit within the tolerance is ground, and none beyond twice it."""
        channels = "surface", "solid", "below", "above", KNOWN, "density"
        surface, solid, below, above, present, density = self.at(channels, points.longitude, points.latitude)
        surface = np.maximum(surface, solid)
        misfit = points.elevation - surface
        tolerance = np.maximum(np.where(misfit > 0, above, below), _SMALLEST)
        return Footing(surface, solid, misfit * smooth_step(2 - np.abs(misfit) / tolerance), present, density)

    def at(
        self, channels: Sequence[Channel], longitude: Floats, latitude: Floats, level: int | None = None
    ) -> Floats:
        """A row for each channel, from that level or else the finest there."""
        level = self.finest if level is None else level
        blocks, shape = self.heights.nest.levels[level].blocks, longitude.shape
        longitude, latitude = longitude.ravel(), latitude.ravel()
        result = np.empty((len(channels), len(longitude)))
        for number, places in by_number(blocks.number_at(longitude, latitude, nearest=not level)):
            where = longitude[places], latitude[places]
            if number not in blocks.numbers:
                result[:, places] = self.at(channels, *where, level - 1)
                continue
            for row, channel in enumerate(map(self._simplest, channels)):
                name = f"{self._name(channel, level, number)}/spline"
                spline = remembered(name, partial(self._spline, channel, level, number))
                result[row, places] = spline if isinstance(spline, float) else spline.at(*where)
        return result.reshape(len(channels), *shape)

    def nodes(self, channel: Channel, level: int, number: int) -> Any:
        """The values on a block's nodes with its halo, or one number if they are all the same."""
        channel = self._simplest(channel)
        return remembered(self._name(channel, level, number), partial(self._nodes, channel, level, number))

    def _simplest(self, channel: Channel) -> Channel:
        return "solid" if channel == "surface" and not self.heights.nest.has_sea_floor else channel

    def _name(self, channel: Channel, level: int, number: int) -> str:
        density = self.density.nest.name if isinstance(self.density, Heights) else self.density
        return f"{self.heights.nest.name}/{level}-{number}/{density if channel == 'density' else channel}"

    def _spline(self, channel: Channel, level: int, number: int) -> Spline | float:
        values = self._nodes(channel, level, number)
        stored = self.heights.nest.levels[level].blocks.stored(number)
        return values if isinstance(values, float) else Spline.through(stored.with_values(values))

    def _nodes(self, channel: Channel, level: int, number: int) -> Any:
        if channel == "density" and not isinstance(self.density, Heights):
            return float(self.density)
        if isinstance(channel, Presence) and not 0 < channel.first <= level:
            return float(channel.first == 0)
        block = self.heights.block(level, number)
        stored = self.heights.nest.levels[level].blocks.stored(number)
        values, distance = self._own(channel, block, stored), block["distance"]
        if distance.any():
            beneath, known = self.at([channel, KNOWN], *across_poles(*stored.nodes()), level - 1)
            if channel in ("solid", "surface"):
                share = influence(distance)
            elif channel in ("below", "above"):
                share = influence(distance) * (1 - known * (1 - presence(distance)))
            else:
                share = presence(distance)
            values = beneath + share * (values - beneath)
        values = np.asarray(values, np.float32)
        return float(values.min()) if values.min() == values.max() else np.array(values, order="C")

    def _own(self, channel: Channel, block: Arrays, stored: Lattice) -> Any:
        if isinstance(channel, Presence):
            return 1.0
        solid = block["solid"]
        if channel == "solid":
            return solid
        surface = np.where(block["dry"], solid, np.maximum(solid, 0))
        if channel == "surface":
            return surface
        if channel == "density" and isinstance(self.density, Heights):
            density, _, known = self.density.sample(*across_poles(*stored.nodes()))
            known *= (solid == surface) | (density > _LIGHTEST_ROCK)
            return ROCK_DENSITY + known * (density - ROCK_DENSITY)
        return _tolerance(surface, stored, above=channel == "above")


def _tolerance(surface: Floats, lattice: Lattice, *, above: bool) -> Floats:
    from scipy.ndimage import gaussian_filter, laplace

    growth = min(max(lattice.latitude_step / _COARSE_STEP, 1.0), _MOST_GROWTH)
    # In the rows' direction the same spacing is assumed, which keeps the slope finite at a pole.
    slope = np.hypot(*np.gradient(surface)) / np.float32(np.radians(lattice.latitude_step) * MEAN_RADIUS)
    fine = min(max((_MIDDLING_STEP - lattice.latitude_step) / (_MIDDLING_STEP - _FINE_STEP), 0.0), 1.0)
    variance = (_ROUGHNESS_FACTOR * growth * laplace(surface) / 4) ** 2 + (fine * _MISPLACED * slope) ** 2
    land = gaussian_filter((surface != 0).astype(np.float32), 1.0)
    tolerance = (
        np.sqrt(gaussian_filter(variance, 1.5)) + (_SMALLEST_ON_LAND + fine * _CANOPY * (not above)) * land
    )
    return np.minimum(tolerance, _LARGEST_ABOVE * growth) if above else tolerance
