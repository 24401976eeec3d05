"""Synthetic terrain, and its effects in users' units."""

import numpy as np

from geoflow.geodesy.grid import RegularGrid
from geoflow.geodesy.points import MEAN_RADIUS, Points
from geoflow.geodesy.quantities import QUANTITIES
from geoflow.terrain.nesting import nest_grids

DENSITY = 2670.0
G_RHO = 6.6743e-11 * DENSITY
METRES_PER_DEGREE = np.radians(MEAN_RADIUS)


def grid_of(height, region, step):
    """A grid of ``height(longitude, latitude)`` over west, east, south, north."""
    west, east, south, north = region
    nodes = np.meshgrid(np.arange(west, east + step / 2, step), np.arange(south, north + step / 2, step))
    return RegularGrid(west, south, step, step, height(*nodes) + np.zeros(nodes[0].shape))


def rough_grid(seed=0, *, shape=(80, 100), west=10.0, south=45.0, step=0.01, relief=300.0):
    """Random land with a power-law spectrum."""
    frequency = np.hypot(*np.meshgrid(np.fft.fftfreq(shape[1]), np.fft.fftfreq(shape[0])))
    noise = np.fft.fft2(np.random.default_rng(seed).normal(size=shape))
    heights = np.fft.ifft2(noise / (frequency + 0.02) ** 2).real
    return RegularGrid(west, south, step, step, relief * (heights - heights.min()) / heights.std() + 50)


def effect(terrain, name, longitude, latitude, elevation):
    quantity = QUANTITIES[name]
    return terrain.effects([quantity], Points(longitude, latitude, elevation))[name] / quantity.unit_in_si


def surface_height(grid, longitude, latitude):
    return nest_grids(grid).surface(*np.broadcast_arrays(longitude, latitude))


def spline_height(terrain, longitude, latitude):
    """Of the surface whose masses are summed."""
    return terrain.ground.at(["surface"], *map(np.array, np.broadcast_arrays(longitude, latitude)))[0]
