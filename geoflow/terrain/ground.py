"""Which points stand on the ground, although their height disagrees with the terrain grid.

A grid misses the relief within its cells. A station a little above or below it is on a hill or in a valley
that the grid lacks, not in the air or in a mine. The grid's own roughness says how much "a little" is.
"""

from dataclasses import replace

import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.grid import RegularGrid
from geoflow.geodesy.smooth_step import smooth_step
from geoflow.terrain.spline import Spline

_ROUGHNESS_FACTOR = 4.0
_SMALLEST_ON_LAND = 10.0
_SMALLEST = 0.01
# Aircraft are commoner than mines, and stations keep to valleys rather than summits.
_LARGEST_ABOVE = 200.0
# Cells wider than this many degrees hide whole valleys and mountains, so the limits grow with them.
_COARSE_STEP, _MOST_GROWTH = 0.06, 3.0


def ground_tolerance(surface: RegularGrid) -> Spline:
    """The misfit in metres up to which a point is surely on the land or sea surface."""
    from scipy.ndimage import gaussian_filter, laplace

    modes = ("nearest", "wrap" if surface.wraps else "nearest")
    roughness = np.sqrt(gaussian_filter((laplace(surface.values, mode=modes) / 4) ** 2, 1.5, mode=modes))
    land = gaussian_filter((surface.values > 0).astype(np.float64), 1.0, mode=modes)
    factor = _ROUGHNESS_FACTOR * _growth(surface.latitude_step)
    return Spline.through(replace(surface, values=factor * roughness + _SMALLEST_ON_LAND * land))


def unresolved_relief(misfit: Floats, tolerance: Floats, latitude_step: float) -> Floats:
    """The part of a height over the grid that is ground: all within the tolerance, none beyond twice it."""
    tolerance = np.where(
        misfit > 0, np.minimum(tolerance, _LARGEST_ABOVE * _growth(latitude_step)), tolerance
    )
    return misfit * smooth_step(2 - np.abs(misfit) / np.maximum(tolerance, _SMALLEST))


def _growth(latitude_step: float) -> float:
    return min(max(latitude_step / _COARSE_STEP, 1.0), _MOST_GROWTH)
