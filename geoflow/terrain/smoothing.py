"""The smooth surface: the part of the terrain that a reference model of some degree already holds."""

import math

import numpy as np
from numpy.typing import ArrayLike

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.grid import RegularGrid
from geoflow.geodesy.points import MEAN_RADIUS, unit_vectors
from geoflow.terrain.interpolation import resampling_matrix
from geoflow.terrain.lowpass import filter_degrees
from geoflow.terrain.spline import Spline

_NODES_PER_WAVELENGTH = 6
_LONGEST_STEP = 2.0
_MARGIN_NODES = 8
# Fewer steps leave low degrees in the masses. More start to fit short waves near the edges.
_STEPS = 12
_SETTLED = 0.05


def smooth_surface(terrain: RegularGrid, presence: Floats, degree: int) -> Spline:
    """A surface of harmonics up to ``degree``, such that the masses between it and the terrain have none.

    ``presence`` is 1 on nodes that have masses, and falls to 0 where the terrain is unknown. Those masses
    lack the low degrees when the surface is the least-squares fit to the terrain with these weights. So
    nothing has to be assumed beyond the grid, and on a global grid the fit is the plain harmonic series.
    """
    lattice, repeats = _lattice(terrain, degree)
    latitude = row_latitudes(lattice)
    across = resampling_matrix(terrain.longitude, lattice.longitude, wraps=terrain.wraps)
    along = resampling_matrix(row_latitudes(terrain), latitude)

    def resample(values: ArrayLike) -> Floats:
        return (across @ (along @ np.multiply(presence, values)).T).T

    weight, weighted = resample(1.0), resample(terrain.values)
    surface = ahead = _plane(lattice, weight, weighted)
    for step in range(_STEPS):
        # Landweber's iteration with Nesterov's momentum. Far from the edges its first step is exact.
        change = filter_degrees(weighted - weight * ahead, latitude, np.ones(degree + 1), repeats)
        surface, before = ahead + change, surface
        if np.abs(change).max() < _SETTLED:
            break
        ahead = surface + step / (step + 3) * (surface - before)

    # Hills above the surface and valleys below it form a double layer, whose potential is of one sign
    # and so has low degrees. A few metres more of smooth surface cancel them.
    lattice.values[:] = surface
    relief = terrain.values - Spline.through(lattice).at(terrain.longitude, row_latitudes(terrain)[:, None])
    gains = (np.arange(degree + 1) + 2) / (2 * MEAN_RADIUS)
    lattice.values[:] += filter_degrees(resample(relief**2), latitude, gains, repeats)
    return Spline.through(lattice)


def row_latitudes(grid: RegularGrid) -> Floats:
    """Latitudes of the rows, which run on beyond 90 degrees where a margin continues across a pole."""
    return grid.south + grid.latitude_step * np.arange(len(grid.values), dtype=np.float64)


def _lattice(terrain: RegularGrid, degree: int) -> tuple[RegularGrid, int]:
    """Nodes for the surface, and how often they fit round the Earth with room between the copies."""
    from scipy.fft import next_fast_len

    step = min(360.0 / (degree + 1) / _NODES_PER_WAVELENGTH, _LONGEST_STEP)
    height, width = np.multiply(terrain.values.shape, (terrain.latitude_step, terrain.longitude_step))
    narrowest = max(np.cos(np.radians(terrain.latitude)).min(), 1e-9)
    repeats = max(1, int(360.0 / (2 * width + 8 * 360.0 / (degree + 1) / narrowest)))
    columns = next_fast_len(math.ceil(360.0 / repeats / step), real=True)
    rows = math.ceil(height / step) + 2 * _MARGIN_NODES
    west = terrain.longitude.mean() - 180.0 / repeats
    south = row_latitudes(terrain).mean() - step * (rows - 1) / 2
    return RegularGrid(west, south, 360.0 / repeats / columns, step, np.zeros((rows, columns))), repeats


def _plane(lattice: RegularGrid, weight: Floats, weighted: Floats) -> Floats:
    """The best fit of degrees 0 and 1. It is all that a grid much smaller than the wavelength can tell."""
    latitude = row_latitudes(lattice)[:, None]
    directions = unit_vectors(*np.broadcast_arrays(lattice.longitude, latitude))
    area = np.maximum(np.cos(np.radians(latitude)), 0.0)
    weight, weighted = area * weight, area * weighted
    mean = weighted.sum() / weight.sum()
    directions -= np.einsum("ij,ijk->k", weight, directions) / weight.sum()
    normal = np.einsum("ij,ijk,ijl->kl", weight, directions, directions)
    right = np.einsum("ij,ijk->k", weighted, directions)
    # Over a small area the third axis is the vertical, and would fit a dome rather than a plane.
    return mean + directions @ (np.linalg.pinv(normal, rcond=1e-3) @ right)
