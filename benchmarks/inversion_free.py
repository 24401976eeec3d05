"""Inversion-free prediction from a million stations to a million points, beside SciPy's nearest neighbour."""

import time

import numpy as np
from scipy.spatial import KDTree

from geoflow import InversionFree, Points
from geoflow.geodesy.arrays import Floats
from geoflow.inputs.simulation import scatter

STATIONS_PER_SQUARE_DEGREE, WAVES = 400, 12


def _field(points: Points) -> Floats:
    """Waves from degree 400 to 1500, of 20 mGal together."""
    generator, up, total = np.random.default_rng(1), points.up(), np.zeros(len(points))
    for degree in np.geomspace(400, 1500, WAVES):
        axis = generator.normal(size=3)
        total += np.cos(degree * up @ axis / np.linalg.norm(axis))
    return total * 20 * np.sqrt(2 / WAVES)


def _compare(count: int, seed: int) -> dict[str, float | str]:
    generator, radius = np.random.default_rng(seed), np.sqrt(count / STATIONS_PER_SQUARE_DEGREE / np.pi)
    stations, points = (scatter(generator, count, (20, -25), share * radius) for share in (1, 0.95))
    values, truth = _field(stations) + generator.normal(size=count), _field(points)

    start = time.process_time()
    estimator = InversionFree(reference_degree=360).fit(stations, values, sigma=1.0)
    fitted = time.process_time()
    ours, sigma = estimator.predict(points)
    predicted = time.process_time()
    nearest = values[KDTree(stations.up()).query(points.up())[1]]
    return {
        "stations": count,
        "points": count,
        "fit_cpu_seconds": fitted - start,
        "fit_and_predict_with_sigma_cpu_seconds": predicted - start,
        "nearest_neighbour_cpu_seconds": time.process_time() - predicted,
        "error_mgal": float(np.sqrt(np.mean((ours - truth) ** 2))),
        "nearest_neighbour_error_mgal": float(np.sqrt(np.mean((nearest - truth) ** 2))),
        "within_2_sigma_percent": float(100 * np.mean(np.abs(ours - truth) < 2 * sigma)),
    }


def measure(full: bool) -> dict[str, float | str]:
    """One untiled solution, with every setting chosen from the data."""
    _compare(2000, seed=1)
    return _compare(1_000_000 if full else 50_000, seed=0)
