"""The finite covariance beside dense collocation, on one untiled system with the closed loop's density.

Times include fitting the covariance, choosing the support and predicting 400 points. They exclude sigmas.
"""

import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

from geoflow import Points
from geoflow.analyses.comparison import peak_bytes
from geoflow.geodesy.arrays import Floats
from geoflow.geodesy.quantities import MILLIGAL
from geoflow.inputs.simulation import scatter, true_values
from geoflow.solvers.collocation.method import CollocationMethod
from geoflow.solvers.estimator import sites_for
from geoflow.solvers.finite.method import FiniteMethod
from geoflow.solvers.protocol import Context, Method, Observations

QUANTITY, CENTRE, TRUE_DEGREE, REFERENCE_DEGREE = "gravity_disturbance", (-100, 40), 720, 180
STATIONS_IN_5_DEGREES = 8000


def _residuals(points: Points) -> Floats:
    return true_values(QUANTITY, points, TRUE_DEGREE) - true_values(QUANTITY, points, REFERENCE_DEGREE)


def _survey(count: int, seed: int = 0) -> tuple[Observations, Points, Floats]:
    """Stations at 0 to 3 km with 1 mGal of noise, and points among them with their true values."""
    generator, radius = np.random.default_rng(seed), 5 * np.sqrt(count / STATIONS_IN_5_DEGREES)
    stations = scatter(generator, count, CENTRE, radius, 3000)
    points = scatter(generator, 400, CENTRE, 0.8 * radius, 3000)
    values = (_residuals(stations) + generator.normal(size=count)) * MILLIGAL
    return Observations.of(sites_for(stations, QUANTITY), values, MILLIGAL**2), points, _residuals(points)


def _solve(method: Method, observations: Observations, points: Points, truth: Floats) -> dict[str, Any]:
    context, sites = Context(degree=REFERENCE_DEGREE), sites_for(points, QUANTITY)
    threadpool_limits(method.blas_threads, "blas")  # As its estimator does. Collocation has every core.
    method.solve(_survey(3000, seed=1)[0], context).values(sites)  # Compiles what a large system needs.
    start = time.perf_counter()
    solution = method.solve(observations, context)
    error = solution.values(sites) / MILLIGAL - truth
    seconds = time.perf_counter() - start
    nearest = observations.value[KDTree(observations.sites.points.up()).query(points.up())[1]] / MILLIGAL
    return solution.settings() | {
        "seconds": seconds,
        "share": float(np.linalg.norm(error) / np.linalg.norm(nearest - truth)),
        "gigabytes": (peak_bytes() or np.nan) / 1e9,
    }


def _alone(method: Method, survey: tuple[Observations, Points, Floats]) -> dict[str, Any]:
    """In a process of its own, whose peak memory is then the method's."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_solve, method, *survey).result()


def measure(full: bool) -> dict[str, float | str]:
    """Every setting is chosen from the data. The large system keeps the small one's function and support."""
    count, large_count = (15_000, 100_000) if full else (5000, 15_000)
    survey = _survey(count)
    finite, dense = _alone(FiniteMethod(), survey), _alone(CollocationMethod(), survey)
    large = _alone(FiniteMethod(function=finite["function"], support=finite["support"]), _survey(large_count))
    return {
        "stations": count,
        "function": finite["function"],
        "support_km": finite["support"] / 1000,
        "non_zeros_in_a_row": finite["non_zeros"] / count,
        "finite_seconds": finite["seconds"],
        "dense_seconds": dense["seconds"],
        "times_faster": dense["seconds"] / finite["seconds"],
        "finite_error_over_nearest_neighbour": finite["share"],
        "dense_error_over_nearest_neighbour": dense["share"],
        "finite_gigabytes": finite["gigabytes"],
        "dense_gigabytes": dense["gigabytes"],
        "large_stations": large_count,
        "large_seconds": large["seconds"],
        "large_gigabytes": large["gigabytes"],
        "large_error_over_nearest_neighbour": large["share"],
    }
