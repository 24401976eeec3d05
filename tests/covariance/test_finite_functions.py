"""The printed tables of Moreaux, Tscherning and Sanso (1999), and the sparse matrices of their functions."""

import numpy as np
import pytest
from numpy.polynomial.legendre import legval
from scipy.linalg import solve

from geoflow import Points
from geoflow.covariance.finite.assembly import Places, SparseColumns
from geoflow.covariance.finite.functions import (
    original_function,
    sanso_schuh,
    truncated_covariance,
    whole_covariance,
)
from geoflow.covariance.finite.kernel import FiniteKernel, chord, discretised, tabulate
from geoflow.covariance.models import earth_kernel
from geoflow.geodesy.points import MEAN_RADIUS, unit_vectors
from geoflow.inputs.simulation import scatter
from geoflow.solvers.estimator import sites_for

# By the power of n - 1 in sigma_n. Statistics are the minimum, maximum, mean and standard deviation.
ALPHA, BETA = np.radians([5.8227, 4.1730, 3.0265]), np.radians([1.7401, 1.1640, 0.8770])
PRINTED = {
    "k1": [
        (-1.9261, 0.6619, -0.3316, 0.8668),
        (-1.2550, 0.6410, -0.0314, 0.5458),
        (-0.7930, 0.4191, 0.0236, 0.3423),
    ],
    "k2": [
        (-1.9223, 0.6663, -0.3936, 0.8144),
        (-1.2493, 0.6835, -0.0751, 0.5328),
        (-0.7847, 0.4618, -0.0057, 0.3397),
    ],
    "k3": [
        (-1.9155, 0.6607, -0.3119, 0.8494),
        (-1.5363, 0.6469, -0.0601, 0.5863),
        (-1.1033, 0.4348, 0.0054, 0.3479),
    ],
    "ks": [
        (-5.7340, 0.7344, -1.7180, 1.9091),
        (-11.7296, 1.4968, -2.5124, 3.9512),
        (-16.1764, 1.8896, -2.9910, 5.5917),
    ],
}


def variances(power):
    """Equation (45), as one column."""
    n = np.arange(361.0)
    each = (n >= 2) * (2 * n + 1) * (n - 1) ** (2 + 2 * power) * (6371 / 6571) ** (2 * n + 2)
    return 100 * each[:, None] / each.sum()


def on_sphere(longitude, latitude):
    up = unit_vectors(*np.broadcast_arrays(longitude, latitude))
    return Places(up, np.zeros(len(up)))


def k3(power, angle):
    """On the paper's cells of half a degree."""
    longitude, latitude = (each.ravel() for each in np.meshgrid(*[np.arange(-19.75, 20, 0.5)] * 2))
    areas = np.radians(0.5) * 2 * np.sin(np.radians(0.25)) * np.cos(np.radians(latitude))
    original = tabulate(lambda each: original_function(variances(power), each), ALPHA[power])
    rows = discretised(
        on_sphere([0.0], 0.0), original, ALPHA[power], unit_vectors(longitude, latitude), areas
    )
    return rows(on_sphere(np.degrees(angle), 0.0)).toarray()[:, 0]


def statistics(difference):
    return difference.min(), difference.max(), difference.mean(), difference.std(ddof=1)


def table_row(function, power):
    angle = np.linspace(0, 2 * ALPHA[power], 500)
    if function == "ks":
        finite = 100 * sanso_schuh(BETA[power], angle)
    elif function == "k3":
        finite = k3(power, angle)
    else:
        finite = truncated_covariance(variances(power), ALPHA[power], angle, piecewise=function == "k2")[
            :, 0, 0
        ]
    return statistics(legval(np.cos(angle), variances(power)[:, 0]) - finite)


@pytest.mark.parametrize("power", range(3))
@pytest.mark.parametrize(("function", "tolerance"), [("k1", 1e-3), ("k2", 1e-3), ("k3", 1e-3), ("ks", 2e-3)])
def test_tables_2_to_4(function, tolerance, power):
    """Ks is so steep that the rounding of the printed beta shows."""
    assert table_row(function, power) == pytest.approx(PRINTED[function][power], abs=tolerance)


def test_table_5():
    places = on_sphere(*(each.ravel() for each in np.meshgrid(*[np.arange(-40.0, 41, 2)] * 2)))
    table = tabulate(lambda angle: truncated_covariance(variances(2), ALPHA[2], angle), 2 * ALPHA[2])
    sparse = SparseColumns(places, table, float(chord(2 * ALPHA[2]))).matrix(places)
    assert sparse.nnz == 49_177
    cosines, which = np.unique(np.round(places.up @ places.up.T, 13), return_inverse=True)
    whole = legval(cosines, variances(2)[:, 0])[which].reshape(sparse.shape)
    right = np.full(1681, 100.0)
    difference = right - whole @ solve(sparse.toarray(), right, assume_a="pos")
    assert statistics(difference) == pytest.approx((-3.7521, 0.1259, -2.9160, 0.8623), abs=1e-3)


def test_whole_covariance_is_the_legendre_series():
    angle = np.linspace(0, 0.3, 20)
    expected = legval(np.cos(angle), variances(1)[:, 0])
    assert whole_covariance(variances(1), angle)[:, 0, 0] == pytest.approx(expected, abs=1e-9)


KERNEL = earth_kernel(360, np.zeros(0))


def finite_matrix(function, support, points):
    finite = FiniteKernel(KERNEL, function, support, (0.0, 4000.0), anomaly=True)
    places = finite.places(points)
    return finite.against(places)(places), finite.unresolved(points)


@pytest.mark.parametrize("centre", [(0, 90), (180, -20)])
@pytest.mark.parametrize("function", ["k1", "k2", "k3", "ks", "tapered"])
def test_matrices_end_at_the_support_and_are_positive_definite_at_any_heights(function, centre):
    points = scatter(np.random.default_rng(0), 300, centre, 0.5, 4000)
    matrix = finite_matrix(function, 30_000, points)[0].toarray()
    distance = MEAN_RADIUS * np.linalg.norm(points.up()[:, None] - points.up(), axis=2)
    assert not matrix[distance > 30_000].any()
    assert matrix[distance < 25_000].all()
    assert matrix == pytest.approx(matrix.T, abs=1e-12 * matrix.max())
    assert np.linalg.eigvalsh(matrix).min() > 0


@pytest.mark.parametrize("function", ["k1", "tapered"])
def test_a_wide_support_gives_the_harmonic_kernel_between_heights(function):
    points = Points(*np.random.default_rng(0).uniform((0, 0, 2000), (0.2, 0.2, 4000), (40, 3)).T)
    operators = KERNEL.operators(sites_for(points, "gravity_anomaly"))
    exact = KERNEL.cross(operators, operators)
    matrix, unresolved = finite_matrix(function, 400_000, points)
    assert matrix.toarray() + np.diag(unresolved) == pytest.approx(exact, abs=0.05 * exact.max())
