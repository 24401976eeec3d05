"""The sparse factorisation, and the finite covariance as a solver and as a preconditioner."""

import tracemalloc

import numpy as np
import pytest
from scipy.sparse import csr_array
from support.closed_loop import rms
from support.point_masses import random_world, square

from geoflow import Collocation, Finite, InputError, RunError
from geoflow.covariance.finite.functions import sanso_schuh
from geoflow.solvers.finite import exact as finite_exact
from geoflow.solvers.finite.system import SparseSystem

WORLD, GENERATOR = random_world(), np.random.default_rng(0)
STATIONS = square(GENERATOR, 1200, 0.8, GENERATOR.uniform(0, 800, 1200))
NOISE = GENERATOR.normal(0, 0.5, 1200)
INSIDE = square(GENERATOR, 200, 0.5, GENERATOR.uniform(0, 800, 200))


def fitted(method, quantity="gravity_anomaly", **settings):
    values = np.where(quantity == "gravity_anomaly", WORLD(STATIONS), WORLD(STATIONS, "gravity_disturbance"))
    return method(reference_degree=90, **settings).fit(STATIONS, values + NOISE, quantity=quantity, sigma=0.5)


@pytest.mark.parametrize("columns", [0, 3])
@pytest.mark.parametrize("support", [1e-5, 3e-3, 0.1])
def test_sparse_system_agrees_with_the_dense_inverse(support, columns):
    up, full = STATIONS.up(), np.random.default_rng(1).normal(size=(1200, columns))
    distance = np.linalg.norm(up[:, None] - up, axis=2)
    matrix = sanso_schuh(support / 2, distance) * (distance < support)
    system = SparseSystem(csr_array(matrix), np.full(1200, 0.1 - 1e-5), full, up)
    inverse = np.linalg.inv(matrix + 0.1 * np.eye(1200) + full @ full.T)
    assert system.solve(NOISE) == pytest.approx(inverse @ NOISE, abs=1e-8)
    assert system.precision == pytest.approx(inverse.diagonal(), rel=1e-8)


@pytest.mark.parametrize("function", ["k1", "k2", "k3", "ks", "tapered"])
def test_each_function_predicts_the_field(function):
    finite = fitted(Finite, function=function, support=18_000)
    assert finite.settings["non_zeros"] < 0.04 * 1200**2
    value, sigma = finite.predict(INSIDE)
    assert rms(value - WORLD(INSIDE)) < 0.25 * rms(WORLD(INSIDE))
    assert 0.6 < rms(sigma) / rms(value - WORLD(INSIDE)) < 1.5


def test_cross_validation_avoids_a_cut_that_rings():
    errors = [
        rms(fitted(Finite, **settings).predict(INSIDE).value - WORLD(INSIDE))
        for settings in ({}, {"function": "k1", "support": 40_000})
    ]
    assert errors[0] < errors[1] / 2


def test_leave_one_out_equals_solving_without_the_station():
    covariance = {"variance": 200, "depth": 9000}
    settings = {"covariance": covariance, "noise": "stated", "function": "tapered", "support": 60_000}
    values = WORLD(STATIONS)
    residuals = Finite(reference_degree=90, **settings).fit(STATIONS, values, sigma=0.5).leave_one_out().value
    others = np.arange(1200) != 17
    without = Finite(reference_degree=90, **settings).fit(STATIONS[others], values[others], sigma=0.5)
    assert residuals[17] == pytest.approx(values[17] - without.predict(STATIONS[~others]).value[0], abs=0.01)


def test_no_full_matrix_is_made():
    stations = square(np.random.default_rng(2), 12_000, 3)
    finite = Finite(reference_degree=90, function="k1", support=15_000)
    finite.fit(STATIONS, WORLD(STATIONS))
    tracemalloc.start()
    finite.fit(stations, np.sin(9 * stations.longitude), sigma=0.1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 12_000**2 / 4


@pytest.mark.parametrize("settings", [{}, {"trend": ["constant", "height"]}])
def test_preconditioned_solution_is_collocation(settings):
    mixed = np.where(np.arange(1200) % 3, "gravity_anomaly", "gravity_disturbance")
    exact, dense = fitted(Finite, mixed, exact=True, **settings), fitted(Collocation, mixed, **settings)
    assert exact.settings["iterations"] < 30
    for quantity in ("gravity_anomaly", "height_anomaly", "deflection_east"):
        ours, theirs = (each.predict(INSIDE, quantity=quantity) for each in (exact, dense))
        assert (np.abs(ours.value - theirs.value) < 0.02 * theirs.sigma).all()
        assert rms(ours.sigma) > 0.7 * rms(theirs.sigma)


def test_iteration_that_does_not_converge_is_an_error(monkeypatch):
    monkeypatch.setattr(finite_exact, "_MOST_ITERATIONS", 2)
    with pytest.raises(RunError, match="did not converge"):
        fitted(Finite, exact=True)


def test_refusals_name_a_remedy():
    with pytest.raises(InputError, match="Leave `function` out"):
        Finite(exact=True, function="k1")
    with pytest.raises(InputError, match="collocation"):
        Finite().fit(INSIDE, np.zeros(200), quantity="deflection_east")
    with pytest.raises(InputError, match="smaller `support`"):
        Finite(support=1e6).fit(square(GENERATOR, 21_000, 1), np.zeros(21_000))
