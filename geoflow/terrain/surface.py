"""Holes in a surface, and the plate of rock beneath it."""

import numpy as np
from numpy.typing import NDArray

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.points import Points
from geoflow.geodesy.quantities import approximate_gravity

GRAVITATIONAL_CONSTANT = 6.6743e-11
ROCK_DENSITY, WATER_DENSITY = 2670.0, 1030.0

_RELAXATION_SWEEPS = 12


def plate_separation(points: Points, density: float) -> Floats:
    """The Bouguer plate's part of geoid minus quasigeoid, -2 pi G rho H^2 / gamma, in metres."""
    return -2 * np.pi * GRAVITATIONAL_CONSTANT * density * points.elevation**2 / approximate_gravity(points)


def membrane(values: NDArray[np.floating], wraps: bool) -> NDArray[np.floating]:
    """Fill the holes in place: start from a grid of half the resolution, then relax towards Laplace's equation."""
    row, column = np.nonzero(np.isnan(values))
    if not len(row):
        return values
    rows, columns = values.shape
    even = np.pad(values, ((0, rows % 2), (0, columns % 2)), mode="edge")
    blocks = even.reshape(len(even) // 2, 2, -1, 2)
    with np.errstate(invalid="ignore"):
        coarse = np.nansum(blocks, axis=(1, 3)) / np.isfinite(blocks).sum(axis=(1, 3))
    values[row, column] = membrane(coarse, wraps)[row // 2, column // 2]
    south, north = np.maximum(row - 1, 0), np.minimum(row + 1, rows - 1)
    west, east = (
        (column + step) % columns if wraps else np.clip(column + step, 0, columns - 1) for step in (-1, 1)
    )
    # One index is several times quicker than two.
    flat, holes = values.ravel(), row * columns + column
    neighbours = (
        south * columns + column,
        north * columns + column,
        row * columns + west,
        row * columns + east,
    )
    for _ in range(_RELAXATION_SWEEPS):
        flat[holes] = (flat[holes] + sum(flat[each] for each in neighbours)) / 5
    values[row, column] = flat[holes]
    return values
