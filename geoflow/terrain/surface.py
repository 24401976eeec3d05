"""The land or sea surface of a terrain grid."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from geoflow.errors import InputError
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.grid import RegularGrid
from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import approximate_gravity

GRAVITATIONAL_CONSTANT = 6.6743e-11

_RELAXATION_SWEEPS = 12
_filled: WeakKeyDictionary[RegularGrid, RegularGrid] = WeakKeyDictionary()


def surface_height(grid: RegularGrid, longitude: Floats, latitude: Floats) -> Floats:
    """Height above sea level of the land or sea surface, interpolated bilinearly.

    Holes are bridged from their rims, and beyond the grid its nearest edge holds.
    """
    height = grid.sample(longitude, latitude)
    if np.isnan(height).any():
        height = np.where(np.isnan(height), fill_holes(grid).sample(longitude, latitude), height)
    return np.maximum(height, 0.0)


def plate_separation(points: Points, density: float) -> Floats:
    """The Bouguer plate's part of geoid minus quasigeoid, -2 pi G rho H^2 / gamma, in metres."""
    plate = 2 * np.pi * GRAVITATIONAL_CONSTANT * density * np.maximum(points.elevation, 0.0) ** 2
    return -plate / approximate_gravity(points)


def fill_holes(grid: RegularGrid) -> RegularGrid:
    """The grid with a membrane stretched over each hole."""
    known = np.isfinite(grid.values)
    if known.all():
        return grid
    if not known.any():
        raise InputError("The terrain grid holds no heights. Check the file and its no-data value.")
    if grid not in _filled:
        _filled[grid] = replace(grid, values=_membrane(np.where(known, grid.values, np.nan), grid.wraps))
    return _filled[grid]


def _membrane(values: NDArray[np.floating], wraps: bool) -> NDArray[np.floating]:
    """Fill in place: start from a grid of half the resolution, then relax towards Laplace's equation."""
    row, column = np.nonzero(np.isnan(values))
    if not len(row):
        return values
    rows, columns = values.shape
    even = np.pad(values, ((0, rows % 2), (0, columns % 2)), mode="edge")
    blocks = even.reshape(len(even) // 2, 2, -1, 2)
    with np.errstate(invalid="ignore"):
        coarse = np.nansum(blocks, axis=(1, 3)) / np.isfinite(blocks).sum(axis=(1, 3))
    values[row, column] = _membrane(coarse, wraps)[row // 2, column // 2]
    south, north = np.maximum(row - 1, 0), np.minimum(row + 1, rows - 1)
    west, east = (
        (column + step) % columns if wraps else np.clip(column + step, 0, columns - 1) for step in (-1, 1)
    )
    for _ in range(_RELAXATION_SWEEPS):
        around = values[south, column] + values[north, column] + values[row, west] + values[row, east]
        values[row, column] = (values[row, column] + around) / 5
    return values
