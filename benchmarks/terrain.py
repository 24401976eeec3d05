"""Residual terrain effects on gravity, against Harmonica's sum over one prism for each node."""

import time

import harmonica
import numpy as np

from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.grid import RegularGrid
from geoflow.geodesy.points import MEAN_RADIUS, Points
from geoflow.geodesy.quantities import MILLIGAL, QUANTITIES
from geoflow.terrain.residual import ResidualTerrain

DENSITY, STEP, DEGREE, FLYING_HEIGHT = 2670.0, 0.001, 360, 3000.0
METRES_PER_DEGREE = np.radians(MEAN_RADIUS)


def _mountains(side: int) -> RegularGrid:
    """Random land with a power-law spectrum, on the equator."""
    frequency = np.hypot(*np.meshgrid(*[np.fft.fftfreq(side)] * 2))
    noise = np.fft.fft2(np.random.default_rng(0).normal(size=(side, side)))
    heights = np.fft.ifft2(noise / (frequency + 0.01) ** 2).real
    return RegularGrid(0.0, -STEP * side / 2, STEP, STEP, 1500 + 200 * heights / heights.std())


def _prisms(terrain: ResidualTerrain, grid: RegularGrid, points: Points) -> tuple[Floats, float]:
    """The attraction of the same masses in mGal, and the time of the sum alone."""
    margin = STEP * np.arange(-5, len(grid.values) + 5)
    east, north = (axis.ravel() for axis in np.meshgrid(grid.west + margin, grid.south + margin))
    ((rock, top),), (smooth,) = terrain.masses.materials.at(1, east, north), terrain.masses.bases(east, north)
    sides = METRES_PER_DEGREE * np.array(
        [east - STEP / 2, east + STEP / 2, north - STEP / 2, north + STEP / 2]
    )
    prisms = np.column_stack([*sides, np.minimum(top, smooth), np.maximum(top, smooth)])
    density = rock * np.sign(top - smooth)
    where = points.longitude * METRES_PER_DEGREE, points.latitude * METRES_PER_DEGREE, points.elevation
    harmonica.prism_gravity(where, prisms[:1], density[:1], "g_z", parallel=False)
    start = time.process_time()
    return harmonica.prism_gravity(where, prisms, density, "g_z", parallel=False), time.process_time() - start


def measure(full: bool) -> dict[str, float | str]:
    """CPU times, with the preparation of the grid. Harmonica is timed on a sample."""
    side, count, sample = (1000, 200_000, 30) if full else (400, 10_000, 20)
    quantities = [QUANTITIES["gravity_disturbance"]]
    ResidualTerrain.build(_mountains(30), degree=DEGREE, density=DENSITY).effects(quantities, Points(0, 0, 0))

    grid = _mountains(side)
    east, north = STEP * side * np.random.default_rng(1).random((2, count))
    points = Points(grid.west + east, grid.south + north, FLYING_HEIGHT)
    start = time.process_time()
    terrain = ResidualTerrain.build(grid, degree=DEGREE, density=DENSITY)
    preparation = time.process_time() - start
    ours = terrain.effects(quantities, points)["gravity_disturbance"] / MILLIGAL
    seconds = time.process_time() - start
    theirs, sample_seconds = _prisms(terrain, grid, points[:sample])
    return {
        "nodes": side**2,
        "points": count,
        "geoflow_cpu_seconds": seconds,
        "preparation_cpu_seconds": preparation,
        "harmonica_sample_points": sample,
        "harmonica_projected_cpu_seconds": sample_seconds * count / sample,
        "times_faster": sample_seconds * count / sample / seconds,
        "largest_effect_mgal": float(np.abs(theirs).max()),
        "largest_difference_mgal": float(np.abs(ours[:sample] - theirs).max()),
    }
